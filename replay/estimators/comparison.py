"""The difference between two estimates from the same events."""

import math
import statistics
from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Matrix
from replay.estimators.base import Estimate
from replay.estimators.cells import CELLS, Dealing
from replay.estimators.intervals import Z95, student
from replay.estimators.tally import Sums

_POWER = 0.84  # the z of an 80% chance
_FEW_USERS = 8  # cannot show that two policies err alike


class Comparison(NamedTuple):
    """`first` minus `second`. Chance moves both alike as far as they chose the same arms."""

    first: Estimate
    second: Estimate
    correlation: float
    freedom: float = math.inf  # the degrees of freedom with which the correlation is known

    @property
    def difference(self) -> float:
        return self.first.interval.value - self.second.interval.value

    @property
    def identical(self) -> bool:
        """Whether the two agreed on every event that counted."""
        return (
            math.isclose(self.first.interval.value, self.second.interval.value, rel_tol=1e-9)
            and math.isclose(self.first.ess, self.second.ess, rel_tol=1e-9)
            and self.correlation > 1 - 1e-9
        )

    def bounds(self, z: float = Z95) -> tuple[float, float]:
        """For these two runs; and for the mean over all runs too, if both were run again."""
        low, high = self.single_bounds(z)
        if not (self.first.reruns and self.second.reruns):
            return low, high
        pairs = zip(self.first.reruns, self.second.reruns, strict=False)
        gaps = [self.difference, *(one - other for one, other in pairs)]
        mean = statistics.fmean(gaps)
        luck = student(z, len(gaps) - 1) * statistics.stdev(gaps) / math.sqrt(len(gaps))
        return (
            min(low, mean - math.hypot(self.difference - low, luck)),
            max(high, mean + math.hypot(high - self.difference, luck)),
        )

    def single_bounds(self, z: float = Z95) -> tuple[float, float]:
        """Each side's own lopsided interval, combined (Newcombe, 1998)."""
        if self.identical:
            return 0.0, 0.0
        first_below, first_above = _margins(self.first, z)
        second_below, second_above = _margins(self.second, z)
        return (
            self.difference - self._combine(first_below, second_above, z),
            self.difference + self._combine(first_above, second_below, z),
        )

    def sign(self, z: float = Z95) -> int:
        """1 if the first is surely better, −1 if the second is, and 0 if the log cannot tell."""
        low, high = self.bounds(z)
        return (low > 0) - (high < 0)

    def hidden_by_luck(self, z: float = Z95) -> bool:
        """Whether these two runs surely differ, but other runs of the same learners do not."""
        return not self.sign(z) and math.prod(self.single_bounds(z)) > 0

    def growth_needed(self, z: float = Z95) -> float | None:
        """How many times as long a log would probably show the gap seen, if any log would."""
        if self.hidden_by_luck(z):
            return None
        # A log g times as long gives, at z, the interval that this one gives at z ÷ √g.
        shown, hidden = 1e-6, z
        if not self.sign(shown):
            return None
        for _ in range(24):
            middle = math.sqrt(shown * hidden)
            shown, hidden = (middle, hidden) if self.sign(middle) else (shown, middle)
        return ((z + _POWER) / shown) ** 2

    def to_dict(self, z: float) -> dict[str, Any]:
        return {
            "difference": self.difference,
            "ci95": list(self.bounds()),
            "significant": self.sign(z) != 0,
        }

    def _combine(self, one: float, other: float, z: float) -> float:
        t_over_z = 1 + (z * z + 1) / (4 * self.freedom)  # Student's t, to first order
        apart = (1 - self.correlation) * t_over_z**2
        return math.sqrt((one - other) ** 2 + 2 * apart * one * other)


def compare(first: Estimate, second: Estimate, log: Sums) -> Comparison:
    one, other = noise(first.errors, log), noise(second.errors, log)
    one_size, other_size = math.sqrt(np.sum(one * one)), math.sqrt(np.sum(other * other))
    if not one_size * other_size:
        return Comparison(first, second, 0.0)
    one, other = one / one_size, other / other_size
    correlation = min(float(np.sum(one * other)), 1.0)
    if log.dealing is not Dealing.IN_TURN:
        few = min(first.users or math.inf, second.users or math.inf) < _FEW_USERS
        return Comparison(first, second, min(correlation, 0.0) if few else correlation)
    # Two policies may differ in a few periods only, which leaves few cells (Satterthwaite, 1946).
    apart = np.sum((one - other) ** 2, axis=1)
    periods = apart.sum() ** 2 / np.sum(apart**2) if np.sum(apart**2) else math.inf
    return Comparison(first, second, correlation, (CELLS - 1) * periods)


def noise(errors: Matrix, log: Sums) -> Matrix:
    """Errors less their period's mean, since drift over time is no part of the sampling error."""
    if log.dealing is not Dealing.IN_TURN:
        return errors
    shares = log.weights / log.weights.sum(axis=1, keepdims=True)
    steady: Matrix = errors - shares * errors.sum(axis=1, keepdims=True)
    return steady


def _margins(estimate: Estimate, z: float) -> tuple[float, float]:
    low, high = estimate.interval.bounds(z)
    return estimate.interval.value - low, high - estimate.interval.value
