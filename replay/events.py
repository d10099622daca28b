"""The batch of events that every reader yields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from bandits.arrays import Flags, Indices, Keys, Offsets, Vector
from bandits.batch import Batch, Sparse
from bandits.features import key_of

UNIX_TIMES = (3e8, 5e9)  # 1979 to 2128
_SHARED_ONES = 1 << 20


@dataclass(frozen=True)
class Places:
    """The rankings of some events, with a *row* for each arm shown. A chance not known is NaN."""

    starts: Offsets  # event e has the rows `starts[e]:starts[e + 1]`
    positions: Indices  # from 0, and rising within an event
    pools: Indices
    shown: Indices
    rewards: Vector
    marginals: Vector  # the chance of the row's arm at its place
    prefixes: Vector  # of the event's rows down to this one
    choices: Mapping[str, Indices]  # as in `Events`, as is the next
    chances: Mapping[str, Vector]
    pooled: bool = False  # one reward is for the whole ranking, and stands in its first row

    def __len__(self) -> int:
        return len(self.shown)

    @cached_property
    def sizes(self) -> Offsets:
        return np.diff(self.starts)

    @cached_property
    def slates(self) -> Offsets:
        """The event of each row."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def propensities(self) -> Vector:
        """Each row's marginal or, failing that, its chance given the rows above."""
        above = np.append(1.0, self.prefixes[:-1])
        above[self.starts[:-1]] = 1.0
        given = np.minimum(self.prefixes / above, 1.0)
        return np.where(np.isnan(self.marginals), given, self.marginals)

    @cached_property
    def lessons(self) -> Vector:
        """The reward to credit each row's arm with."""
        return self.summed(self.rewards)[self.slates] if self.pooled else self.rewards

    @cached_property
    def share_a_pool(self) -> Flags:
        """For each event, whether all its rows have the same arms on offer."""
        return np.asarray(self.summed(self.pools != self.pools[self.starts[self.slates]]) == 0)

    def summed(self, values: Vector | Flags) -> Vector:
        """Over each event's rows."""
        return np.asarray(np.bincount(self.slates, values, len(self.sizes)), np.float64)

    def running(self, values: Vector) -> Vector:
        """The product down each event's rows."""
        return running_products(self.starts, values)

    def take(self, starts: Offsets, rows: Offsets | slice) -> "Places":
        names = ("positions", "pools", "shown", "rewards", "marginals", "prefixes")
        return replace(
            self,
            starts=starts,
            choices={name: items[rows] for name, items in self.choices.items()},
            chances={name: chances[rows] for name, chances in self.chances.items()},
            **{name: getattr(self, name)[rows] for name in names},
        )


@dataclass(frozen=True)
class Events:
    """Consecutive usable events of a log. The fields mean what they do in `Batch`.

    Names belong to one batch alone, so memory stays flat when ids never repeat. They may include
    some that no event of the batch uses.
    """

    feature_names: Sequence[str]
    contexts: Sparse
    item_ids: Sequence[str]  # an id comes again for each set of features that it has
    item_features: Sparse
    pool_starts: Offsets
    pool_items: Indices
    pools: Indices
    shown: Indices
    rewards: Vector
    propensities: Vector | None = None  # None where the log states none: it is taken as uniform
    weights: Vector | None = None  # how many events each stands for, where the log was thinned
    # For each column of choices made elsewhere, the item that it names, or -1 for one not on offer.
    choices: Mapping[str, Indices] = field(default_factory=dict)
    times: Vector | None = None  # in seconds, or as the log counts them; None: the order stands in
    users: Keys | None = None  # a hash of each event's user
    counts: Vector | None = None  # how many identical, independent events each stands for
    # For each column of a candidate's probabilities: that of the shown arm and, where the column
    # has them, those of every arm on offer, event after event.
    chances: Mapping[str, Vector] = field(default_factory=dict)
    spreads: Mapping[str, Vector] = field(default_factory=dict)
    # In a log of rankings. The fields above then describe the first row, but for the summed reward.
    places: Places | None = None

    def __len__(self) -> int:
        return len(self.shown)

    def unshared(self) -> "Events":
        """With a copy of whatever values came from `ones`."""

        def own(rows: Sparse) -> Sparse:
            is_shared = rows.values.base is _shared_ones()
            return rows._replace(values=rows.values.copy()) if is_shared else rows

        return replace(self, contexts=own(self.contexts), item_features=own(self.item_features))

    @cached_property
    def pool_sizes(self) -> Offsets:
        """The number of arms on offer at each event."""
        return np.diff(self.pool_starts)[self.pools]

    @cached_property
    def batch(self) -> Batch:
        return Batch(
            _keys(self.feature_names),
            self.contexts,
            _keys(self.item_ids),
            self.item_features,
            self.pool_starts,
            self.pool_items,
            self.pools,
            self.shown,
            self.rewards,
        )


def running_products(starts: Offsets, values: Vector) -> Vector:
    """Within each run of values."""
    products, sizes = values.copy(), np.diff(starts)
    for depth in range(1, int(sizes.max(initial=0))):
        rows = starts[:-1][sizes > depth] + depth
        products[rows] *= products[rows - 1]
    return products


def ones(count: int) -> Vector:
    """The values of binary features. All batches share them, so nobody may write to them."""
    return _shared_ones()[:count] if count <= _SHARED_ONES else np.ones(count)


@cache
def _shared_ones() -> Vector:
    return np.ones(_SHARED_ONES)


def _keys(names: Sequence[str]) -> Keys:
    return np.fromiter(map(key_of, names), np.int64, len(names))
