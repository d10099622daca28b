"""Puts a ranker's `Training` together, from the replay of the rankings that were held out."""

from typing import NamedTuple

import numpy as np

from bandits import CompiledPolicy
from bandits.arrays import Flags
from bandits.engine.vocabulary import Vocabulary
from bandits.policies.trained import Trained
from bandits.version import VERSION
from replay.diagnostics.checks import Checks
from replay.diagnostics.places import PlaceProfile
from replay.learn.matrix import Sample
from replay.logs import Log
from replay.places import POSITION
from replay.results.result import Result
from replay.training.appraisal import Appraisal
from replay.training.describing import Description
from replay.training.explanation import Explanation
from replay.training.options import LEARNERS, TrainOptions
from replay.training.parts import FOLDS, Parts
from replay.training.result import Json, Outcome, Training
from replay.training.selection import Learned, Selection
from replay.training.space import Space
from replay.training.summary import HELD_OUT, cuts
from replay.wording import direction, figure, span

MODEL, BEST_FIXED = "the model", "the best fixed ranking"


class Fitted(NamedTuple):
    settings: Trained
    learned: Learned
    space: Space
    selection: Selection
    parts: Parts
    tops: Flags  # the rows of the top place
    slots: dict[str, int]  # each arm's place, where places have arms of their own


def summarise(
    log: Log,
    options: TrainOptions,
    sample: Sample,
    checks: Checks,
    places: PlaceProfile,
    fitted: Fitted,
    result: Result,
) -> Training:
    settings, learned, space, selection, parts, tops, slots = fitted
    row, held_out, model = result[MODEL], result.log["events"], space.frozen(learned.fit)
    doubt = _doubt(checks, result)
    versus_log, versus_fixed = (_test(each, not doubt) for each in (row.versus_log, _lead(result)))
    order = [space.arms[slot] for slot in np.argsort(-learned.fit.levels[:-1], kind="stable")]
    if slots:
        best = {slots[arm]: arm for arm in reversed(order) if arm in slots}
        order = [best[slot] for slot in sorted(best)]
    fixed = ">".join(order[: len(result.log["positions"])])
    outcome, verdict = _verdict(settings, result, versus_log, versus_fixed, fixed, doubt)

    rows, late = parts.rows.take(tops), parts.rows.take(tops & (parts.numbers == FOLDS))
    description = Description(space.layout, rows, lambda some: space.predict(model, some))
    at_top = Appraisal(space, rows, late if len(late) else rows, model, None, model, log.is_cost)
    rules = description.rules()
    explanation = Explanation(
        model=settings.learner,
        summary=verdict,
        metric=at_top.metric,
        rules=rules,
        agreement=sum(rule.share * rule.agreement for rule in rules),
        features=[] if settings.learner == "single_arm" else description.features(),
        arms=at_top.arms(description.shares),
        notes=[
            "The rules and the arms' figures are for the top place. Other arms follow by score.",
            f"The model was scored by {row.estimator} on {held_out:,} events "
            f"({HELD_OUT[parts.basis]}) that neither fitted nor chose it.",
        ],
    )
    vocabulary, taught = Vocabulary(explanation=explanation.model_dump()), places.events - held_out
    sign, scale = direction(result.metric), places.scale
    depth = 1.0 if places.pooled else places.depth
    # A trial changes one place. If each row has the whole slate's reward, the others are the log's.
    usual = np.average(parts.rows.rewards, weights=parts.rows.weights)
    others = (places.depth - 1) * float(usual) if places.pooled else 0.0
    return Training(
        policy=CompiledPolicy.frozen(settings, model, vocabulary, taught, options.seed),
        model=settings.learner,
        value=row.ctr,
        ci95=row.ci95 or sorted(sign * depth * end for end in scale[:2]),
        versus_log=versus_log,
        versus_best_arm=versus_fixed,
        outcome=outcome,
        verdict=verdict,
        metric=result.metric,
        candidates=[
            {"model": name, "value": sign * (places.depth * value - others)}
            for name, value in selection.values.items()
        ],
        log={
            "format": log.format,
            "rows": sample.events,
            "sampled": len(sample.rows),
            "skipped": log.skipped,
            "learned": taught,
            "held_out": held_out,
            "split": parts.basis,
            "arms": len(space.layout.arms),
            "features": sum(POSITION not in name for name in space.layout.features),
            "value": result.log["ctr"],
            "places": places.depth,
        },
        explanation=explanation,
        assumptions=[each.to_dict() for each in checks.assumptions()],
        warnings=[
            *log.warnings,
            *checks.warnings(),
            *cuts(sample, space),
            *(warning for warning in result.warnings if f"for {MODEL}" in warning),
        ],
        seed=options.seed,
        version=VERSION,
        files=log.files,
    )


def _doubt(checks: Checks, result: Result) -> str | None:
    """A lack of overlap counts only if the model's own weights fall short."""
    falls_short = any(f"far from 1 for {MODEL}" in warning for warning in result.warnings)
    for each in checks.assumptions():
        if each.doubt and not each.learners_only and (not each.arms or falls_short):
            return each.doubt
    return None


def _lead(result: Result) -> Json | None:
    """The model less the best fixed ranking."""
    ours, *others = (row.versus_leader for row in result.results)
    if ours or not (others and others[0]):
        return ours
    low, high = others[0]["ci95"]
    return {"difference": 0 - others[0]["difference"], "ci95": [0 - high, 0 - low]}


def _test(test: Json | None, trusted: bool) -> Json | None:
    return test and test | {"significant": trusted and test["ci95"][0] * test["ci95"][1] > 0}


def _verdict(
    settings: Trained,
    result: Result,
    versus_log: Json | None,
    versus_fixed: Json | None,
    fixed: str,
    doubt: str | None,
) -> tuple[Outcome, str]:
    row, metric = result[MODEL], result.metric

    def sign(test: Json | None) -> int:
        is_clear = test and test["significant"]
        return direction(metric) * int(np.sign(test["difference"])) if test and is_clear else 0

    if doubt or row.ctr is None:
        doubt = doubt or "no held-out ranking showed an arm where the model would have"
        return "unanswerable", (
            f"The log cannot answer: {doubt}. The model was trained all the same, but neither its "
            "rankings nor its estimate can be trusted."
        )
    beside = {1: "better than", 0: "which cannot be told from", -1: "worse than"}[sign(versus_log)]
    worth = (
        f"{metric} {figure(row.ctr, metric)} ({span(row.ci95, metric)}), {beside} the log's own "
        f"{figure(result.log['ctr'], metric)}"
    )
    if settings.learner == "single_arm":
        return "single_arm", (
            f'Personalising does not beat {BEST_FIXED}, so the model shows "{fixed:.200}" to '
            f"everyone: {worth}."
        )
    ending = {
        1: f"It beats {BEST_FIXED}.",
        0: f"The held-out events do not confirm a gain over {BEST_FIXED}.",
        -1: f"On the held-out events, {BEST_FIXED} does better.",
    }[sign(versus_fixed)]
    outcome: Outcome = "gain" if sign(versus_fixed) > 0 else "unconfirmed"
    return outcome, f"Trained {LEARNERS[settings.learner]} to rank: {worth}. {ending}"
