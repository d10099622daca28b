"""Looks for the true propensities in a column that was not named as such."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bandits.arrays import Vector
from replay.diagnostics.balance import MATERIALLY, Balance, critical
from replay.diagnostics.columns import Column
from replay.diagnostics.rows import Rows
from replay.diagnostics.slicings import Slicing, by_column
from replay.logs.reading import quoted
from replay.wording import listed

_ALPHA = 0.002  # of missing the right column, by each test
_MOST_NOISE = 0.25  # in the mean weight. Any column passes a test that has no power.
_LEAST_LOG, _LEAST_PERCENT = -30, 10
_MOST_GAPS = 0.05
_MOVED = 0.02  # the chance that an innocent column, having passed all else, seems to matter


class Overlooked(NamedTuple):
    column: Column
    of_arm: int | None  # the arm whose chance it is; None for the shown one
    formula: str | None  # how the propensity follows from the column, if it is not the column
    matters: bool  # weighting by it changes how the arms compare


def find_propensities(
    rows: Rows, columns: Sequence[Column], slicings: Sequence[Slicing]
) -> Overlooked | None:
    """A column by which every arm is shown as often as it should be, in every cell."""
    found = []
    for column, of_arm, formula, chances in _candidates(rows, columns):
        repaired = replace(rows, propensities=chances)
        if not _adds_up(rows, repaired):
            continue
        balance = Balance(repaired)
        cuts = [each for each in slicings if each.column is not column]
        cuts += [] if of_arm is None else [by_column(column)]
        if not (balance.in_total(_ALPHA) or balance.within(cuts, _ALPHA, MATERIALLY)):
            likelihood = float(rows.mass @ np.log(chances))
            matters = _matters(rows, repaired)
            found.append((likelihood, Overlooked(column, of_arm, formula, matters)))
    return max(found, key=lambda each: each[0])[1] if found else None


def _candidates(
    rows: Rows, columns: Sequence[Column]
) -> Iterator[tuple[Column, int | None, str | None, Vector]]:
    yield from _one_for_each_arm(rows, columns)
    for column in columns:
        if column.texts is not None or column.rows is not None:
            continue
        values = column.values
        if not column.is_full:
            gaps = np.isnan(values)
            if gaps.mean() > _MOST_GAPS or np.nanmax(values) > 1:
                continue
            values = np.where(gaps, 1 / rows.pool_sizes, values)
        low, high = values.min(), values.max()
        if 0 < low < 1 and high <= 1:
            yield column, None, None, values
            for arm in range(2 if len(rows.arms) == 2 and high < 1 else 0):
                yield column, arm, None, np.where(rows.shown == arm, values, 1 - values)
        if column.came_first or low == high:
            continue
        if low > _LEAST_LOG and high <= 0:
            yield column, None, "exp({})", np.exp(values)
        if low > 0 and _LEAST_PERCENT < high <= 100:
            yield column, None, "{} ÷ 100", values / 100
        # Any count that happens to average the number of arms would pass for an inverse.
        if low >= 1 and np.any(values[:256] % 1):
            yield column, None, "1 ÷ {}", 1 / values


def _one_for_each_arm(
    rows: Rows, columns: Sequence[Column]
) -> Iterator[tuple[Column, int | None, str | None, Vector]]:
    """An arm's own column is the one that foretells its showings with the least squared error."""
    if not 2 < len(rows.arms) <= len(columns):
        return
    shares = [each for each in columns if each.is_number and 0 <= each.values[0] <= 1]
    shares = [each for each in shares if each.values.min() >= 0 and each.values.max() <= 1]
    if len(shares) < len(rows.arms):
        return
    errors = [rows.mass @ e.values**2 - 2 * rows.by_arm(rows.mass * e.values) for e in shares]
    own = np.argmin(errors, axis=0)
    table = np.array([shares[each].values for each in own])
    if np.abs(table.sum(axis=0) - 1).max() < MATERIALLY:
        names = listed([quoted(shares[each].name) for each in own])
        formula = f"the shown arm's own among {names}".replace("{", "{{").replace("}", "}}")
        yield shares[own[0]], None, formula, table[rows.shown, np.arange(len(rows))].clip(1e-6)


def _adds_up(rows: Rows, repaired: Rows) -> bool:
    """True propensities give a mean weight of 1, and explain the arms better than any others."""
    weights = repaired.odds / rows.pool_sizes
    mean = np.average(weights, weights=rows.mass)
    noise = math.sqrt(np.sum((rows.mass * (weights - mean)) ** 2)) / rows.mass.sum()
    if noise > _MOST_NOISE or abs(mean - 1) > max(MATERIALLY, 4 * noise):
        return False
    gains = np.log(rows.odds / repaired.odds)
    return bool(rows.mass @ gains > 0 and np.average(gains**2, weights=rows.mass) > MATERIALLY**2)


def _matters(rows: Rows, repaired: Rows) -> bool:
    """Whether the arms' means move by different amounts, beyond chance."""
    shares, means = [], []
    for each in (rows, repaired):
        weights = each.mass * each.odds
        shares.append(weights / each.by_arm(weights)[each.shown])
        means.append(each.by_arm(shares[-1] * each.rewards))
    moves = means[1] - means[0]
    variances = rows.by_arm((shares[1] * repaired.residuals - shares[0] * rows.residuals) ** 2)
    known = (variances > 0) & (np.bincount(rows.shown, minlength=len(moves)) >= 30)
    if known.sum() < 2:
        return False
    moves, precisions = moves[known], 1 / variances[known]
    squares = precisions @ (moves - np.average(moves, weights=precisions)) ** 2
    # Wilson and Hilferty's approximation to a quantile of χ².
    free = len(moves) - 1
    return bool(squares > free * (1 - 2 / 9 / free + critical(_MOVED) * (2 / 9 / free) ** 0.5) ** 3)
