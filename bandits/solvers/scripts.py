"""A `Walk` over narrow features, laid out once for every x, since its draws last until a lesson.

Each step is linear in x. With σ for the walk's `shrink`, what it returns is therefore

    first·Σⱼ xⱼ²/diag(A)ⱼ + second·‖x‖² − Σₖ (uₖᵀx)(gₖᵀx).

uₖᵀx is the pull that step k would have, were it the first to pull. gₖᵀx is what a unit of that
takes off the result, directly and through the later steps. A *script* holds u and g: 2τ′ numbers
a feature. A score reads only the features that x has, and no step waits for another.
"""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Matrix, Offsets, Vector
from bandits.jit import index_at, inline
from bandits.jit.vectors import DOUBLES, aligned_zeros, filled, load, store
from bandits.point import Point
from bandits.solvers.rows import DENSE, Rows
from bandits.solvers.walk import LEAST_SCALE, Walk, row_at

_WIDEST_SCRIPT, _LONGEST_SCRIPT, _MOST_SCRIPTS = 256, 128, 96
_MOST_SLOTS_WITH_SCRIPTS = 800  # With more, a pool could outgrow the scripts, and none be reused.


class Scripts(NamedTuple):
    """Working space. Slot s keeps its script at s modulo their number, until another needs it."""

    owners: Offsets  # a slot, or -1
    terms: Matrix  # by script: `first`, `second`, and the λ that it is for
    tables: Matrix  # by script and column: a line of u and a line of g in turn, each by step
    drawn: Offsets  # the row of each step
    units: Matrix  # a line with a 1 in each lane, and one of zeros
    by_step: Matrix  # σᵏ; the share of x in φ; the weight of the step's estimate in the result
    sums: Vector  # one line

    @classmethod
    def create(cls, slots: int, width: int, steps: int) -> "Scripts":
        fits = width <= _WIDEST_SCRIPT and steps <= _LONGEST_SCRIPT
        count = min(slots, _MOST_SCRIPTS) if fits and slots <= _MOST_SLOTS_WITH_SCRIPTS else 0
        steps = -(-steps // DOUBLES) * DOUBLES if count else 0
        return cls(
            np.full(count, -1),
            np.zeros((count, 3)),
            aligned_zeros(count, width, 2 * steps),
            np.zeros(steps, np.int64),
            np.eye(DOUBLES + 1, DOUBLES),
            aligned_zeros(3, steps),
            aligned_zeros(DOUBLES),
        )


@inline
def discard_script(scripts: Scripts, slot: int) -> None:
    if len(scripts.owners):
        scripts.owners[slot % len(scripts.owners)] = -1


@inline
def follow_script(scripts: Scripts, rows: Rows, slot: int, walk: Walk, x: Point) -> float:
    """What `step_through` gives, but for rounding. There must be scripts."""
    place = slot % len(scripts.owners)
    terms, table, sums = scripts.terms[place], scripts.tables[place], scripts.sums
    if scripts.owners[place] != slot or terms[2] != walk.ridge:
        _prepare_steps(scripts, terms, walk)
        for first in range(0, walk.steps, DOUBLES):
            _trace_effects(scripts, table, rows, walk, first)
            _lay_out_pulls(scripts, table, rows, walk, first)
        scripts.owners[place] = slot
    result, products = 0.0, filled(0.0)
    for entry in range(x.size[0]):
        column, value = index_at(x.columns, entry), x.values[entry]
        result += value * value * (terms[0] / (walk.ridge + walk.diagonal[column]) + terms[1])
    for at in range(0, table.shape[1], 2 * DOUBLES):
        pulls = effects = filled(0.0)
        for entry in range(x.size[0]):
            its, value = x.columns[entry] * table.shape[1] + at, x.values[entry]
            pulls = pulls + load(table, its) * value
            effects = effects + load(table, its + DOUBLES) * value
        products = products + pulls * effects
    store(sums, 0, products)
    for lane in range(DOUBLES):
        result -= sums[lane]
    return float(result)


@inline
def _prepare_steps(scripts: Scripts, terms: Vector, walk: Walk) -> None:
    powers, alongs, weights = scripts.by_step[0], scripts.by_step[1], scripts.by_step[2]
    power, along, weight, total, half = 1.0, 0.0, 0.0, 0.0, walk.steps // 2
    for step in range(walk.steps):
        powers[step], alongs[step], scripts.drawn[step] = power, along, row_at(walk, step)
        power, along = walk.shrink * power, walk.shrink * along + walk.push
    for step in range(walk.steps - 1, -1, -1):
        weight = walk.shrink * weight + (step >= half) / (walk.steps - half)
        weights[step] = weight
        total += weight
    terms[0], terms[1], terms[2] = walk.shrink * weight, walk.push * total, walk.ridge


@inline
def _entry(rows: Rows, row: int, entry: int) -> tuple[int, float]:
    first = rows.column_starts[row]
    column = entry if first == DENSE else int(rows.columns[np.uint64(first + entry)])
    return column, np.float64(rows.values[np.uint64(rows.starts[row] + entry)])


@inline
def _trace_effects(scripts: Scripts, table: Matrix, rows: Rows, walk: Walk, first: int) -> None:
    """Find g for a line of steps, by following a unit pull at each of them to the walk's end.

    Meanwhile, u's place holds what these pulls have taken off φ, divided by `scale`.
    """
    stride, taken, effects = table.shape[1], 2 * first, 2 * first + DOUBLES
    for at in range(0, table.size, stride):
        store(table, at + taken, filled(0.0))
        store(table, at + effects, filled(0.0))
    scale = 1.0
    for step in range(first, walk.steps):
        row = scripts.drawn[step]
        # Two sums, so that each waits for half as many additions.
        fits = others = filled(0.0)
        for entry in range(rows.sizes[row]):
            column, value = _entry(rows, row, entry)
            fits, others = others, fits + load(table, column * stride + taken) * value
        unit = load(scripts.units, min(step - first, DOUBLES) * DOUBLES)
        pulls = unit + (fits + others) * (-walk.size * scale)
        scale *= walk.shrink
        if scale < LEAST_SCALE:
            for at in range(taken, table.size, stride):
                store(table, at, load(table, at) * scale)
            scale = 1.0
        moves, weighed = pulls * (1.0 / scale), pulls * scripts.by_step[2, step]
        for entry in range(rows.sizes[row]):
            column, value = _entry(rows, row, entry)
            at = column * stride
            store(table, at + taken, load(table, at + taken) + moves * value)
            store(table, at + effects, load(table, at + effects) + weighed * value)


@inline
def _lay_out_pulls(scripts: Scripts, table: Matrix, rows: Rows, walk: Walk, first: int) -> None:
    """Find u for a line of steps."""
    for at in range(2 * first, table.size, table.shape[1]):
        store(table, at, filled(0.0))
    for step in range(first, min(first + DOUBLES, walk.steps)):
        row, power, along = scripts.drawn[step], scripts.by_step[0, step], scripts.by_step[1, step]
        for entry in range(rows.sizes[row]):
            column, value = _entry(rows, row, entry)
            share = along + power / (walk.ridge + walk.diagonal[column])
            table[column, first + step] += walk.size * share * value
