"""Features brought to about unit size, by what past lessons showed of them."""

import math
from typing import NamedTuple

import numpy as np

from bandits.arrays import Offsets, Vector, enlarged
from bandits.jit import method
from bandits.point import Point

_CLIP = 6.0  # so that an outlier, or a feature that drifts, counts for no more than a large value


class Scaler(NamedTuple):
    """Running moments of each column's non-zero values (Welford, 1962).

    A feature that is always there is standardised. One that is often 0 is only divided by its
    size, which keeps x sparse and leaves a 0-or-1 feature as it is.
    """

    counts: Vector
    means: Vector
    squares: Vector  # Σ(value − mean)²
    firsts: Offsets  # the first lesson with the feature
    centres: Vector
    factors: Vector

    @classmethod
    def create(cls) -> "Scaler":
        return cls(*(np.zeros(1, np.int64 if name == "firsts" else float) for name in cls._fields))

    def resized(self, width: int) -> "Scaler":
        return Scaler(*(enlarged(array, width) for array in self))

    def forget_column(self, column: int) -> None:
        for array in self:
            array[column] = 0

    @method
    def measure(self, x: Point, lesson: int) -> None:
        """Take in an x that is not yet scaled."""
        for place in range(1, x.size[0]):
            column, value = x.columns[place], x.values[place]
            if self.counts[column] == 0.0:
                self.firsts[column] = lesson
            count = self.counts[column] = self.counts[column] + 1.0
            change = value - self.means[column]
            mean = self.means[column] = self.means[column] + change / count
            self.squares[column] += change * (value - mean)
            variance = self.squares[column] / count
            # The centre fades out smoothly as zeros turn up, so that no lesson is left misread.
            presence = count / max(lesson - self.firsts[column] + 1, count)
            centre = mean * presence**32 if variance > 0.0 else 0.0
            self.centres[column] = centre
            self.factors[column] = 1.0 / math.sqrt(max(variance + (mean - centre) ** 2, 1e-300))

    @method
    def rescale(self, x: Point) -> None:
        """A feature that no lesson has had has no known scale, and is left out."""
        x.unseen[0] = 0.0
        for place in range(1, x.size[0]):
            column = x.columns[place]
            value = (x.values[place] - self.centres[column]) * self.factors[column]
            x.values[place] = max(-_CLIP, min(value, _CLIP))
