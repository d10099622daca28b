"""Self-normalised IPS: Σwr ÷ Σw (Swaminathan and Joachims, 2015)."""

from replay.estimators.base import Estimate, Estimator, Evidence, weighted, weighted_mean


def estimate(evidence: Evidence) -> Estimate:
    return weighted_mean(evidence.series[weighted], evidence.scale, evidence.unseen)


SNIPS = Estimator((weighted,), estimate)
