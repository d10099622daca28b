"""Whether the last events' rewards have all come in."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bandits.arrays import Matrix, Vector
from replay.diagnostics.assumptions import Assumption, failed
from replay.diagnostics.balance import critical
from replay.diagnostics.rows import Rows, sums
from replay.diagnostics.slicings import binned

_PERIODS = 128
_TAILS = (2, 4, 8, 16, 32)  # periods
_MOST_ARMS = 8  # that are looked at one by one
_ALPHA = 0.001
_ARM_ALPHA = 0.01  # An arm has a second test to pass, against the others.
# A season moves all arms alike, and biases no comparison. So a fall that they share must be deeper.
_FALLEN, _ALL_FALLEN, _STILL_FALLING, _GONE = 0.6, 0.3, 0.75, 0.15
_STEEP = 0.45  # A steady delay leaves about a quarter.
_ALONE = 2.2  # standard errors by which an arm's fall exceeds the others'


class _Fall(NamedTuple):
    errors: float
    tail: float  # its share of the log
    rate: float
    before: float
    periods: int


def check_outcomes(rows: Rows) -> Assumption:
    """Rates are weighted, so that a logger which changes its arms does not change them."""
    times = rows.places.astype(np.float64) if rows.times is None else rows.times
    periods, edges = binned(times, _PERIODS)
    weights, rewarded = rows.mass * rows.odds, rows.rewards != 0
    if rewarded.all() or len(edges) < 7 or (rows.counts is not None and rows.times is None):
        text = "The log does not show whether rewards were still on their way at its end."
        return Assumption("outcomes", "untestable", text)
    squares = weights**2 if rows.counts is None else weights**2 / rows.counts
    arms = len(rows.arms) if 1 < len(rows.arms) <= _MOST_ARMS else 1
    cells = (periods * arms + rows.shown % arms) * 2 + rewarded
    shape = len(edges) + 1, arms, 2
    table = np.stack([sums(cells, each, math.prod(shape)) for each in (weights, squares)], axis=-1)
    table = table.reshape(*shape, 2)  # by period, arm, whether rewarded; Σw and Σw²
    shares = np.bincount(periods, minlength=len(table)) / len(rows)

    whole, singles = table.sum(axis=1), range(arms * (arms > 1))
    for arm in singles:
        for fall in sorted(_falls(table[:, arm], shares, _ARM_ALPHA / arms, _FALLEN), reverse=True):
            if _falls_alone(table[:, arm], whole - table[:, arm], fall.periods):
                events = f"events of {rows.arm(arm)}"
                return _failure(events, fall.tail, fall.rate, fall.before, "rewards are")
    for fall in sorted(_falls(whole, shares, _ALPHA, _ALL_FALLEN), reverse=True):
        return _failure("events", fall.tail, fall.rate, fall.before, "rewards are")
    # Where a row with no reward is written only when the wait is over, it is those that are late.
    for fall in sorted(_falls(whole[:, ::-1], shares, _ALPHA, _FALLEN), reverse=True):
        if fall.before > 0.7:
            return _failure("events", fall.tail, 1 - fall.rate, 1 - fall.before, "the others are")
    return Assumption("outcomes", "held", "Rewards do not die away at the end of the log.")


def _failure(events: str, tail: float, rate: float, before: float, late: str) -> Assumption:
    return failed(
        "outcomes",
        f"in its last {tail:.0%}, {rate:.2%} of {events} have a reward, against {before:.2%} "
        f"before, as if {late} still on their way; leave out the last events with --where",
    )


def _falls(table: Matrix, shares: Vector, alpha: float, depth: float) -> Iterator[_Fall]:
    """Ends of the log in which the rate dies away.

    A rate also moves with the hour and the season. So a fall has to be steep, to a level never
    seen before, and not a step to a new level that then holds.
    """
    counts = table[..., 0]
    for length in sorted({max(round(tail * len(table) / _PERIODS), 1) for tail in _TAILS}):
        tail, before = table[-length:].sum(axis=0), table[-4 * length : -length].sum(axis=0)
        rate, usual = _rate(tail[:, 0]), _rate(before[:, 0])
        if not rate < depth * usual:
            continue
        early, late = counts[-length : -(length // 2) or None], counts[-(length // 2 or 1) :]
        falling = _rate(late.sum(axis=0)) < _STILL_FALLING * _rate(early.sum(axis=0))
        earlier = counts[: -4 * length]
        lows = [
            _rate(earlier[at : at + length].sum(axis=0))
            for at in range(0, len(earlier) - length + 1, max(length // 2, 1))
        ]
        is_new = sum(low <= 1.25 * rate for low in lows) <= len(lows) / 10
        errors = _errors(tail, before)
        # A rate that dropped earlier, or drifts down, is not far below the one just before.
        just_before = _rate(counts[-2 * length : -length].sum(axis=0))
        is_new &= _rate(late.sum(axis=0)) < min(depth, _STEEP) * just_before
        # The shorter the end, the less it can bias, and the less of `alpha` it gets.
        limit = critical(alpha * length * _PERIODS / len(table) / sum(_TAILS))
        if errors > limit and is_new and (falling or rate < _GONE * usual):
            yield _Fall(errors, float(shares[-length:].sum()), rate, usual, length)


def _falls_alone(own: Matrix, others: Matrix, length: int) -> bool:
    """Whether the arm has less of the rewards at the end than it had before."""
    tail, before = (
        np.stack([others[part, 1].sum(axis=0), own[part, 1].sum(axis=0)])
        for part in (slice(-length, None), slice(-4 * length, -length))
    )
    return _rate(tail[:, 0]) < _rate(before[:, 0]) and _errors(tail, before) > _ALONE


def _rate(counts: Vector) -> float:
    return float(counts[1] / counts.sum()) if counts.sum() else math.nan


def _errors(tail: Matrix, before: Matrix) -> float:
    """The root of the deviance between two rates, each on its effective number of events."""
    sizes = [part[:, 0].sum() ** 2 / part[:, 1].sum() for part in (tail, before)]
    rates = [_rate(part[:, 0]) for part in (tail, before)]
    pooled = float(np.average(rates, weights=sizes))
    deviance = sum(
        2 * size * seen * math.log(seen / expected)
        for size, rate in zip(sizes, rates, strict=True)
        for seen, expected in ((rate, pooled), (1 - rate, 1 - pooled))
        if seen > 0 and expected > 0
    )
    return math.sqrt(max(deviance, 0.0))
