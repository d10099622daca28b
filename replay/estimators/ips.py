"""Inverse propensity scoring: Σwr ÷ events (Horvitz and Thompson, 1952)."""

from replay.estimators.base import Estimate, Estimator, Evidence, weighted
from replay.estimators.intervals import mean_interval


def estimate(evidence: Evidence) -> Estimate:
    sums, log = evidence.series[weighted], evidence.log
    moments, total = sums.moments, log.moments.w
    value = moments.wr / total
    # What Σw²r² would be if rewards fell evenly on light and heavy events, unless they cannot.
    even = moments.ww * moments.wrr / moments.w if evidence.scale.evenness == 1 else 0.0
    squares = max(moments.wwrr, even) - 2 * value * sums.crossed + value**2 * log.moments.ww
    variance = max(squares / total**2, 0.0)
    interval = mean_interval(value, variance, moments, evidence.scale, total, evidence.unseen)
    return Estimate(interval, moments.ess, sums.rewards - value * log.weights)


IPS = Estimator((weighted,), estimate)
