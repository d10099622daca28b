"""A confidence sequence: an interval that holds however often one looks at it.

It is the asymptotic one of Waudby-Smith and others, "Time-uniform central limit theory" (2024).
Users are hashed into groups, and each group counts as one draw, so memory stays flat.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from armchair.store.trials import Status

GROUPS = 1024
ENOUGH = 30
"""An interval needs this many groups on each side, and this many with a reward other than 0."""

_ALPHA = 0.05
_TIGHTEST_AT = 50_000
_RHO_SQUARED = (-2 * math.log(_ALPHA) + math.log(1 - 2 * math.log(_ALPHA))) / _TIGHTEST_AT
_ROUNDING = 1e-9

Sums = NDArray[np.float64]
"""Events and summed rewards, by side (the incumbent, then the challenger) and by group."""


class Comparison(NamedTuple):
    events: tuple[int, int]
    means: tuple[float | None, float | None]
    difference: float | None = None
    ci95: tuple[float, float] | None = None

    @property
    def status(self) -> Status:
        low, high = self.ci95 or (0, 0)
        return "better" if low > 0 else "worse" if high < 0 else "running"


def from_bytes(stored: bytes | None = None) -> Sums:
    flat = np.frombuffer(stored, "<f8").copy() if stored else np.zeros(4 * GROUPS, "<f8")
    return flat.reshape(2, 2, GROUPS)


def add(sums: Sums, sides: ArrayLike, groups: ArrayLike, rewards: ArrayLike) -> None:
    places = np.asarray(sides, np.int64), np.asarray(groups, np.int64)
    np.add.at(sums[0], places, 1.0)
    np.add.at(sums[1], places, np.asarray(rewards, np.float64))


def multiplier(events: float) -> float:
    """What takes the place of 1.96 standard errors.

    >>> round(multiplier(50_000), 2)
    3.04
    """
    spread = events * _RHO_SQUARED
    return math.sqrt(2 * (spread + 1) / spread * math.log(math.sqrt(spread + 1) / _ALPHA))


def compare(sums: Sums) -> Comparison:
    """The challenger's mean reward less the incumbent's."""
    counts, rewards = sums
    sizes = counts.sum(axis=1)
    means = rewards.sum(axis=1) / np.maximum(sizes, 1)
    events = int(sizes[0]), int(sizes[1])
    shown = (float(means[0]) if events[0] else None, float(means[1]) if events[1] else None)
    if not all(events):
        return Comparison(events, shown)
    difference, total = float(means[1] - means[0]), sum(events)
    groups = (counts > 0).sum(axis=1)
    if groups.min() < ENOUGH or np.count_nonzero(rewards) < ENOUGH:
        return Comparison(events, shown, difference)

    squares = ((rewards - means[:, None] * counts) ** 2).sum(axis=1) * groups / (groups - 1)
    # A small side that has had few clicks by chance would otherwise look very sure of itself.
    pooled = squares.sum() / total + sizes.prod() * (difference / total) ** 2
    variance = (np.maximum(squares / sizes, pooled) / sizes).sum()
    reach = max(multiplier(total) * math.sqrt(variance), _ROUNDING * float(abs(means).max()))
    return Comparison(events, shown, difference, (difference - reach, difference + reach))
