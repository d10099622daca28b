"""Rejection sampling, so that a learner on a skewed log sees about what it would have seen live.

A match is taught with chance c ÷ p. With c the least propensity that would be exact, but leave
almost no lessons, so c is a low quantile of past ones (Dudík, Erhan, Langford and Li, 2012).
"""

import math

import numpy as np

from bandits.arrays import Flags, Offsets, Vector
from bandits.draws import mix, uniform
from bandits.jit import bare_kernel

QUANTILE = 0.05
_BINS, _PER_OCTAVE, _BIN_OF_ONE = 1024, 16, 768
_STREAM = 0x7468696E  # keeps these draws apart from those of policies


class Thinning:
    def __init__(self) -> None:
        self._counts = np.zeros(_BINS, np.int64)
        # The bin that holds the quantile, the events in the bins below it, and all events.
        self._state = np.zeros(3, np.int64)

    def thin(self, relative: Vector, first_event: int) -> tuple[Vector, Flags]:
        """The chance that each event may be taught, and a draw from it.

        Propensities are given relative to a uniform choice from the event's pool, so that a
        uniform log is taught in full, whatever the sizes of its pools.
        """
        chance, teachable = np.empty(len(relative)), np.empty(len(relative), np.bool_)
        _thin(relative, first_event, self._counts, self._state, chance, teachable)
        return chance, teachable


@bare_kernel
def _thin(
    relative: Vector, first: int, counts: Offsets, state: Offsets, chance: Vector, teachable: Flags
) -> None:
    level, below, seen = state[0], state[1], state[2]
    for event in range(len(relative)):
        upper_edge = 2.0 ** ((level - _BIN_OF_ONE + 0.5) / _PER_OCTAVE)
        chance[event] = min(upper_edge / relative[event], 1.0) if seen else 1.0
        teachable[event] = uniform(mix(_STREAM, first + event)) < chance[event]

        place = math.floor(math.log2(relative[event]) * _PER_OCTAVE + 0.5) + _BIN_OF_ONE
        place = min(max(place, 0), _BINS - 1)
        counts[place] += 1
        below += place < level
        seen += 1
        while below > QUANTILE * seen:
            level -= 1
            below -= counts[level]
        while below + counts[level] <= QUANTILE * seen:
            below += counts[level]
            level += 1
    state[0], state[1], state[2] = level, below, seen
