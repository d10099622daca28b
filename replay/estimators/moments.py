"""Sums of powers of weights and rewards, from which every estimate and interval follows."""

from typing import NamedTuple, Self

import numpy as np

from bandits.arrays import Indices, Matrix, Vector
from bandits.jit import bare_kernel, inline
from replay.events import ones


class Moments(NamedTuple):
    """Sums over events of weight w and reward r: `wwr` is Σw²r, and so on."""

    w: float
    wr: float
    wrr: float
    wrrr: float
    ww: float
    wwr: float
    wwrr: float
    www: float
    nonzero: float  # the number of events with any weight
    wrrrr: float

    @classmethod
    def of(cls, rows: Matrix) -> Self:
        """Add up rows that `add_event` filled."""
        return cls(*rows.sum(axis=0).tolist())

    @property
    def mean(self) -> float:
        return self.wr / self.w

    @property
    def variance(self) -> float:
        # The floor is the rounding error, for rewards that lie close together far from zero.
        return max(self.wrr / self.w - self.mean**2, 1e-15 * self.mean**2)

    @property
    def scatter(self) -> float:
        """Σw²(r − mean)². Divided by (Σw)², it is the variance of the mean, as seen."""
        return max(self.wwrr - 2 * self.mean * self.wwr + self.mean**2 * self.ww, 0.0)

    @property
    def skew(self) -> float:
        """The third central moment over the second: how fast the variance grows with the mean."""
        third = self.wrrr / self.w - 3 * self.mean * self.variance - self.mean**3
        return third / self.variance if self.variance > 1e-9 * self.mean**2 else 0.0

    @property
    def tail(self) -> float:
        """The fourth central moment over the third: `skew`, if what is added is like the largest.

        It is kept within twice `skew`, since it means nothing for rewards that are symmetric.
        """
        skew, mean, variance = self.skew, self.mean, self.variance
        if not skew:
            return 0.0
        third = skew * variance
        fourth = self.wrrrr / self.w - mean * (4 * third + mean * (6 * variance + mean * mean))
        return skew * min(max(fourth / third / skew, 1.0), 2.0)

    @property
    def ess(self) -> float:
        """The effective sample size."""
        return self.w**2 / self.ww if self.ww else 0.0


def table(rows: int) -> Matrix:
    return np.zeros((rows, len(Moments._fields)))


@inline
def add_event(sums: Matrix, row: int, w: float, r: float, count: float) -> None:
    """Add so many identical events."""
    cw = count * w
    cwr = cw * r
    sums[row, 0] += cw
    sums[row, 1] += cwr
    sums[row, 2] += cwr * r
    sums[row, 3] += cwr * r * r
    sums[row, 4] += cw * w
    sums[row, 5] += cwr * w
    sums[row, 6] += cwr * w * r
    sums[row, 7] += cw * w * w
    sums[row, 8] += count
    sums[row, 9] += cwr * r * r * r


def add_events(
    sums: Matrix, rows: Indices, weights: Vector, rewards: Vector, counts: Vector | None = None
) -> None:
    """Add each event to its row, one at a time, so that no sum depends on the size of batches."""
    _add_events(sums, rows, weights, rewards, ones(len(rows)) if counts is None else counts)


@bare_kernel
def _add_events(
    sums: Matrix, rows: Indices, weights: Vector, rewards: Vector, counts: Vector
) -> None:
    for event in range(len(weights)):
        if weights[event] != 0.0:
            add_event(sums, rows[event], weights[event], rewards[event], counts[event])
