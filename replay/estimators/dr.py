"""Doubly robust: SNIPS, corrected by a reward model (after Dudík, Langford and Li, 2011).

The model's figures can be averaged in two ways: over the shown arms with SNIPS's weights, and over
the policy's own choices. The two differ by chance alone, however poor the model is. As far as that
difference moves with SNIPS's error, it is taken off: a control variate. A coefficient of 1 gives
the usual self-normalised DR, 0 gives SNIPS, and the one in use leaves the least variance.
"""

from dataclasses import replace

import numpy as np

from bandits.arrays import Matrix, Vector
from replay.estimators.base import Estimate, Estimator, Evidence, Outcome, weighted
from replay.estimators.comparison import noise
from replay.estimators.intervals import ratio_interval
from replay.estimators.tally import Sums

_MAX_COEFFICIENT = 1.5  # Trees that stop early understate what they found.
# A model may be right on n events by luck. This many events' worth of its gain is not believed,
# which leaves an interval of about 3 ÷ n around a model that never erred: the rule of three.
_LUCKY_EVENTS = 8.0


def predicted(outcome: Outcome) -> tuple[Vector, Vector]:
    return outcome.weights, outcome.predicted


def modelled(outcome: Outcome) -> tuple[Vector, Vector]:
    return outcome.event_weights, outcome.expected


def estimate(evidence: Evidence) -> Estimate:
    rewards, shown, chosen = (evidence.series[each] for each in (weighted, predicted, modelled))
    errors, control = _errors(rewards), _errors(shown) - _errors(chosen)
    coefficient, left = _best_coefficient(noise(errors, evidence.log), noise(control, evidence.log))
    sums, scale = rewards.moments, evidence.scale
    snips = ratio_interval(sums, scale, evidence.unseen)
    value = snips.value - coefficient * (shown.moments.mean - chosen.moments.mean)
    left += (1 - left) * min(_LUCKY_EVENTS / sums.ess, 1.0)
    interval = replace(
        snips, value=min(max(value, scale.low), scale.high), variance=left * snips.variance
    )
    return Estimate(interval, sums.ess, errors - coefficient * control, 1.0)


def _errors(sums: Sums) -> Matrix:
    """Each cell's part in the error of a weighted mean."""
    return (sums.rewards - sums.moments.mean * sums.weights) / sums.moments.w


def _best_coefficient(errors: Matrix, control: Matrix) -> tuple[float, float]:
    """By least squares, with the share of the variance that it leaves."""
    before, spread = float(np.sum(errors**2)), float(np.sum(control**2))
    if not before or spread <= 1e-18 * before:
        return 0.0, 1.0
    together, by_chance = float(np.sum(errors * control)), float(np.sum((errors * control) ** 2))
    # A slope that rests on a few events adds more noise than it takes off, so it is shrunk.
    believed = max(together - by_chance / together, 0.0) if together > 0 else 0.0
    coefficient = min(believed / spread, _MAX_COEFFICIENT)
    return coefficient, float(np.sum((errors - coefficient * control) ** 2)) / before


DR = Estimator((weighted, predicted, modelled), estimate, needs_model=True)
