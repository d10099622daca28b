"""Replay: clicks ÷ matched (Li, Chu, Langford and Wang, 2011). For a constant propensity only."""

from bandits.arrays import Vector
from replay.estimators.base import Estimate, Estimator, Evidence, Outcome, weighted_mean


def matches(outcome: Outcome) -> tuple[Vector, Vector]:
    return outcome.matched, outcome.rewards


def estimate(evidence: Evidence) -> Estimate:
    return weighted_mean(evidence.series[matches], evidence.scale)


REPLAY = Estimator((matches,), estimate)
