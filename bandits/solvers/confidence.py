"""φ ≈ A⁻¹x by SGD: τ′ steps φ ← φ + γ(x/n − (φᵀxᵢ)xᵢ − (λ/n)φ), from φ = x/diag(A).

From 0, φ would barely move along rare features in a hundred steps. Each step draws an observation
xᵢ, and needs only the *pull* γφᵀxᵢ and the *overlap* xᵀxᵢ. There are two ways to the same figures.
Wide features are stepped through. For narrow ones, the draws, which change only at a lesson, are
laid out once in a `Script`, from which any x gets its figures on vector instructions.
"""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Indices, Matrix, Offsets, Vector
from bandits.jit import index_at, inline
from bandits.jit.vectors import DOUBLES, aligned_zeros, load, store
from bandits.point import Point
from bandits.solvers.reservoir import GROUP
from bandits.solvers.rows import DENSE, Rows, add
from bandits.solvers.sgd import drawn

_LEAST_SCALE = 1e-100
_WIDEST_SCRIPT, _LONGEST_SCRIPT, _MOST_SCRIPTS = 256, 128, 96
_MOST_SLOTS_WITH_SCRIPTS = 800  # With more, a pool could outgrow the scripts, and none be reused.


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


class Scripts(NamedTuple):
    """Working space. Slot s keeps its script at s modulo their number, until another needs it."""

    owners: Offsets  # a slot, or -1
    drawn: Matrix  # by script, column and step: xᵢ
    products: Matrix  # by script and two steps: xᵢᵀxⱼ
    overlaps: Vector  # by step, for the x in hand
    fits: Vector
    x: Vector  # by column; zero between calls, as is `rest`
    rest: Vector

    @classmethod
    def create(cls, slots: int, width: int, steps: int) -> "Scripts":
        fits = width <= _WIDEST_SCRIPT and steps <= _LONGEST_SCRIPT
        count = min(slots, _MOST_SCRIPTS) if fits and slots <= _MOST_SLOTS_WITH_SCRIPTS else 0
        steps = -(-steps // DOUBLES) * DOUBLES if count else 0
        return cls(
            np.full(count, -1),
            aligned_zeros(count, width, steps),
            aligned_zeros(count, steps, steps),
            *(aligned_zeros(length) for length in (steps, steps, width, width)),
        )


@inline
def discard_script(scripts: Scripts, slot: int) -> None:
    if len(scripts.owners):
        scripts.owners[slot % len(scripts.owners)] = -1


@inline
def confidence(scripts: Scripts, rows: Rows, slot: int, walk: Walk, x: Point) -> float:
    """φᵀx, averaged over the last half of the steps."""
    scripted, square, estimate = len(scripts.owners) > 0, x.seen_square(), 0.0
    place = slot % max(len(scripts.owners), 1)
    for entry in range(x.size[0]):
        column, value = index_at(x.columns, entry), x.values[entry]
        scripts.x[column] = value
        scripts.rest[column] = value / (walk.ridge + walk.diagonal[column])
        estimate += value * scripts.rest[column]
    if scripted:
        if scripts.owners[place] != slot:
            _write_script(scripts, place, rows, walk)
            scripts.owners[place] = slot
        _read_script(scripts, place, x)
    # φ = along·x + scale·rest, so that a step touches only the drawn row's columns. A script keeps
    # the products of `rest` with the rows still to come, in place of `rest` itself.
    rest = scripts.fits if scripted else scripts.rest
    along, scale, total, row = 0.0, 1.0, 0.0, 0
    for step in range(walk.steps):
        if scripted:
            overlap, fit = scripts.overlaps[step], rest[step]
        else:
            row = walk.members[drawn(walk.key, step, len(walk.members))]
            overlap, fit = _two_dots(rows, row, scripts.x, rest)
        pull = walk.size * (along * overlap + scale * fit)
        along, scale = walk.shrink * along + walk.push, walk.shrink * scale
        if scale < _LEAST_SCALE:
            for index in range(len(rest)):
                rest[index] *= scale
            scale = 1.0
        move = -pull * (1.0 / scale)
        if scripted:
            _add_from(rest, move, scripts.products[place, step], step)
        else:
            add(rows, row, move, rest)
        estimate = walk.shrink * estimate + walk.push * square - pull * overlap
        if step >= walk.steps // 2:
            total += estimate
    for index in range(len(scripts.x)):
        scripts.x[index] = scripts.rest[index] = 0.0
    return total / (walk.steps - walk.steps // 2)


@inline
def _add_from(target: Vector, factor: float, source: Vector, step: int) -> None:
    """target += factor·source, at least after `step`."""
    for at in range((step + 1) & -DOUBLES, len(target), DOUBLES):
        store(target, at, load(target, at) + load(source, at) * factor)


@inline
def _write_script(scripts: Scripts, place: int, rows: Rows, walk: Walk) -> None:
    table = scripts.drawn[place]
    for column in range(len(table)):
        for step in range(walk.steps):
            table[column, step] = 0.0
    # From the last step back, so that the table already holds every later one.
    for step in range(walk.steps - 1, -1, -1):
        row = walk.members[drawn(walk.key, step, len(walk.members))]
        products = scripts.products[place, step]
        for later in range(walk.steps):
            products[later] = 0.0
        first = rows.column_starts[row]
        for entry in range(rows.sizes[row]):
            column = entry if first == DENSE else rows.columns[first + entry]
            value = np.float64(rows.values[rows.starts[row] + entry])
            _add_from(products, value, table[column], step)
            table[column, step] += value


@inline
def _read_script(scripts: Scripts, place: int, x: Point) -> None:
    overlaps, fits = scripts.overlaps, scripts.fits
    for step in range(len(fits)):
        overlaps[step] = fits[step] = 0.0
    for entry in range(x.size[0]):
        column = x.columns[entry]
        _add_from(overlaps, scripts.x[column], scripts.drawn[place, column], -1)
        _add_from(fits, scripts.rest[column], scripts.drawn[place, column], -1)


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
