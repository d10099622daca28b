"""Ridge regression that keeps only the diagonal of A, so that each weight stands alone.

A weight is a *cell* of two numbers, its part of b and of Σxxᵀ, and is b/(λ + Σx²). All zeros is
a cell that has learned nothing, and multiplying both numbers weighs its past lessons.
"""

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Vector
from bandits.jit import inline

CELL = 2
_SUM, _SQUARES = range(CELL)


def is_sound(cells: NDArray[np.float64]) -> bool:
    return bool((cells[..., _SQUARES] >= 0.0).all())


@inline
def read(cell: Vector, ridge: float) -> tuple[float, float]:
    """The weight, and its variance in units of the noise."""
    variance = 1.0 / (ridge + cell[_SQUARES])
    return cell[_SUM] * variance, variance


@inline
def observe(cell: Vector, ridge: float, value: float, error: float, total: float) -> None:
    """Take a share of a prediction's error. `total` is 1 + xᵀA⁻¹x over all cells that made it."""
    weight, _ = read(cell, ridge)
    cell[_SUM] += value * (error + weight * value) / total
    cell[_SQUARES] += value * value / total
