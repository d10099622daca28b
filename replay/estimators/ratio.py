"""The weighted mean of rewards, which replay, SNIPS and the log's own figure all are."""

from replay.estimators.base import Estimate
from replay.stats.intervals import Scale, ratio_interval
from replay.stats.tally import Sums


def weighted_mean(sums: Sums, scale: Scale, unseen: float = 0.0) -> Estimate:
    errors = sums.rewards - sums.moments.mean * sums.weights
    return Estimate(ratio_interval(sums.moments, scale, unseen), sums.moments.ess, errors)
