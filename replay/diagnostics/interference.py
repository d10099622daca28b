"""Whether a place's reward depends on the arms above it, as it does when visitors stop at a click.

There are two signs. Clicks below a click are rarer; but so they are if each visitor likes just one
arm, which does no harm. And an arm earns less below better arms; but that is proof only where the
arms above were drawn at random, or can be weighted as if they had been.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Offsets, Vector
from replay.diagnostics.assumptions import Assumption, failed
from replay.events import Events

_MOST_ROWS = 1 << 18
_FEWEST_CLICKS = 30  # expected below a click
_PROOF, _SIGN, _SUPPORT = 3.5, 4.0, 2.0  # standard errors
_RARER, _MATERIALLY = 0.85, 0.02
_ROW = np.dtype(
    [("slate", "i8"), ("position", "i2"), ("arm", "i8"), ("reward", "f8"), ("weight", "f4")]
)


def lots(first: int, count: int) -> Vector:
    """A number in [0, 1) for each of these events, which depends on its number alone."""
    return _lots_of(np.arange(first, first + count))


def _lots_of(numbers: Offsets) -> Vector:
    bits = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xD6E8FEB86659FD93)
    return np.asarray((bits >> np.uint64(11)) / 2.0**53)


class _Signs(NamedTuple):
    after_click: float  # clicks below a click, over those that their arms and places would have
    rarity: float  # how far that is below 1, in standard errors
    loss: float  # the share of its reward that an arm loses below arms one deviation better
    proof: float  # that loss, in standard errors


class Interference:
    """Keeps an even sample of the slates with several rows."""

    def __init__(self) -> None:
        self._parts: list[NDArray[Any]] = []
        self._share = 1.0

    def add(self, events: Events, first: int) -> None:
        places = events.places
        assert places is not None
        kept = (places.sizes > 1) & (lots(first, len(events)) < self._share)
        if not len(rows := np.flatnonzero(kept[places.slates])):
            return
        sizes = np.diff(events.pool_starts)[places.pools]
        evenly = places.running(1 / np.maximum(sizes - places.positions, 1)) / places.prefixes
        weights = np.where(np.isnan(evenly), 1 / (sizes * places.propensities), evenly)
        if events.weights is not None:
            weights = weights * events.weights[places.slates]
        part = np.empty(len(rows), _ROW)
        part["slate"], part["position"] = first + places.slates[rows], places.positions[rows]
        part["arm"] = events.batch.item_keys[places.shown[rows]]
        part["reward"], part["weight"] = places.rewards[rows], weights[rows]
        self._parts.append(part)
        while sum(map(len, self._parts)) > _MOST_ROWS:
            self._share /= 2
            self._parts = [each[_lots_of(each["slate"]) < self._share] for each in self._parts]
            self._parts = [each for each in self._parts if len(each)]

    @cached_property
    def _rows(self) -> NDArray[Any]:
        return np.concatenate([np.empty(0, _ROW), *self._parts])

    @cached_property
    def _cells(self) -> Offsets:
        """A number for each row's arm and position."""
        keys = self._rows["arm"] * 1009 + self._rows["position"]
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def shares_arms(self) -> bool:
        """Whether an arm comes at several places, which are then not drawn independently."""
        return bool(self._cells.max(initial=-1) + 1 > len(np.unique(self._rows["arm"])))

    def assumption(self, estimator: str, pooled: bool, has_prefixes: bool) -> Assumption:
        if estimator == "pi" and self.shares_arms and not pooled:
            return failed(
                "positions",
                "pi takes the places to be drawn independently, but they share their arms, and no "
                "arm can fill two; use --estimator iips or rips",
            )
        if estimator in ("ips", "snips") and len(self._rows):
            return Assumption("positions", "held", f"{estimator} assumes nothing about the places.")
        if estimator == "rips":
            text = "rips allows for the arms above a place. That none below sways it is not tested."
            return Assumption("positions", "untestable", text)
        if pooled:
            text = "One reward for a slate cannot show that it is a sum over the places."
            return Assumption("positions", "untestable", text)
        if (signs := self._signs()) is None:
            text = (
                "The log has too few rankings with rewards to show whether places sway each other."
            )
            return Assumption("positions", "untestable", text)
        repair = "use --estimator rips" + " with --prefix-propensity" * (not has_prefixes)
        is_rarer = signs.after_click < _RARER and signs.rarity > _SIGN
        rarer = f"below a click, clicks are {signs.after_click:.2f} times as common as usual"
        needed = _SUPPORT if is_rarer else _PROOF if has_prefixes else math.inf
        if signs.proof > needed and signs.loss > _MATERIALLY:
            evidence = "an arm earns less below better arms" + f", and {rarer}" * is_rarer
            doubt = f"{estimator} takes a place's reward to depend on its own arm alone, but"
            return failed("positions", f"{doubt} {evidence}; {repair}")
        if is_rarer:
            text = (
                f"In this log, {rarer}. If visitors stop at a click, {estimator} is biased, so "
                f"{repair}. If each just likes few arms, it is sound. The log cannot tell which."
            )
            return Assumption("positions", "untestable", text, warning=text)
        return Assumption("positions", "held", "No arm is seen to earn less for what is above it.")

    def _signs(self) -> _Signs | None:
        rows, cells = self._rows, self._cells
        if not len(rows):
            return None
        rewards, weights = (
            rows["reward"] - min(rows["reward"].min(), 0),
            rows["weight"].astype(float),
        )
        slates = np.cumsum(np.diff(rows["slate"], prepend=-1) != 0) - 1
        tops = np.flatnonzero(np.diff(slates, prepend=-1))[slates]
        lower = np.arange(len(rows)) > tops

        def above(values: Vector) -> Vector:
            sums = values.cumsum() - values
            return np.asarray(sums - sums[tops])

        def usual(values: Vector, counts: Vector) -> Vector:
            """The mean of the other rows of the same arm and position."""
            rest = np.bincount(cells, counts)[cells] - counts
            sums = np.bincount(cells, counts * values)[cells] - counts * values
            return np.where(
                rest > 0, sums / np.maximum(rest, 1e-300), np.average(values, weights=counts)
            )

        def errors(terms: Vector) -> float:
            by_slate = np.bincount(slates, terms)
            return float(-by_slate.sum() / math.sqrt(max(float(by_slate @ by_slate), 1e-300)))

        clicks, ones = 1.0 * (rewards > 0), np.ones(len(rows))
        after, due = above(clicks) > 0, usual(clicks, ones)
        if (expected := float(due @ after)) < _FEWEST_CLICKS:
            return None
        seen = float(clicks @ after)
        appeal = above(usual(rewards, ones))
        appeal, residuals = appeal - usual(appeal, weights), rewards - usual(rewards, weights)
        weights = weights * lower
        terms, spread = (
            weights * appeal * residuals,
            math.sqrt(np.average(appeal**2, weights=weights)),
        )
        loss = -float(terms.sum()) / max(spread * float(weights @ rewards), 1e-300)
        return _Signs(seen / expected, (expected - seen) / math.sqrt(expected), loss, errors(terms))
