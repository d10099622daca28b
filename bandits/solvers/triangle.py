"""A⁻¹ as a packed lower triangle: row i starts at i(i + 1)/2, so a new feature only appends.

The triangle holds either A⁻¹ itself, or its *root*: the lower-triangular M with MᵀM = A⁻¹. The
first is quicker on sparse x. The second stays positive definite whatever the features' scale.
"""

import math
from typing import Any

import numpy as np

from bandits.arrays import Vector
from bandits.jit import index_at, inline, view
from bandits.jit.vectors import DOUBLES, filled, load, load_first, store
from bandits.jit.vectors import total as total_of
from bandits.point import Point


@view
def row_of(triangle: Vector, row: int) -> Vector:
    start = row * (row + 1) // 2
    return triangle[start : start + row + 1]


@view
def _from(triangle: Vector, row: np.uint64) -> Vector:
    return triangle[row * (row + np.uint64(1)) >> np.uint64(1) :]


@inline
def _row_times(row: Vector, x: Point, count: int, dense: bool) -> float:
    """The dot product with the first `count` features of x."""
    total = 0.0
    if dense:
        for place in range(count):
            total += row[place] * x.values[place]
    else:
        for place in range(count):
            total += row[index_at(x.columns, place)] * x.values[place]
    return total


@inline
def quadratic(inverse: Vector, x: Point) -> float:
    """xᵀA⁻¹x."""
    size, values, total = x.size[0], x.values, 0.0
    if x.is_dense():
        return _dense_quadratic(inverse, values, size)
    singly = size % 4
    for place in range(singly):
        row, value = row_of(inverse, x.columns[place]), values[place]
        total += value * (2.0 * _row_times(row, x, place, False) + row[-1] * value)
    # Four sparse rows at a time share their loads of x, and wait for memory together.
    for first in range(singly, size, 4):
        i, j = index_at(x.columns, first), index_at(x.columns, first + 1)
        k, m = index_at(x.columns, first + 2), index_at(x.columns, first + 3)
        a, b, c, d = _from(inverse, i), _from(inverse, j), _from(inverse, k), _from(inverse, m)
        u, v, w, z = values[first], values[first + 1], values[first + 2], values[first + 3]
        sum_a = 0.5 * a[i] * u
        sum_b = 0.5 * b[j] * v + b[i] * u
        sum_c = 0.5 * c[k] * w + c[i] * u + c[j] * v
        sum_d = 0.5 * d[m] * z + d[i] * u + d[j] * v + d[k] * w
        for place in range(first):
            column, value = index_at(x.columns, place), values[place]
            sum_a += a[column] * value
            sum_b += b[column] * value
            sum_c += c[column] * value
            sum_d += d[column] * value
        total += 2.0 * (sum_a * u + sum_b * v + sum_c * w + sum_d * z)
    return total


@inline
def _dense_quadratic(inverse: Vector, values: Vector, size: int) -> float:
    sums, diagonal, start = filled(0.0), 0.0, 0
    for row in range(size):
        value = values[row]
        sums = sums + _products(inverse, start, values, row) * value
        diagonal += inverse[start + row] * value * value
        start += row + 1
    return float(2.0 * total_of(sums) + diagonal)


@inline
def _products(triangle: Vector, start: int, values: Vector, count: int) -> Any:
    """Lanes that add up to the dot product of `count` entries with as many values."""
    whole = count & -DOUBLES
    rest = count - whole
    sums = load_first(triangle, start + whole, rest) * load_first(values, whole, rest)
    for at in range(0, whole, DOUBLES):
        sums = sums + load(triangle, start + at) * load(values, at)
    return sums


@inline
def _add_scaled(out: Vector, to: int, source: Vector, start: int, count: int, by: float) -> None:
    whole = count & -DOUBLES
    for at in range(0, whole, DOUBLES):
        store(out, to + at, load(out, to + at) + load(source, start + at) * by)
    for at in range(np.uint64(whole), np.uint64(count)):
        out[np.uint64(to) + at] += source[np.uint64(start) + at] * by


@inline
def multiply(inverse: Vector, x: Point, out: Vector) -> None:
    """out = A⁻¹x."""
    dense, count, start = x.is_dense(), 0, 0
    for index in range(len(out)):
        if dense:
            out[index] = total_of(_products(inverse, start, x.values, count))
        else:
            out[index] = _row_times(inverse[start:], x, count, False)
        if count < x.size[0] and x.columns[count] == index:
            _add_scaled(out, 0, inverse, start, index + 1, x.values[count])
            count += 1
        start += index + 1


@inline
def subtract_outer(triangle: Vector, u: Vector, scale: float) -> None:
    """triangle −= scale·uuᵀ, over the rows that u covers."""
    start = 0
    for index in range(len(u)):
        factor = scale * u[index]
        if factor != 0.0:
            _add_scaled(triangle, start, u, 0, index + 1, -factor)
        start += index + 1


@inline
def root_times(root: Vector, x: Point, out: Vector) -> None:
    """out = Mx, whose squared length is xᵀA⁻¹x."""
    dense = x.is_dense()
    count = 0
    for index in range(len(out)):
        if count < x.size[0] and x.columns[count] == index:
            count += 1
        out[index] = _row_times(row_of(root, index), x, count, dense)


@inline
def add_to_root(root: Vector, projected: Vector, out: Vector) -> float:
    """Add xxᵀ to A, given Mx, by plane rotations (Carlson, 1973).

    Returns 1 + xᵀA⁻¹x and leaves A⁻¹x in `out`, both as they were before.
    """
    before = 1.0
    for index in range(len(out)):
        out[index] = 0.0
        value = projected[index]
        if value == 0.0:
            continue
        after = before + value * value
        keep, pull = math.sqrt(before / after), value / (math.sqrt(before) * math.sqrt(after))
        row = row_of(root, index)
        for column in range(index + 1):
            entry = row[column]
            row[column] = keep * entry - pull * out[column]
            out[column] += value * entry
        before = after
    return before


@inline
def take_root(triangle: Vector, width: int) -> None:
    """Turn A⁻¹ into its root in place: Cholesky's method, from the last row up."""
    for index in range(width - 1, -1, -1):
        row = row_of(triangle, index)
        # Rounding can leave nothing of a direction that is known almost exactly.
        scale = 1.0 / math.sqrt(row[index]) if row[index] > 0.0 else 0.0
        for column in range(index + 1):
            row[column] *= scale
        subtract_outer(triangle, row[:index], 1.0)


@inline
def marginalise(triangle: Vector, rooted: bool, column: int, width: int) -> None:
    """Zero one feature's row and column, and leave the others' part of A⁻¹ as it is."""
    for index in range(column + 1, width):
        row_of(triangle, index)[column] = 0.0
    dropped = row_of(triangle, column)
    # A root's row also counts towards earlier features, so rotate it into their rows.
    for index in range(column - 1 if rooted else -1, -1, -1):
        if dropped[index] == 0.0:
            continue
        row = row_of(triangle, index)
        length = math.hypot(row[index], dropped[index])
        cosine, sine = row[index] / length, dropped[index] / length
        for place in range(index + 1):
            kept, other = row[place], dropped[place]
            row[place], dropped[place] = cosine * kept + sine * other, cosine * other - sine * kept
    for place in range(column + 1):
        dropped[place] = 0.0
