"""Ways to cut the sample into cells: by time, by a column, by the outlook."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from bandits.arrays import Indices, Matrix, Offsets, Vector
from bandits.jit import bare_kernel
from replay.diagnostics.columns import Column
from replay.diagnostics.rows import Rows
from replay.logs.reading import quoted

_PERIODS, _BINS, _MAX_CATEGORIES = 32, 16, 256
_FOR_QUANTILES = 2048  # values
_FOLDS = 8
_PRIOR_EVENTS = 50  # a cell's mean reward is shrunk as if so many had the overall mean


@dataclass(frozen=True)
class Slicing:
    cells: Indices  # of each row
    count: int
    where: Callable[[int, int], str]  # the cells from one up to another, as 'where "x" is "y"'
    ordered: bool = False  # so that neighbouring cells are tested together too
    column: Column | None = None
    rows: Offsets | None = None  # None: all of them
    is_time: bool = False

    @property
    def spans(self) -> tuple[Offsets, Offsets]:
        """Where each run of cells to test starts and stops. The single cells come first."""
        return _spans(self.count, self.ordered)


@cache
def _spans(count: int, ordered: bool) -> tuple[Offsets, Offsets]:
    lengths = [1 << power for power in range(max(count - 1, 1).bit_length() if ordered else 1)]
    spans = [(at, min(at + length, count)) for length in lengths for at in range(0, count, length)]
    starts, stops = np.array(list(dict.fromkeys(spans))).T
    return starts, stops


def by_time(rows: Rows, time_column: str | None) -> Slicing:
    times = rows.places.astype(np.float64) if rows.times is None else rows.times
    cells, edges = binned(times, _PERIODS)
    shares = np.append(0, np.bincount(cells, minlength=len(edges) + 1).cumsum()) / len(rows)
    log = "the log" if rows.times is None else f"the log by {quoted(time_column or 'time')}"

    def where(start: int, stop: int) -> str:
        if start == 0 or stop == len(edges) + 1:
            end = "first" if start == 0 else "last"
            return f"in the {end} {shares[stop] - shares[start]:.0%} of {log}"
        return f"from {shares[start]:.0%} to {shares[stop]:.0%} of the way through {log}"

    return Slicing(cells, len(edges) + 1, where, True, is_time=True)


def by_column(column: Column) -> Slicing:
    if column.texts is not None and not (column.is_time and len(column.texts) > _PERIODS):
        return _by_text(column, column.texts)
    name, texts = quoted(column.name), column.texts
    cells, edges = binned(column.values, _PERIODS if column.is_time else _BINS)
    gaps = column.rows is None and not column.is_full
    if gaps:
        cells[np.isnan(column.values)] = len(edges) + 1

    def where(start: int, stop: int) -> str:
        found = column.values[(cells >= start) & (cells < stop)]
        known = found[~np.isnan(found)]
        if not len(known):
            return f"where {name} is empty"
        ends = [
            f"{value:.6g}" if texts is None else quoted(texts[int(value)])
            for value in dict.fromkeys([known.min(), known.max()])
        ]
        return f"where {name} is {' to '.join(ends)}{' or empty' * (len(known) < len(found))}"

    return Slicing(cells, len(edges) + 1 + gaps, where, True, column, column.rows, column.is_time)


def _by_text(column: Column, texts: Sequence[str]) -> Slicing:
    """The commonest texts have a cell each. Gaps have the next, and all other texts the last."""
    places = np.where(np.isnan(column.values), len(texts), column.values).astype(np.int64)
    sizes = np.bincount(places, minlength=len(texts) + 1)
    common = np.sort(np.argsort(-sizes, kind="stable")[:_MAX_CATEGORIES])
    common = common[sizes[common] > 0]
    cell_of = np.full(len(sizes), len(common), np.int32)
    cell_of[common] = np.arange(len(common))

    def where(cell: int, _: int) -> str:
        if cell == len(common):
            return f"where {quoted(column.name)} has a rare value"
        text = "empty" if common[cell] == len(texts) else quoted(texts[int(common[cell])])
        return f"where {quoted(column.name)} is {text}"

    count = len(common) + bool(sizes[common].sum() < len(places))
    return Slicing(cell_of[places], count, where, column=column, is_time=column.is_time)


def binned(values: Vector, most: int) -> tuple[Indices, Vector]:
    """Bins of about equal size, and the greatest value of each but the last."""
    some = values[:: max(len(values) // _FOR_QUANTILES, 1) | 1]
    if len(some) and some[0] == some[-1] and values.min() == values.max():
        return np.zeros(len(values), np.int32), np.empty(0)
    some = np.sort(some[~np.isnan(some)])
    edges = np.unique(some[np.arange(1, most) * (len(some) - 1) // most]) if len(some) else some
    if len(edges) and edges[-1] == some[-1]:  # A common top value gets a bin of its own.
        below = some[some < some[-1]][-1:]
        edges = np.union1d(edges[:-1], below)
    cells = np.zeros(len(values), np.int32)
    _bin(np.require(values, np.float64, ["C", "W"]), edges, cells)
    return cells, edges


def by_outlook(rows: Rows, slicings: Sequence[Slicing]) -> Slicing:
    """By the reward that time and context foretell, whatever the arm.

    Small tilts in many columns add up along this one, and only a tilt along it biases an arm's
    mean. A row's outlook comes from the other folds of the rows, so its own reward has no part.
    """
    outlook = np.zeros(len(rows))
    folds = (rows.places ^ rows.places >> 3).astype(np.int32) % _FOLDS
    weights = rows.mass / np.mean(rows.mass)
    residuals = rows.rewards - np.average(rows.rewards, weights=weights)
    residuals -= (rows.by_arm(weights * residuals) / (rows.by_arm(weights) + 1))[rows.shown]
    everyone, noise = np.arange(len(rows)), float(np.mean((weights * residuals) ** 2))
    for each in slicings:
        some, table = (
            everyone if each.rows is None else each.rows,
            np.zeros((2, _FOLDS, each.count)),
        )
        _add_by_fold(some, each.cells, folds, weights, residuals, table)
        _foretell(some, each.cells, folds, _effects(table, noise, each.ordered), outlook)
    cells, edges = binned(outlook, 6)

    def where(start: int, _: int) -> str:
        side = "low" if 2 * start <= len(edges) else "high"
        return f"where time and context foretell a {side} reward"

    return Slicing(cells, len(edges) + 1, where, True)


def _effects(table: Matrix, noise: float, ordered: bool) -> Matrix:
    """By fold and cell: a trend, and what else stands out of the noise, in the other folds."""
    totals, sizes = table.sum(axis=1, keepdims=True) - table
    count = table.shape[2]
    trend: Matrix = np.zeros_like(totals)
    if ordered and count > 2:
        places = np.arange(count) - (count - 1) / 2
        trend = np.outer(totals @ places / (sizes @ places**2 + _PRIOR_EVENTS), places)
    rest = totals - trend * sizes
    squares = np.sum(rest**2 / (sizes + 1), axis=1, keepdims=True)
    kept = 1 - count * noise / np.maximum(
        squares, count * noise + 1e-300
    )  # as James and Stein shrink
    effects: Matrix = trend + kept * rest / (sizes + _PRIOR_EVENTS)
    return effects


@bare_kernel
def _bin(values: Vector, edges: Vector, cells: Indices) -> None:
    for edge in edges:
        for row in range(len(values)):
            cells[row] += values[row] > edge


@bare_kernel
def _add_by_fold(
    rows: Offsets, cells: Indices, folds: Indices, weights: Vector, residuals: Vector, table: Matrix
) -> None:
    for place, row in enumerate(rows):
        table[0, folds[row], cells[place]] += weights[row] * residuals[row]
        table[1, folds[row], cells[place]] += weights[row]


@bare_kernel
def _foretell(
    rows: Offsets, cells: Indices, folds: Indices, effects: Matrix, outlook: Vector
) -> None:
    for place, row in enumerate(rows):
        outlook[row] += effects[folds[row], cells[place]]
