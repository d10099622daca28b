"""Rejection sampling, so that a learner on a skewed log sees about what it would have seen live.

A match is taught with chance c ÷ p. With c the least propensity that would be exact, but leave
almost no lessons, so c is a low quantile of past ones (Dudík, Erhan, Langford and Li, 2012).

That quantile is of the events. It would miss a logger that explores in under 5% of them, although
most of the arms on offer are then rare. So c is also kept below a quantile of the arms on offer,
which are the events weighted by 1 ÷ p.

In a log that was itself thinned, an event of weight m is further taught with chance m ÷ M, where M
is the weight that all but a tenth of the traffic stays within. That thins the rest to match.
"""

import math

import numpy as np

from bandits.arrays import Flags, Vector
from bandits.draws import mix, uniform
from bandits.jit import bare_kernel
from replay.events import Events

_OF_EVENTS, _OF_OFFERS, _OF_TRAFFIC = 0.05, 1 / 3, 0.1
_BINS, _PER_OCTAVE, _BIN_OF_ONE = 1024, 16, 768
_STREAM = 0x7468696E  # keeps these draws apart from those of policies


class Thinning:
    def __init__(self) -> None:
        self._events, self._offers = _Quantile(_OF_EVENTS), _Quantile(_OF_OFFERS)
        self._traffic: _Quantile | None = None  # until an event has a weight
        self._first = 0

    def thin(self, events: Events, odds: Vector) -> tuple[Vector, Flags] | tuple[None, None]:
        """The chance that each of the next events may be taught, and a draw from it. None is all.

        Propensities are taken relative to a uniform choice from the event's pool, so that a
        uniform log is taught in full, whatever the sizes of its pools.
        """
        first, self._first = self._first, self._first + len(events)
        if events.weights is not None and self._traffic is None:
            self._traffic = _Quantile(_OF_TRAFFIC, exact=True, ones_before=first)
        if events.propensities is None and self._traffic is None:
            return None, None
        chance = np.ones(len(events))
        if events.propensities is not None:
            relative = events.pool_sizes / odds
            self._events.lower(chance, relative, np.ones(len(events)))
            self._offers.lower(chance, relative, 1 / relative)
        if self._traffic is not None:
            weights = np.ones(len(events)) if events.weights is None else events.weights
            by_weight = np.ones(len(events))
            self._traffic.lower(by_weight, 1 / weights, weights)
            chance *= by_weight
        return chance, drawn(chance, _STREAM, first)


def drawn(chance: Vector, stream: int, first: int) -> Flags:
    """A draw for each event, which depends on the stream and the event's number alone."""
    flags = np.empty(len(chance), np.bool_)
    _draw(chance, stream, first, flags)
    return flags


class _Quantile:
    """A low quantile of past values: its bin's upper edge, or if `exact` its bin's least value."""

    def __init__(self, share: float, exact: bool = False, ones_before: int = 0) -> None:
        self._share, self._exact = share, exact
        self._bins, self._state = np.zeros(_BINS), np.zeros(3)  # its bin, the weight below, and all
        self._edges = 2.0 ** ((np.arange(_BINS) - _BIN_OF_ONE + 0.5) / _PER_OCTAVE)
        if ones_before:
            self._bins[_BIN_OF_ONE], self._edges[_BIN_OF_ONE] = ones_before, 1.0
            self._state[:] = _BIN_OF_ONE, 0.0, ones_before

    def lower(self, chance: Vector, values: Vector, counts: Vector) -> None:
        """Lower each chance to the quantile so far ÷ the event's value."""
        tables = self._bins, self._edges, self._state
        _lower_chances(values, counts, self._share, self._exact, *tables, chance)


@bare_kernel
def _lower_chances(
    relative: Vector,
    counts: Vector,
    share: float,
    exact: bool,
    bins: Vector,
    edges: Vector,
    state: Vector,
    chance: Vector,
) -> None:
    level, below, seen = int(state[0]), state[1], state[2]
    for event in range(len(relative)):
        if seen:
            chance[event] = min(edges[level] / relative[event], chance[event])

        place = math.floor(math.log2(relative[event]) * _PER_OCTAVE + 0.5) + _BIN_OF_ONE
        place = min(max(place, 0), _BINS - 1)
        if exact:
            edges[place] = min(edges[place], relative[event])
        # No event counts for over a tenth of all before it, or one freak would end the lessons.
        count = min(counts[event], 1.0 + 0.1 * seen)
        bins[place] += count
        below += count * (place < level)
        seen += count
        while level > 0 and below > share * seen:
            level -= 1
            below -= bins[level]
        while level < _BINS - 1 and below + bins[level] <= share * seen:
            below += bins[level]
            level += 1
    state[0], state[1], state[2] = level, below, seen


@bare_kernel
def _draw(chance: Vector, stream: int, first: int, flags: Flags) -> None:
    for event in range(len(chance)):
        flags[event] = uniform(mix(stream, first + event)) < chance[event]
