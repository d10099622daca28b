"""Rejection sampling, so that a learner on a skewed log sees about what it would have seen live.

A match is taught with chance c ÷ p. With c the least propensity that would be exact, but leave
almost no lessons, so c is a low quantile of past ones (Dudík, Erhan, Langford and Li, 2012).

That quantile is of the events. It would miss a logger that explores in under 5% of them, although
most of the arms on offer are then rare. So c is also kept below a quantile of the arms on offer,
which are the events weighted by 1 ÷ p.
"""

import math

import numpy as np

from bandits.arrays import Flags, Vector
from bandits.draws import mix, uniform
from bandits.jit import bare_kernel

_OF_EVENTS, _OF_OFFERS = 0.05, 1 / 3
_BINS, _PER_OCTAVE, _BIN_OF_ONE = 1024, 16, 768
_STREAM = 0x7468696E  # keeps these draws apart from those of policies


class Thinning:
    def __init__(self) -> None:
        # For each quantile, the weight in each bin; and its bin, the weight below that, and all.
        self._weights, self._states = np.zeros((2, _BINS)), np.zeros((2, 3))

    def thin(self, relative: Vector, first_event: int) -> tuple[Vector, Flags]:
        """The chance that each event may be taught, and a draw from it.

        Propensities are given relative to a uniform choice from the event's pool, so that a
        uniform log is taught in full, whatever the sizes of its pools.
        """
        chance, teachable = np.ones(len(relative)), np.empty(len(relative), np.bool_)
        quantiles = (_OF_EVENTS, np.ones(len(relative))), (_OF_OFFERS, 1 / relative)
        for (share, counts), bins, state in zip(
            quantiles, self._weights, self._states, strict=True
        ):
            _lower_chances(relative, counts, share, bins, state, chance)
        _draw(chance, first_event, teachable)
        return chance, teachable


@bare_kernel
def _lower_chances(
    relative: Vector, counts: Vector, share: float, bins: Vector, state: Vector, chance: Vector
) -> None:
    level, below, seen = int(state[0]), state[1], state[2]
    for event in range(len(relative)):
        if seen:
            upper_edge = 2.0 ** ((level - _BIN_OF_ONE + 0.5) / _PER_OCTAVE)
            chance[event] = min(upper_edge / relative[event], chance[event])

        place = math.floor(math.log2(relative[event]) * _PER_OCTAVE + 0.5) + _BIN_OF_ONE
        place = min(max(place, 0), _BINS - 1)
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
def _draw(chance: Vector, first: int, teachable: Flags) -> None:
    for event in range(len(chance)):
        teachable[event] = uniform(mix(_STREAM, first + event)) < chance[event]
