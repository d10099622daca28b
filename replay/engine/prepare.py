"""The one pass that reads a log, profiles it and turns its batches into steps."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bandits import Limits, create
from replay.diagnostics.checks import Checks
from replay.diagnostics.profile import Profile
from replay.diagnostics.segments import Segments
from replay.engine.run import Plan
from replay.engine.steps import Step
from replay.engine.thinning import Thinning
from replay.logs import Log
from replay.slices import cut, join, predictions_for

_MAX_PREDICTIONS = 1 << 20  # in one step
_SAMPLE = 4096  # the first events, from which the segments are chosen


def prepare(log: Log, profile: Profile, checks: Checks, plan: Plan) -> Iterator[Step]:
    steps = _profiled(log, profile, checks)
    if any(estimator.needs_model for estimator in plan.estimators.values()):
        steps = _with_predictions(steps, plan.memory_mb)
    return _with_segments(steps, profile.segments) if plan.segments else steps


def _profiled(log: Log, profile: Profile, checks: Checks) -> Iterator[Step]:
    thinning = Thinning()
    for events, others in log.with_others():
        checks.add(events, others)
        first = profile.tally.entries
        weights = np.ones(len(events)) if events.weights is None else events.weights
        if events.propensities is None:
            odds = events.pool_sizes.astype(np.float64)
        else:
            odds = 1 / np.maximum(events.propensities, 1e-30)  # so that its cube is finite
        chance, teachable = thinning.thin(events, odds)
        importance = odds if events.weights is None else odds * weights
        arms = profile.add(events, weights, importance)
        yield Step(
            events,
            first,
            log.progress,
            profile.extent,
            weights,
            importance,
            arms,
            chance,
            teachable,
        )


def _with_predictions(steps: Iterator[Step], memory_mb: int) -> Iterator[Step]:
    model = create("auto", limits=Limits(memory_mb=memory_mb, forget=True))
    for whole in steps:
        for step in whole.with_offers_up_to(_MAX_PREDICTIONS):
            predictions = model.predict_then_learn(step.events.batch)
            predicted = predictions_for(step.events, predictions, step.events.shown)
            yield replace(step, predictions=predictions, predicted=predicted)


def _with_segments(steps: Iterator[Step], segments: Segments) -> Iterator[Step]:
    held = []
    for step in steps:
        held.append(step)
        if step.first + len(step) >= _SAMPLE:
            break
    segments.choose(join([cut(s.events, 0, min(len(s), _SAMPLE - s.first)) for s in held]))
    for step in itertools.chain((held.pop(0) for _ in range(len(held))), steps):
        yield replace(step, segments=segments.add(step.events, step.event_weights))
