"""Inverse propensity scoring: Σwr ÷ events (Horvitz and Thompson, 1952)."""

from replay.estimators.base import Estimate, Estimator, Evidence, weighted
from replay.estimators.intervals import mean_interval


def estimate(evidence: Evidence) -> Estimate:
    sums, log = evidence.series[weighted], evidence.log
    moments, total = sums.moments, log.moments.w
    value = moments.wr / total
    # The second term is what the first would be if rewards fell evenly on light and heavy events.
    squares = max(moments.wwrr, moments.ww * moments.wrr / moments.w)
    variance = max(squares / total**2 - value**2 / log.moments.ess, 0.0)
    interval = mean_interval(value, variance, moments, evidence.scale, total, evidence.unseen)
    return Estimate(interval, moments.ess, sums.rewards - value * log.weights)


IPS = Estimator((weighted,), estimate)
