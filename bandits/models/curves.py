"""What a straight line misses: a curve for each arm along each numeric feature."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Matrix, Offsets, Vector, enlarged
from bandits.jit import inline, method
from bandits.models.scaler import CLIP
from bandits.point import Point
from bandits.solvers import diagonal

WIDEST = 256  # later columns have no curves
_KNOTS = 11
_CROWDING = 1.5  # standard deviations from the mean, within which most knots lie
_RIDGE = 10.0
_FIRST_TRUST = 10.0  # what a new feature's full trust weighs, in units of the noise
_AGREEMENT, _SQUARES, _DOUBT = range(3)


class Curves(NamedTuple):
    """A curve runs straight between *knots*, and is fitted to what the model gets wrong.

    A feature's curves count as far as they are *trusted*: as far as their past predictions came
    true, less one standard error. So those that fit only noise fade, and cost no exploration.
    """

    knots: NDArray[np.float64]  # a `diagonal` cell by slot, column and knot
    records: Matrix  # by column: Σ(curve·what it was to predict), Σcurve², and 1 − trust
    # Working space, for the numeric features of the x in hand:
    size: Offsets  # one number
    columns: Offsets
    positions: Vector  # 2.5 is halfway between knots 2 and 3

    @classmethod
    def create(cls) -> "Curves":
        work = np.zeros(1, np.int64), np.zeros(WIDEST, np.int64), np.zeros(WIDEST)
        return cls(np.zeros((0, 0, _KNOTS, diagonal.CELL)), np.zeros((0, 3)), *work)

    @property
    def width(self) -> int:
        return len(self.records)

    def cost(self, slots: int, width: int) -> int:
        return 8 * min(width, WIDEST) * (slots * _KNOTS * diagonal.CELL + 3)

    def resized(self, slots: int, width: int) -> "Curves":
        width = min(width, WIDEST)
        knots = enlarged(self.knots, slots, width, _KNOTS, diagonal.CELL)
        return self._replace(knots=knots, records=enlarged(self.records, width, 3))

    def check_against(self, empty: "Curves") -> None:
        if not diagonal.is_sound(self.knots) or (self.records[:, _SQUARES:] < 0).any():
            raise ValueError("its curves are out of range")

    def forget_slot(self, slot: int) -> None:
        self.knots[slot] = 0.0

    def forget_column(self, column: int) -> None:
        if column < self.width:
            self.knots[:, column] = self.records[column] = 0.0

    def decay(self, slots: list[int], keep: float) -> None:
        self.knots[slots] *= keep
        self.records[:, :_DOUBT] *= keep

    @method
    def locate(self, x: Point, scatters: Vector) -> None:
        """Take in a scaled x. A column is numeric if its values, zeros aside, have any scatter."""
        size = 0
        for place in range(1, x.size[0]):
            column, value = x.columns[place], x.values[place]
            if column < len(self.records) and scatters[column] > 0.0:
                squeezed = value / (_CROWDING + abs(value)) * (_CROWDING + CLIP) / CLIP  # in ±1
                self.columns[size] = column
                self.positions[size] = (squeezed + 1.0) * (_KNOTS - 1) / 2
                size += 1
        self.size[0] = size

    @method
    def bend(self, slot: int) -> tuple[float, float]:
        """What the trusted curves add to θᵀx and to xᵀA⁻¹x. A slot below 0 has learned nothing."""
        mean = spread = 0.0
        for place in range(self.size[0]):
            trust = 1.0 - self.records[self.columns[place], _DOUBT]
            if trust > 0.0:
                height, variance = _height(self, slot, place) if slot >= 0 else (0.0, 1 / _RIDGE)
                mean += trust * height
                spread += trust * trust * variance
        return mean, spread

    @method
    def fit(self, slot: int, error: float, spread: float, noise: float) -> None:
        """Learn from the error of a prediction that included the slot's `bend`, of this spread."""
        for place in range(self.size[0]):
            column = self.columns[place]
            record, (height, _) = self.records[column], _height(self, slot, place)
            # A curve that is not trusted goes on learning, so that it can prove itself.
            target = error + (1.0 - record[_DOUBT]) * height
            left, past = _between(self, place)
            for side in range(2):
                cell, share = self.knots[slot, column, left + side], past if side else 1.0 - past
                diagonal.observe(cell, _RIDGE, share, target - height, 1.0 + spread)
            record[_AGREEMENT] += target * height
            record[_SQUARES] += height * height
            record[_DOUBT] = 1.0 - _trust(record, noise)


@inline
def _between(curves: Curves, place: int) -> tuple[int, float]:
    """The knot to the left of a feature's value, and how far it is on the way to the next."""
    left = max(0, min(int(curves.positions[place]), _KNOTS - 2))
    return left, curves.positions[place] - left


@inline
def _height(curves: Curves, slot: int, place: int) -> tuple[float, float]:
    column, (left, past) = curves.columns[place], _between(curves, place)
    low, low_variance = diagonal.read(curves.knots[slot, column, left], _RIDGE)
    high, high_variance = diagonal.read(curves.knots[slot, column, left + 1], _RIDGE)
    return low + past * (high - low), low_variance + past * (high_variance - low_variance)


@inline
def _trust(record: Vector, noise: float) -> float:
    prior = _FIRST_TRUST * noise + 1e-300
    proven = record[_AGREEMENT] - math.sqrt(record[_SQUARES] * noise)
    return float(max(0.0, min((proven + prior) / (record[_SQUARES] + prior), 1.0)))
