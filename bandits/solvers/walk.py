"""φ ≈ A⁻¹x by SGD: τ′ steps φ ← φ + γ(x/n − (φᵀxᵢ)xᵢ − (λ/n)φ), from φ = x/diag(A).

From 0, φ would barely move along rare features in a hundred steps. Each step draws an observation
xᵢ, and needs only the *pull* γφᵀxᵢ and the *overlap* xᵀxᵢ.
"""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Indices, Vector
from bandits.jit import index_at, inline, view
from bandits.jit.vectors import aligned_zeros
from bandits.point import Point
from bandits.solvers.reservoir import GROUP
from bandits.solvers.rows import DENSE, Rows, add
from bandits.solvers.sgd import drawn

LEAST_SCALE = 1e-100
_BLOCK = 3  # steps that share one pass over dense rows
_LEAST_SHRINK_IN_A_BLOCK = 1e-10  # The scale is not renewed within one.


class Walk(NamedTuple):
    """The steps of one regression."""

    members: Indices  # the rows to draw from
    key: int
    steps: int
    push: float  # γ/n
    size: float  # γ
    shrink: float  # 1 − γλ/n
    ridge: float
    diagonal: Vector  # Σx², by column


class Path(NamedTuple):
    """Working space, by column, which is zero between walks."""

    x: Vector
    rest: Vector

    @classmethod
    def create(cls, width: int) -> "Path":
        return cls(aligned_zeros(width), aligned_zeros(width))


class _Place(NamedTuple):
    """φ = along·x + scale·rest, so that a step touches only the drawn row's columns."""

    step: int
    along: float
    scale: float
    square: float  # ‖x‖²
    estimate: float  # φᵀx
    summed: float  # the estimates that count


@inline
def row_at(walk: Walk, step: int) -> int:
    return int(walk.members[drawn(walk.key, step, len(walk.members))])


@inline
def step_through(path: Path, rows: Rows, walk: Walk, x: Point) -> float:
    """φᵀx, averaged over the last half of the steps."""
    at = _Place(0, 0.0, 1.0, x.seen_square(), _start(path, walk, x), 0.0)
    touched = x.size[0]
    while at.step < walk.steps:
        row = row_at(walk, at.step)
        touched += rows.sizes[row]
        if _starts_block(rows, walk, at.step, rows.sizes[row]):
            at = _take_blocks(path, rows, walk, at)
        else:
            overlap, fit = _two_dots(rows, row, path.x, path.rest)
            at, pull = _take(walk, at, overlap, fit)
            at = _renewed(path, at)
            add(rows, row, -pull / at.scale, path.rest)
    _clear(path, rows, walk, x, touched)
    return at.summed / (walk.steps - walk.steps // 2)


@inline
def _start(path: Path, walk: Walk, x: Point) -> float:
    """Set φ to x/diag(A), and return φᵀx."""
    estimate = 0.0
    if x.is_dense():
        for place in range(x.size[0]):
            value = path.x[place] = x.values[place]
            share = path.rest[place] = value / (walk.ridge + walk.diagonal[place])
            estimate += value * share
    else:
        for place in range(x.size[0]):
            column = index_at(x.columns, place)
            value = path.x[column] = x.values[place]
            share = path.rest[column] = value / (walk.ridge + walk.diagonal[column])
            estimate += value * share
    return estimate


@inline
def _take(walk: Walk, at: _Place, overlap: float, fit: float) -> tuple[_Place, float]:
    """One step, from its row's products with x and `rest`. The pull is still to leave `rest`."""
    pull = walk.size * (at.along * overlap + at.scale * fit)
    estimate = walk.shrink * at.estimate + walk.push * at.square - pull * overlap
    summed = at.summed + (estimate if at.step >= walk.steps // 2 else 0.0)
    along, scale = walk.shrink * at.along + walk.push, walk.shrink * at.scale
    return _Place(at.step + 1, along, scale, at.square, estimate, summed), pull


@inline
def _renewed(path: Path, at: _Place) -> _Place:
    """The same φ, with a scale that is safe to divide by."""
    if at.scale >= LEAST_SCALE:
        return at
    for column in range(len(path.rest)):
        path.rest[column] *= at.scale
    return _Place(at.step, at.along, 1.0, at.square, at.estimate, at.summed)


@inline
def _starts_block(rows: Rows, walk: Walk, step: int, size: int) -> bool:
    """Whether the rows of a block of steps are all dense, and of this size."""
    if step + _BLOCK > walk.steps or walk.shrink < _LEAST_SHRINK_IN_A_BLOCK:
        return False
    for ahead in range(_BLOCK):
        row = row_at(walk, step + ahead)
        if rows.column_starts[row] != DENSE or rows.sizes[row] != size:
            return False
    return True


@view
def _values(rows: Rows, row: int) -> Vector:
    return rows.values[rows.starts[row] : rows.starts[row] + rows.sizes[row]]  # type: ignore


@inline
def _take_blocks(path: Path, rows: Rows, walk: Walk, at: _Place) -> _Place:
    """Three steps to a pass while they last, since wide rows cost more to load than to multiply.

    A pass takes the last block's pulls off `rest`, and multiplies the next block's rows. Their
    products with each other tell what each step would have done to the next one's fit.
    """
    first = second = third = _values(rows, row_at(walk, at.step))
    p = q = s = 0.0
    while at.scale >= LEAST_SCALE and _starts_block(rows, walk, at.step, len(first)):
        one = _values(rows, row_at(walk, at.step))
        two = _values(rows, row_at(walk, at.step + 1))
        three = _values(rows, row_at(walk, at.step + 2))
        ax = bx = cx = ar = br = cr = ab = ac = bc = 0.0
        for j in range(len(one)):
            r = path.rest[j] = path.rest[j] - p * first[j] - q * second[j] - s * third[j]
            a, b, c, x = np.float64(one[j]), np.float64(two[j]), np.float64(three[j]), path.x[j]
            ax, bx, cx = ax + a * x, bx + b * x, cx + c * x
            ar, br, cr = ar + a * r, br + b * r, cr + c * r
            ab, ac, bc = ab + a * b, ac + a * c, bc + b * c
        at, pull = _take(walk, at, ax, ar)
        p = pull / at.scale
        at, pull = _take(walk, at, bx, br - p * ab)
        q = pull / at.scale
        at, pull = _take(walk, at, cx, cr - p * ac - q * bc)
        s = pull / at.scale
        first, second, third = one, two, three
    for j in range(len(first)):
        path.rest[j] -= p * first[j] + q * second[j] + s * third[j]
    return _renewed(path, at)


@inline
def _clear(path: Path, rows: Rows, walk: Walk, x: Point, touched: int) -> None:
    if 4 * touched > len(path.x):
        for column in range(len(path.x)):
            path.x[column] = path.rest[column] = 0.0
        return
    for place in range(x.size[0]):
        path.x[index_at(x.columns, place)] = path.rest[index_at(x.columns, place)] = 0.0
    for step in range(walk.steps):
        row = row_at(walk, step)
        first = rows.column_starts[row]
        for entry in range(rows.sizes[row]):
            at = np.uint64(entry) if first == DENSE else index_at(rows.columns, first + entry)
            path.rest[at] = 0.0


@inline
def _two_dots(rows: Rows, row: int, first: Vector, second: Vector) -> tuple[float, float]:
    """A row's dot products with two vectors, in one pass over it."""
    values = rows.values[rows.starts[row] : rows.starts[row] + rows.sizes[row]]
    one = two = 0.0
    if rows.column_starts[row] == DENSE:
        for place in range(len(values)):
            one += values[place] * first[place]
            two += values[place] * second[place]
    else:
        columns = rows.columns[rows.column_starts[row] :]
        # Four at a time, so that each sum waits for a quarter as many additions.
        for place in range(0, len(values), GROUP):
            at = np.uint64(place)
            i, j = index_at(columns, place), index_at(columns, place + 1)
            k, m = index_at(columns, place + 2), index_at(columns, place + 3)
            a, b = values[at], values[at + np.uint64(1)]
            c, d = values[at + np.uint64(2)], values[at + np.uint64(3)]
            one += (a * first[i] + b * first[j]) + (c * first[k] + d * first[m])
            two += (a * second[i] + b * second[j]) + (c * second[k] + d * second[m])
    return one, two
