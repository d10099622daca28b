"""The direct method: the reward model's own figure for the policy's choices."""

from typing import NamedTuple

from replay.estimators.base import Bounded, Estimate, Estimator, Evidence
from replay.estimators.dr import DR, modelled
from replay.estimators.intervals import Z95, Clustering


class _Stretched(NamedTuple):
    """The model's error is bias, which only DR can measure: so take DR's interval, stretched."""

    value: float
    unbiased: Bounded

    def bounds(self, z: float = Z95) -> tuple[float, float]:
        low, high = self.unbiased.bounds(z)
        return min(low, self.value), max(high, self.value)

    def clustered(self, users: Clustering) -> "_Stretched":
        return self._replace(unbiased=self.unbiased.clustered(users))


def estimate(evidence: Evidence) -> Estimate:
    robust = DR.estimate(evidence)
    value = evidence.series[modelled].moments.mean
    return robust._replace(interval=_Stretched(value, robust.interval))


DM = Estimator(DR.series, estimate, needs_model=True)
