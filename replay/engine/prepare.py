"""The one pass that reads a log, profiles it and turns its batches into steps."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from replay.diagnostics.checks import Checks
from replay.diagnostics.profile import Profile
from replay.diagnostics.segments import Segments
from replay.engine.models import Models
from replay.engine.rankings import ranked_steps
from replay.engine.run import Plan
from replay.engine.steps import Step
from replay.engine.thinning import Thinning
from replay.logs import Log
from replay.slices import cut, join

_SAMPLE = 4096  # the first events, from which the segments are chosen


def prepare(
    log: Log, profile: Profile, checks: Checks, plan: Plan, models: Models
) -> Iterator[Step]:
    if log.is_ranked:
        steps = ranked_steps(log, profile, checks, plan.estimator)
    else:
        steps = _profiled(log, profile, checks, models)
    if models.are_needed:
        steps = models.with_predictions(steps)
    return _with_segments(steps, profile.segments) if plan.segments else steps


def _profiled(log: Log, profile: Profile, checks: Checks, models: Models) -> Iterator[Step]:
    thinning = Thinning()
    models.fit()
    for logged, others in log.with_others():
        events = models.with_propensities(logged, profile.tally.entries)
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


def _with_segments(steps: Iterator[Step], segments: Segments) -> Iterator[Step]:
    held = []
    for step in steps:
        held.append(step)
        if step.first + len(step) >= _SAMPLE:
            break
    segments.choose(join([cut(s.events, 0, min(len(s), _SAMPLE - s.first)) for s in held]))
    for step in itertools.chain((held.pop(0) for _ in range(len(held))), steps):
        yield replace(step, segments=segments.add(step.events, step.event_weights))
