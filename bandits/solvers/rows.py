"""Rows of a matrix, each dense or sparse, that may lie anywhere in two flat arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Indices, Offsets, Vector
from bandits.jit import index_at, inline

DENSE = -1


class Rows(NamedTuple):
    """Row i has `sizes[i]` values from `starts[i]`, and as many columns from `column_starts[i]`.

    A row whose column start is `DENSE` covers columns 0 to size − 1. No column is twice in a row.
    """

    starts: Offsets
    sizes: Indices
    column_starts: Offsets
    columns: Indices
    values: NDArray[np.float32] | NDArray[np.float64]


# Indices are unsigned, since Numba's test for a negative one would keep loops from vectorising.


@inline
def dot(rows: Rows, i: int, vector: Vector) -> float:
    """xᵢᵀ·vector."""
    start, size, values = np.uint64(rows.starts[i]), np.uint64(rows.sizes[i]), rows.values
    total = 0.0
    if rows.column_starts[i] == DENSE:
        for j in range(size):
            total += values[start + np.uint64(j)] * vector[j]
    else:
        first, columns = np.uint64(rows.column_starts[i]), rows.columns
        for j in range(size):
            total += values[start + np.uint64(j)] * vector[index_at(columns, first + np.uint64(j))]
    return total


@inline
def add(rows: Rows, i: int, factor: float, vector: Vector) -> None:
    """vector += factor·xᵢ."""
    start, size, values = np.uint64(rows.starts[i]), np.uint64(rows.sizes[i]), rows.values
    if rows.column_starts[i] == DENSE:
        for j in range(size):
            vector[j] += factor * values[start + np.uint64(j)]
    else:
        first, columns = np.uint64(rows.column_starts[i]), rows.columns
        for j in range(size):
            column = index_at(columns, first + np.uint64(j))
            vector[column] += factor * values[start + np.uint64(j)]


@inline
def squared_norm(rows: Rows, i: int) -> float:
    """‖xᵢ‖²."""
    start = np.uint64(rows.starts[i])
    total = 0.0
    for j in range(np.uint64(rows.sizes[i])):
        total += np.float64(rows.values[start + np.uint64(j)]) ** 2
    return total
