"""What training found, and what a model does, as plain text."""

from collections.abc import Iterator

from armchair.cli.table import aligned, failure, line_width, wrap
from replay.diagnostics.assumptions import failures
from replay.training.explanation import Explanation, Rule
from replay.training.options import LEARNERS
from replay.training.result import Training
from replay.wording import counted, figure, printable


def show_training(result: Training) -> str:
    log, width = result.log, line_width()
    facts = [counted(log[f"{noun}s"], noun) for noun in ("row", "arm", "feature")]
    tried = [
        [
            LEARNERS[each["model"]].replace("single arm", "fixed ranking")
            if "places" in log
            else LEARNERS[each["model"]],
            figure(each["value"], result.metric),
            "chosen" * (each["model"] == result.model),
        ]
        for each in result.candidates
    ]
    blocks = [
        *(wrap(printable(failure(each)), width) for each in failures(result.assumptions)),
        f"{log['format']} log: {', '.join(facts)}, {result.seconds:.1f} s",
        aligned([["tried", f"{result.metric} in trials", ""], *tried], width),
        *_sections(result.explanation, width),
        wrap(printable(result.verdict), width),
    ]
    return "\n\n".join(blocks)


def show_explanation(explanation: Explanation) -> str:
    width = line_width()
    return "\n\n".join(
        [wrap(printable(explanation.summary), width), *_sections(explanation, width)]
    )


def _sections(explanation: Explanation, width: int) -> Iterator[str]:
    rules, metric = explanation.rules, explanation.metric
    if rules:
        lines = [
            [
                f"{_condition(rule, len(rules))}: {rule.arm}",
                f"{rule.share:.0%}",
                f"{rule.agreement:.0%}",
            ]
            for rule in rules
        ]
        yield aligned([["who gets which arm", "events", "model agrees"], *lines], width)
    if explanation.features:
        lines = [[each.name, f"{each.importance:.0%}"] for each in explanation.features]
        yield aligned([["feature", "importance"], *lines], width)
    if explanation.arms:
        for_all = any(arm.reward_for_all is not None for arm in explanation.arms)
        lines = [["arm", "share", f"{metric} where chosen", "if always shown"]] + [
            [
                arm.arm,
                f"{arm.share:.0%}",
                figure(arm.reward, metric),
                figure(arm.reward_for_all, metric),
            ]
            for arm in explanation.arms[:12]
        ]
        hidden = len(explanation.arms) + 1 - len(lines)
        more = f"\n... and {hidden} more, which --json lists" if hidden else ""
        yield aligned([line[: 3 + for_all] for line in lines], width) + more
    if explanation.notes:
        yield wrap(printable(" ".join(explanation.notes)), width)


def _condition(rule: Rule, rules: int) -> str:
    if rule.when:
        return f"If {' and '.join(rule.when)}"
    return "Otherwise" if rules > 1 else "Everyone"
