"""Train the best policy that a log supports."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Unpack

from bandits import CompiledPolicy, InputError
from bandits.engine.vocabulary import Vocabulary
from bandits.models.frozen import Frozen
from bandits.policies.trained import Trained
from replay.diagnostics.checks import Checks
from replay.engine.session import Progress
from replay.evaluator import LogKeywords
from replay.events import Events
from replay.faults import checked
from replay.learn.fitted import Fitted
from replay.learn.matrix import Sample, collect
from replay.learn.overlap import Stranded
from replay.logs import Log, ReadOptions, open_log
from replay.logs.keywords import Sources
from replay.memory import release_memory
from replay.options import Resources
from replay.training.options import Choice, TrainOptions
from replay.training.parts import FEWEST_EVENTS, divide
from replay.training.ranker import train_ranker
from replay.training.result import Training
from replay.training.selection import Selection
from replay.training.space import Space
from replay.training.summary import Models, summarise

_SAMPLE_SHARE = 1 / 3  # of the memory budget; copies of the sample and the fits take the rest


class TrainKeywords(LogKeywords, total=False):
    """The other fields of `TrainOptions`, and the resources that training uses."""

    learner: Choice
    no_refit: bool
    memory_mb: int
    threads: int | None


def train(
    sources: Sources,
    seed: int = 0,
    *,
    progress: Progress | None = None,
    **options: Unpack[TrainKeywords],
) -> Training:
    """Fit policies to a whole log, choose one, and estimate it on events that did neither.

    Args:
        sources: paths, folders or globs, read as one stream; or a Polars or pandas frame.
        seed: keys the split of the events, and the policy's random draws.
        progress: is called in this thread with the share that is done. Raise from it to cancel.
        options: the command's other options, such as `learner`, `context` and `memory_mb`.
    """
    began, report = time.perf_counter(), progress or (lambda share: None)
    given = {"seed": seed, **options}
    resources = checked(
        Resources, {k: given.pop(k) for k in ("memory_mb", "threads") if k in given}
    )
    chosen = checked(TrainOptions, given)

    def stage(start: float, end: float) -> Callable[[float], None]:
        release_memory()
        report(start)
        return lambda share: report(start + share * (end - start))

    reading = {name: getattr(chosen, name) for name in ReadOptions.model_fields}
    log = open_log(sources, ReadOptions(**reading))
    if log.is_ranked:
        result = train_ranker(log, chosen, resources, resources.memory_mb * _SAMPLE_SHARE, stage)
        result.seconds = time.perf_counter() - began
        report(1.0)
        return result
    checks = Checks(log, chosen.assume, chosen.fit_propensity)
    report(0.0)
    logger = (
        Fitted(log.batches(read_only=True), propensities=True) if chosen.fit_propensity else None
    )
    sample = _read(log, checks, logger, resources.memory_mb, stage(0, 0.15))
    release_memory()
    in_order = not any(
        each.name == "order" and each.status == "failed" for each in checks.assumptions()
    )
    _refuse_few_totals(sample, checks)
    parts = divide(sample.rows, in_order or chosen.time is not None, chosen.seed)
    space = Space(sample.layout, parts.rows)
    if len(space.arms) < 2:
        raise InputError("The log shows only one arm, so there is no choice to learn.")
    selection = Selection(space, len(parts.rows), resources.cores)
    only = None if chosen.learner == "auto" else chosen.learner
    learner = selection.run(parts.folds(), only, stage(0.15, 0.55))
    release_memory()

    fitted = selection.fit(learner, parts.for_fitting(), stage(0.55, 0.7))
    scored = shipped = space.frozen(fitted.fit)
    single = None
    if learner != "single_arm":
        single = space.frozen(selection.fit("single_arm", parts.for_fitting(), stage(0.7, 0.7)).fit)
    if not chosen.no_refit:
        fitted = selection.fit(learner, parts.rows, stage(0.7, 0.9))
        shipped = space.frozen(fitted.fit)
    report(0.9)
    if logger:
        _check_fitted(log, checks, logger, shipped)
    models = Models(learner, scored, single, shipped, fitted)
    result = summarise(log, chosen, sample, checks, parts, space, selection, models)
    result.seconds = time.perf_counter() - began
    report(1.0)
    return result


def _refuse_few_totals(sample: Sample, checks: Checks) -> None:
    """A short table of totals needs --trials, and not more events."""
    for each in checks.assumptions():
        if each.name == "sampling" and each.doubt and sample.rows.counts.sum() < FEWEST_EVENTS:
            raise InputError(f"The log cannot be trained on: {each.doubt}.")


def _read(
    log: Log, checks: Checks, logger: Fitted | None, memory_mb: int, tick: Progress
) -> Sample:
    def batches() -> Iterator[Events]:
        first = 0
        for events, others in log.with_others():
            if logger:
                events = replace(events, propensities=logger.propensities(events, first))
            first += len(events)
            checks.add(events, others)
            tick(log.progress)
            yield events

    try:
        return collect(batches(), memory_mb * _SAMPLE_SHARE)
    except BaseException:
        log.stop()
        raise


def _check_fitted(log: Log, checks: Checks, logger: Fitted, model: Frozen) -> None:
    """Note what fitted propensities assume, and whether the model chooses where they are near 0."""
    checks.note(logger.assumption)
    policy, stranded, first = (
        CompiledPolicy.frozen(Trained(), model, Vocabulary(), 0, 0),
        Stranded(),
        0,
    )
    for events in log.batches(read_only=True):
        if (gaps := logger.gaps(events, first)) is None:
            return
        stranded.add(events, first, policy.replay(events.batch, first, predictions=gaps).expected)
        first += len(events)
    if failure := logger.overlap("the model", stranded):
        checks.note(failure)
