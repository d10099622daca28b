"""The one pass that reads a log, surveys it and turns its batches into steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bandits import Limits, create
from replay.diagnostics.profile import Profile
from replay.engine.run import Plan
from replay.engine.slices import predictions_for
from replay.engine.steps import Step
from replay.engine.thinning import Thinning
from replay.logs import Log

_MAX_PREDICTIONS = 1 << 20  # in one step


def prepare(log: Log, profile: Profile, plan: Plan) -> Iterator[Step]:
    steps = _surveyed(log, profile)
    if any(estimator.needs_model for estimator in plan.estimators.values()):
        steps = _with_predictions(steps, plan.memory_mb)
    return profile.segments.mark(steps) if plan.segments else steps


def _surveyed(log: Log, profile: Profile) -> Iterator[Step]:
    thinning = Thinning()
    for events in log.batches(read_only=True):
        first = profile.events
        weights = np.ones(len(events)) if events.weights is None else events.weights
        if events.propensities is None:
            odds, chance, teachable = events.pool_sizes.astype(np.float64), None, None
        else:
            odds = 1 / np.maximum(events.propensities, 1e-30)  # so that its cube is finite
            chance, teachable = thinning.thin(events.pool_sizes / odds, first)
        importance = odds if events.weights is None else odds * weights
        arms = profile.add(events, weights, odds, importance)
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
