"""Sums of powers of weights and rewards, from which every estimate and interval follows."""

from typing import NamedTuple, Self

import numpy as np

from bandits.arrays import Indices, Matrix, Vector
from bandits.jit import bare_kernel, inline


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
    def ess(self) -> float:
        """The effective sample size."""
        return self.w**2 / self.ww if self.ww else 0.0


def table(rows: int) -> Matrix:
    return np.zeros((rows, len(Moments._fields)))


@inline
def add_event(sums: Matrix, row: int, w: float, r: float) -> None:
    wr = w * r
    sums[row, 0] += w
    sums[row, 1] += wr
    sums[row, 2] += wr * r
    sums[row, 3] += wr * r * r
    sums[row, 4] += w * w
    sums[row, 5] += w * wr
    sums[row, 6] += wr * wr
    sums[row, 7] += w * w * w
    sums[row, 8] += 1.0


@bare_kernel
def add_events(sums: Matrix, rows: Indices, weights: Vector, rewards: Vector) -> None:
    """Add each event to its row, one at a time, so that no sum depends on the size of batches."""
    for event in range(len(weights)):
        if weights[event] != 0.0:
            add_event(sums, rows[event], weights[event], rewards[event])
