"""Cuts by several columns at once. A rule on them may leave each one balanced alone."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from replay.diagnostics.balance import critical
from replay.diagnostics.rows import Rows
from replay.diagnostics.slicings import Slicing
from replay.logs.reading import quoted

_MAX_PAIRED, _MAX_SIDES, _MAX_CELLS = 6, 8, 64
_MAX_SCREENED, _SCREENED_ROWS, _GROUPS = 48, 16_384, 8
_ALPHA = 0.0002  # that the screen of all pairs lets one through by chance


def combined(rows: Rows, slicings: Sequence[Slicing]) -> Iterator[Slicing]:
    coarse = [_coarse(each, len(rows)) for each in _few(slicings, len(rows))]
    for first, second in itertools.combinations(coarse[:_MAX_PAIRED], 2):
        yield _crossed(first, second)
    sizes = np.cumprod([each.count for each in coarse[:_MAX_PAIRED]])
    if (several := np.count_nonzero(sizes <= _MAX_CELLS)) > 2:
        yield functools.reduce(_crossed, coarse[:several])
    if len(coarse) > _MAX_PAIRED:
        yield from _screened(rows, [each for each in coarse if each.count == 2])


def _screened(rows: Rows, halves: Sequence[Slicing]) -> Iterator[Slicing]:
    """Of all pairs, the one whose product goes most with an arm, if that is beyond chance."""
    if len(halves) < 2:
        return
    some = slice(None, None, -(-len(rows) // _SCREENED_ROWS))
    signs = np.array([each.cells[some] for each in halves], np.float32)
    signs -= signs.mean(axis=1, keepdims=True)
    groups, weights = rows.shown[some] % _GROUPS, (rows.mass * rows.own_odds)[some]
    parts = [(signs[:, groups == each], weights[groups == each]) for each in np.unique(groups)]
    # By group and pair: the mean product, and its variance.
    means = np.array([(own * (w / w.sum())) @ own.T for own, w in parts])
    spreads = np.array([(own**2 * (w / w.sum()) ** 2) @ own.T**2 for own, w in parts])
    variances = spreads * (1 - 2 / len(parts)) + spreads.mean(axis=0) / len(parts)
    errors = np.triu(np.abs(means - means.mean(axis=0)) / np.sqrt(variances.clip(1e-12)), 1)
    if errors.max() > critical(_ALPHA / errors.size):
        _, first, second = np.unravel_index(errors.argmax(), errors.shape)
        yield _crossed(halves[first], halves[second])


def _few(slicings: Sequence[Slicing], count: int) -> list[Slicing]:
    """Time, and then the columns with the fewest values, which rules are most often about."""

    def is_fit(each: Slicing) -> bool:
        if each.rows is not None:
            return len(each.rows) > count / 10
        return each.count > 1 and (each.ordered or each.count <= _MAX_SIDES)

    fit = sorted(filter(is_fit, slicings), key=lambda each: (not each.is_time, each.count))
    return fit[:_MAX_SCREENED]


def _coarse(slicing: Slicing, count: int) -> Slicing:
    if slicing.rows is not None:
        has = np.zeros(count, np.int32)
        has[slicing.rows] = 1
        name = quoted(slicing.column.name if slicing.column else "")
        return Slicing(has, 2, lambda cell, _: f"where {name} is {'not ' * cell}0")
    if not slicing.ordered:
        return slicing
    half = slicing.count // 2
    spans = (0, half), (half, slicing.count)
    cells = (slicing.cells >= half).astype(np.int32)
    return Slicing(cells, 2, lambda cell, _: slicing.where(*spans[cell]))


def _crossed(first: Slicing, second: Slicing) -> Slicing:
    def where(cell: int, _: int) -> str:
        one, other = divmod(cell, second.count)
        return f"{first.where(one, one + 1)} and {second.where(other, other + 1)}"

    return Slicing(first.cells * second.count + second.cells, first.count * second.count, where)
