"""A `Walk` over narrow features, taken once for every x, since its draws last until a lesson.

Each step is linear in x, so what the walk returns is xᵀQx. Column j of Q is the mean φ of the walk
from the j-th unit vector. A *script* is Q made symmetric, which is then read as an exact A⁻¹ is.
"""

from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Matrix, Offsets, Vector
from bandits.jit import inline
from bandits.jit.vectors import DOUBLES, aligned_zeros, load, store
from bandits.point import Point
from bandits.solvers.rows import DENSE, Rows
from bandits.solvers.triangle import quadratic
from bandits.solvers.walk import LEAST_SCALE, Walk, row_at

_WIDEST_SCRIPT, _LONGEST_SCRIPT, _MOST_SCRIPTS = 256, 128, 96
_MOST_SLOTS_WITH_SCRIPTS = 800  # With more, a pool could outgrow the scripts, and none be reused.
_WIDEST_DENSE = 64  # A wider dense x walks too quickly for a script to pay.
_LANES = 2 * DOUBLES  # walks that are taken at once; more would not fit the nearest cache


class Scripts(NamedTuple):
    """Working space. Slot s keeps its script at s modulo their number, until another needs it."""

    owners: Offsets  # a slot, or -1
    ridges: Vector  # by script: the λ that it is for
    triangles: Matrix  # by script
    drawn: Offsets  # the row of each step
    weights: Vector  # by step: the share of a change to φ that the mean φ gets
    phi: Matrix  # by column and lane; divided by a scale, so that a step touches only its row
    mean: Matrix
    zeros: Vector  # by lane

    @classmethod
    def create(cls, slots: int, width: int, steps: int) -> "Scripts":
        fits = width <= _WIDEST_SCRIPT and steps <= _LONGEST_SCRIPT
        count = min(slots, _MOST_SCRIPTS) if fits and slots <= _MOST_SLOTS_WITH_SCRIPTS else 0
        width, steps = (width, steps) if count else (0, 0)
        padded = -(-width // _LANES) * _LANES
        return cls(
            np.full(count, -1),
            np.zeros(count),
            np.zeros((count, width * (width + 1) // 2)),
            np.zeros(steps, np.int64),
            np.zeros(steps),
            aligned_zeros(padded, _LANES),
            aligned_zeros(padded, _LANES),
            np.zeros(_LANES),
        )


class _Row(NamedTuple):
    """Where a row is. Looked up in `Rows`, that would be read again after every store."""

    size: int
    columns: int
    values: int


@inline
def suits_a_script(scripts: Scripts, x: Point) -> bool:
    return len(scripts.owners) > 0 and not (x.size[0] > _WIDEST_DENSE and x.is_dense())


@inline
def discard_script(scripts: Scripts, slot: int) -> None:
    if len(scripts.owners):
        scripts.owners[slot % len(scripts.owners)] = -1


@inline
def follow_script(scripts: Scripts, rows: Rows, slot: int, walk: Walk, x: Point) -> float:
    """What `step_through` gives, but for rounding."""
    place = slot % len(scripts.owners)
    triangle = scripts.triangles[place]
    if scripts.owners[place] != slot or scripts.ridges[place] != walk.ridge:
        weight, half = 0.0, walk.steps // 2
        for step in range(walk.steps - 1, -1, -1):
            weight = walk.shrink * weight + (step >= half) / (walk.steps - half)
            scripts.weights[step], scripts.drawn[step] = weight, row_at(walk, step)
        for first in range(0, len(walk.diagonal), _LANES):
            _walk_lanes(scripts, rows, walk, first)
            _fold(scripts.mean, first, len(walk.diagonal), triangle)
        scripts.owners[place], scripts.ridges[place] = slot, walk.ridge
    return quadratic(triangle, x)


@inline
def _walk_lanes(scripts: Scripts, rows: Rows, walk: Walk, first: int) -> None:
    """Leave in `mean` the columns of Q from `first` on."""
    phi, mean, zeros = scripts.phi, scripts.mean, load(scripts.zeros, 0, _LANES)
    scale, half, pushed = 1.0, walk.steps // 2, 0.0
    own = phi[first : first + _LANES]  # Its diagonal is where each walk's x is 1.
    for at in range(0, phi.size, _LANES):
        store(phi, at, zeros)
    for lane in range(min(_LANES, len(walk.diagonal) - first)):
        own[lane, lane] = 1.0 / (walk.ridge + walk.diagonal[first + lane])
    for step in range(walk.steps):
        weight, row = scripts.weights[step], _row(rows, scripts.drawn[step])
        if step == half:  # Until now, only where φ ends up has mattered.
            _scaled(phi, scale * walk.shrink * weight, mean)
        pulls = _fits(rows, row, phi, zeros) * (-walk.size * scale)
        scale *= walk.shrink
        if scale < LEAST_SCALE:
            _scaled(phi, scale, phi)
            scale = 1.0
        _add(rows, row, pulls * (1.0 / scale), phi)
        for lane in range(_LANES):
            own[lane, lane] += walk.push / scale
        if step >= half:
            _add(rows, row, pulls * weight, mean)
            pushed += walk.push * weight
    for lane in range(_LANES):
        mean[first + lane, lane] += pushed


@inline
def _row(rows: Rows, row: int) -> _Row:
    return _Row(rows.sizes[row], rows.column_starts[row], rows.starts[row])


@inline
def _entry(rows: Rows, row: _Row, entry: int) -> tuple[int, float]:
    """Where its column's lanes start, and its value."""
    column = entry if row.columns == DENSE else int(rows.columns[np.uint64(row.columns + entry)])
    return column * _LANES, np.float64(rows.values[np.uint64(row.values + entry)])


@inline
def _fits(rows: Rows, row: _Row, phi: Matrix, zeros: Any) -> Any:
    fits = others = zeros  # Two sums, so that each waits for half as many additions.
    for entry in range(row.size):
        at, value = _entry(rows, row, entry)
        fits, others = others, fits + load(phi, at, _LANES) * value
    return fits + others


@inline
def _add(rows: Rows, row: _Row, moves: Any, table: Matrix) -> None:
    for entry in range(row.size):
        at, value = _entry(rows, row, entry)
        store(table, at, load(table, at, _LANES) + moves * value)


@inline
def _scaled(table: Matrix, by: float, out: Matrix) -> None:
    for at in range(0, table.size, _LANES):
        store(out, at, load(table, at, _LANES) * by)


@inline
def _fold(columns: Matrix, first: int, width: int, triangle: Vector) -> None:
    """Put these columns of Q into (Q + Qᵀ)/2, which already has those before them."""
    for column in range(first, min(first + _LANES, width)):
        lane, start = np.uint64(column - first), np.uint64(column * (column + 1) // 2)
        for row in range(np.uint64(column)):
            triangle[start + row] += 0.5 * columns[row, lane]
        triangle[start + np.uint64(column)] = columns[column, lane]
        for below in range(column + 1, width):
            at = np.uint64(below * (below + 1) // 2 + column)
            triangle[at] = 0.5 * columns[np.uint64(below), lane]
