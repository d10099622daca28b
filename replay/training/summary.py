"""Puts a `Training` together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bandits import CompiledPolicy
from bandits.engine.vocabulary import Vocabulary
from bandits.models.frozen import Frozen
from bandits.policies.trained import Trained
from bandits.version import VERSION
from replay.diagnostics.assumptions import failed
from replay.diagnostics.checks import Checks
from replay.learn.matrix import Sample
from replay.logs import Log
from replay.training.appraisal import Appraisal
from replay.training.describing import Description
from replay.training.explanation import Explanation
from replay.training.options import Learner, TrainOptions
from replay.training.parts import Parts
from replay.training.result import Training
from replay.training.selection import Learned, Selection
from replay.training.space import Space

_MUCH_UNSEEN = 0.1
HELD_OUT = {"time": "the latest fifth", "user": "a fifth of the users", "random": "a random fifth"}


class Models(NamedTuple):
    learner: Learner
    scored: Frozen
    single: Frozen | None
    shipped: Frozen
    fitted: Learned  # what `shipped` was made from


def summarise(
    log: Log,
    options: TrainOptions,
    sample: Sample,
    checks: Checks,
    parts: Parts,
    space: Space,
    selection: Selection,
    models: Models,
) -> Training:
    learner, rows, held_out, tree = models.learner, parts.rows, parts.held_out(), models.fitted.tree
    appraisal = Appraisal(space, rows, held_out, *models[1:4], log.is_cost)
    description = Description(
        space.layout,
        rows,
        lambda some: space.predict(models.shipped, some),
        tree and (tree.root, [space.arms[slot] for slot in tree.slots]),
    )
    doubt = _doubt(checks, appraisal, learner)
    favourite = space.arms[int(np.argmax(models.fitted.fit.levels[:-1]))]
    outcome, verdict = appraisal.verdict(learner, favourite, doubt)
    rules = description.rules()
    explanation = Explanation(
        model=learner,
        summary=verdict,
        metric=appraisal.metric,
        rules=rules,
        agreement=sum(rule.share * rule.agreement for rule in rules),
        features=[] if learner == "single_arm" else description.features(),
        arms=appraisal.arms(description.shares),
        notes=[_method(parts, held_out.counts.sum(), options.no_refit)],
    )
    warnings = [*log.warnings, *checks.warnings(), *cuts(sample, space), *appraisal.warnings()]
    if options.learner != "auto" and not selection.personalising_pays(learner):
        warnings.append(
            "This learner did not clearly beat the best single arm, which `--learner auto` would "
            "ship unless another learner did."
        )
    settings = Trained(learner=learner, arm_features=bool(space.layout.arm_features))
    vocabulary = Vocabulary(explanation=explanation.model_dump())
    learned = int(rows.counts.sum() - options.no_refit * held_out.counts.sum())
    return Training(
        policy=CompiledPolicy.frozen(settings, models.shipped, vocabulary, learned, options.seed),
        model=learner,
        value=appraisal.value,
        ci95=appraisal.ci95,
        versus_log=appraisal.to_dict(appraisal.versus_log, not doubt),
        versus_best_arm=appraisal.to_dict(appraisal.versus_best_arm, not doubt),
        outcome=outcome,
        verdict=verdict,
        metric=appraisal.metric,
        candidates=[
            {"model": name, "value": appraisal.shown(value)}
            for name, value in selection.values.items()
        ],
        log={
            "format": log.format,
            "rows": sample.events,
            "sampled": len(sample.rows),
            "skipped": log.skipped,
            "learned": learned,
            "held_out": int(held_out.counts.sum()),
            "split": parts.basis,
            "arms": len(space.layout.arms),
            "features": len(space.layout.features),
            "value": appraisal.log_value,
        },
        explanation=explanation,
        assumptions=[each.to_dict() for each in checks.assumptions()],
        warnings=warnings,
        seed=options.seed,
        version=VERSION,
        files=log.files,
    )


def _doubt(checks: Checks, appraisal: Appraisal, learner: Learner) -> str | None:
    """Why the model cannot be trusted, if it cannot. The order of the rows is no reason."""
    if appraisal.unseen > _MUCH_UNSEEN and checks.vouches_for_weights():
        cause = f"for {appraisal.unseen:.0%} of events the model chooses an arm that had no chance"
        repair = "name the arms on offer with --pool, or log some random choices"
        checks.note(failed("overlap", f"{cause}; {repair}"))
    for each in checks.assumptions():
        spared = each.name == "order" or (each.learners_only and learner == "single_arm")
        if each.doubt and not spared and (not each.arms or appraisal.falls_short):
            return each.doubt
    return None


def _method(parts: Parts, held_out: float, no_refit: bool) -> str:
    scoring = (
        f"The model was scored on {held_out:,.0f} events ({HELD_OUT[parts.basis]}) that neither "
        "fitted nor chose it."
    )
    refit = " It then learned from those too, and the interval allows for what that changed."
    return scoring if no_refit else scoring + refit


def cuts(sample: Sample, space: Space) -> Iterator[str]:
    if sample.share < 1:
        yield (
            f"The log does not fit the memory budget, so training used a random sample of "
            f"{len(sample.rows):,} of its {sample.events:,} rows. Raise --memory-mb to use more."
        )
    if sample.features_left_out:
        yield f"Training left out the {sample.features_left_out:,} rarest features."
    if others := len(space.layout.arms) - len(space.arms):
        yield (
            f"Of the arms on offer, {others:,} were shown too seldom, or never, to be learned. "
            "The model takes each for an average arm."
        )
