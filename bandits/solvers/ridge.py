"""Exact ridge regressions, kept up to date one observation at a time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bandits.arrays import Flags, Matrix, Vector, enlarged
from bandits.draws import mix, normal
from bandits.jit import bare_kernel, inline, method
from bandits.point import Point
from bandits.solvers import triangle

# Sherman–Morrison loses as many digits as 1 + xᵀA⁻¹x has. Past this, the root takes over.
_LARGEST_SAFE_SPREAD = 1e5


class Ridge(NamedTuple):
    """A regression for each slot and each *level* of λ, in row `slot * levels + level`."""

    ridges: Vector  # λ, by level
    constant_ridges: Vector  # the constant's own λ
    always_rooted: bool
    triangles: Matrix
    rooted: Flags
    thetas: Matrix
    # Working space:
    gain: Vector  # after `update`: A⁻¹x, as it was before
    projected: Vector
    axis: Point

    @classmethod
    def create(
        cls, ridges: Sequence[float], constant_ridge: float = math.inf, rooted: bool = False
    ) -> "Ridge":
        weights = np.array(ridges, np.float64)
        nothing = np.zeros((0, 1)), np.zeros(0, np.bool_), np.zeros((0, 1))
        work = np.zeros(1), np.zeros(1), Point.create(1)
        return cls(weights, np.minimum(weights, constant_ridge), rooted, *nothing, *work)

    def cost(self, slots: int, width: int) -> int:
        # The triangle takes half of this, and as much again while it is being widened.
        return 8 * slots * len(self.ridges) * width * (width + 2)

    def resized(self, slots: int, width: int) -> "Ridge":
        old_rows, old_width = self.thetas.shape
        rows, entries = slots * len(self.ridges), width * (width + 1) // 2
        triangles = self.triangles
        if width == old_width:
            # In place, so that adding arms never holds two copies.
            triangles.resize((rows, entries), refcheck=False)
        larger = self._replace(
            triangles=enlarged(triangles, rows, entries),
            rooted=enlarged(self.rooted, rows),
            thetas=enlarged(self.thetas, rows, width),
            gain=np.zeros(width),
            projected=np.zeros(width),
        )
        _reset(larger, 0, old_rows, old_width)
        _reset(larger, old_rows, rows, 0)
        return larger

    def reserved(self, slot: int, features: int, budget: int) -> "Ridge":
        return self

    def forget_slot(self, slot: int) -> None:
        _reset(self, slot * len(self.ridges), (slot + 1) * len(self.ridges), 0)

    def forget_column(self, column: int) -> None:
        _forget_column(self, column)

    def decay(self, slot: int, keep: float) -> None:
        _decay(self, slot, keep)

    @method
    def has_room(self, slot: int, x: Point) -> bool:
        return True

    @method
    def mean(self, slot: int, level: int, x: Point) -> float:
        """θᵀx. A slot below 0 has learned nothing."""
        return x.times(self.thetas[slot * len(self.ridges) + level]) if slot >= 0 else 0.0

    @method
    def spread(self, slot: int, level: int, x: Point, key: int) -> float:
        """xᵀA⁻¹x."""
        ridge, row = self.ridges[level], slot * len(self.ridges) + level
        if slot < 0:
            seen = self.prior_spread(level, x.values[0] ** 2, x.seen_square())
        elif self.rooted[row]:
            projected = self.projected
            triangle.root_times(self.triangles[row], x, projected)
            seen = 0.0
            for index in range(len(projected)):
                seen += projected[index] * projected[index]
        else:
            seen = max(triangle.quadratic(self.triangles[row], x), 0.0)
        return float(seen + x.unseen[0] / ridge)

    @method
    def prior_spread(self, level: int, constant: float, square: float) -> float:
        """xᵀA⁻¹x before any observation, from the squares of x's constant and of all of x."""
        others = (square - constant) / self.ridges[level]
        return float(others + constant / self.constant_ridges[level])

    @method
    def deviation(self, row: int, x: Point, draw: int) -> float:
        """(θ̃ − θ)ᵀx over the columns, for the θ̃ ~ N(θ, A⁻¹) that `draw` keys. Needs the root."""
        projected = self.projected
        triangle.root_times(self.triangles[row], x, projected)
        total = 0.0
        for index in range(len(projected)):
            if projected[index] != 0.0:
                total += projected[index] * normal(mix(draw, index))
        return total

    @method
    def observe(self, slot: int, x: Point, reward: float, key: int) -> None:
        for level in range(len(self.ridges)):
            update(self, slot * len(self.ridges) + level, x, reward)


@inline
def update(ridge: Ridge, row: int, x: Point, target: float) -> tuple[float, float]:
    """Add one observation. Returns its error and 1 + xᵀA⁻¹x, both as they were before."""
    packed, theta, gain = ridge.triangles[row], ridge.thetas[row], ridge.gain
    total = 1.0
    if not ridge.rooted[row]:
        triangle.multiply(packed, x, gain)
        total += x.times(gain)
        if 1.0 <= total <= _LARGEST_SAFE_SPREAD:
            triangle.subtract_outer(packed, gain, 1.0 / total)
        else:
            triangle.take_root(packed, len(theta))
            ridge.rooted[row] = True
    if ridge.rooted[row]:
        triangle.root_times(packed, x, ridge.projected)
        total = triangle.add_to_root(packed, ridge.projected, gain)
    error = target - x.times(theta)
    for column in range(len(theta)):
        theta[column] += gain[column] * (error / total)
    return error, total


@inline
def prior_of(ridge: Ridge, row: int, column: int) -> float:
    """λ for one column."""
    level = row % len(ridge.ridges)
    return float(ridge.ridges[level] if column else ridge.constant_ridges[level])


@inline
def weaken(ridge: Ridge, row: int, keep: float) -> None:
    """Multiply A and b by `keep`."""
    factor = 1.0 / (math.sqrt(keep) if ridge.rooted[row] else keep)
    packed = ridge.triangles[row]
    for entry in range(len(packed)):
        packed[entry] *= factor


@inline
def _set_prior(ridge: Ridge, row: int, column: int) -> None:
    variance = 1.0 / prior_of(ridge, row, column)
    entry = math.sqrt(variance) if ridge.rooted[row] else variance
    triangle.row_of(ridge.triangles[row], column)[column] = entry
    ridge.thetas[row, column] = 0.0


@bare_kernel
def _reset(ridge: Ridge, first_row: int, end_row: int, first_column: int) -> None:
    """Give these rows their prior from a column on."""
    for row in range(first_row, end_row):
        if first_column == 0:
            ridge.rooted[row] = ridge.always_rooted
        for column in range(first_column, ridge.thetas.shape[1]):
            entries = triangle.row_of(ridge.triangles[row], column)
            for place in range(column):
                entries[place] = 0.0
            _set_prior(ridge, row, column)


@bare_kernel
def _forget_column(ridge: Ridge, column: int) -> None:
    rows, width = ridge.thetas.shape
    for row in range(rows):
        triangle.marginalise(ridge.triangles[row], ridge.rooted[row], column, width)
        _set_prior(ridge, row, column)


@bare_kernel
def _decay(ridge: Ridge, slot: int, keep: float) -> None:
    """Multiply the weight of every past observation by `keep`, and leave λ whole."""
    axis = ridge.axis
    for row in range(slot * len(ridge.ridges), (slot + 1) * len(ridge.ridges)):
        weaken(ridge, row, keep)
        # The prior weakened too. Observing 0 along each axis puts back what it lost.
        for column in range(ridge.thetas.shape[1]):
            axis.load_axis(column, math.sqrt((1.0 - keep) * prior_of(ridge, row, column)))
            update(ridge, row, axis, 0.0)
