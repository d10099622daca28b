"""Replay: clicks ÷ matched (Li, Chu, Langford and Wang, 2011). For a constant propensity only."""

import numpy as np

from bandits.arrays import Vector
from replay.estimators.base import Estimate, Estimator, Evidence, Outcome, weighted_mean


def matches(outcome: Outcome) -> tuple[Vector, Vector]:
    if outcome.rows is not None:
        places, matched, _, _ = outcome.rows
        counts = places.summed(matched)
        return counts, places.summed(matched * places.lessons) / np.where(counts, counts, 1.0)
    return outcome.matched, outcome.rewards


def estimate(evidence: Evidence) -> Estimate:
    return weighted_mean(evidence.series[matches], evidence.scale)


REPLAY = Estimator((matches,), estimate)
