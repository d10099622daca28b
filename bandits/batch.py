"""Events as kernels see them: arrays, with keys in place of names."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Flags, Indices, Keys, Offsets, Vector


class Sparse(NamedTuple):
    """Rows of features. Row i is `starts[i]:starts[i + 1]` of the other two arrays.

    A row holds a feature at most once, in any order, and never the constant. Zeros may be left in.
    """

    starts: Offsets
    features: Indices
    values: Vector

    @classmethod
    def empty(cls, rows: int) -> "Sparse":
        return cls(np.zeros(rows + 1, np.int64), np.empty(0, np.int32), np.empty(0))

    def size_of(self, row: int) -> int:
        return int(self.starts[row + 1] - self.starts[row])

    def row(self, row: int) -> tuple[Indices, Vector]:
        span = slice(self.starts[row], self.starts[row + 1])
        return self.features[span], self.values[span]

    def take(self, rows: Offsets | Indices) -> "Sparse":
        starts, entries = spans(self.starts, rows)
        return Sparse(starts, self.features[entries], self.values[entries])


def spans(starts: Offsets, which: Offsets | Indices) -> tuple[Offsets, Offsets]:
    """For these of some runs: where each would start if they stood alone, and their entries."""
    sizes = starts[which + 1] - starts[which]
    own = np.append(0, sizes.cumsum())
    return own, np.repeat(starts[which] - own[:-1], sizes) + np.arange(own[-1])


class Batch(NamedTuple):
    """A run of events. An *item* is an arm together with the features that it was offered with."""

    feature_keys: Keys  # what `Sparse.features` indexes, for contexts and items alike
    contexts: Sparse  # a row per event
    item_keys: Keys  # the key of each item's arm
    item_features: Sparse  # a row per item
    pool_starts: Offsets  # pool p is `pool_items[pool_starts[p]:pool_starts[p + 1]]`
    pool_items: Indices  # no arm is twice in a pool
    pools: Indices  # the pool of each event
    shown: Indices  # the item that each event showed, which is in its pool
    rewards: Vector


class Replayed(NamedTuple):
    """What a policy did at each step of a replay."""

    chance: Vector  # π: the probability that it gave to the logged arm
    matched: Flags  # whether its one draw from π was the logged arm
    expected: Vector  # Σ π(arm)·prediction(arm); empty unless predictions were given
