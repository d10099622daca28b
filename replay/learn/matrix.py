"""A stream of events as one sample in memory, whose columns serve for any later batch too."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bandits.arrays import Indices, Keys, Offsets, Vector
from bandits.batch import Sparse
from replay.events import Events
from replay.learn.draws import draws, sampling_draws
from replay.slices import join

Features = Any  # a row of 64-bit numbers for each thing: a NumPy array, or SciPy's `csr_matrix`

_Named = tuple[Sparse, Sequence[str]]  # rows, and the names of their features

_PER_EVENT = ("rewards", "propensities", "weights", "counts", "users", "times", "order")
_BYTES_AN_EVENT, _BYTES_A_VALUE, _BYTES_A_NAME = 80, 12, 100
_DENSE_FROM = 0.25  # the share of cells that are filled
_SHRINK = 0.8  # of a sample that has outgrown its budget
_FOLDING = 2  # keeps these draws apart from those that pick the sample


@dataclass(frozen=True)
class Rows:
    """Events in the columns of a `Layout`. Items and pools mean what they do in `Batch`."""

    context: Features
    item_arms: Indices  # each item's place in `Layout.arms`, or -1
    item_features: Features
    pool_starts: Offsets
    pool_items: Indices
    pools: Indices
    shown: Indices
    rewards: Vector
    propensities: Vector  # 1 ÷ the size of the pool where the log states none
    weights: Vector
    counts: Vector
    users: Keys  # where the log names none, each event is a user of its own
    times: Vector  # where the log has none, the order
    order: Offsets  # each event's number in the log

    def __len__(self) -> int:
        return len(self.shown)

    @property
    def arms(self) -> Indices:
        """The place in `Layout.arms` of the arm that each event showed, or -1."""
        return self.item_arms[self.shown]

    @cached_property
    def pool_sizes(self) -> Offsets:
        return np.diff(self.pool_starts)[self.pools]

    @cached_property
    def offers(self) -> tuple[Offsets, Indices]:
        """The row and the item of every arm on offer, event after event in the pool's order."""
        places = _spans(self.pool_starts[self.pools], self.pool_sizes)
        return np.repeat(np.arange(len(self)), self.pool_sizes), self.pool_items[places]

    def take(self, which: Any) -> "Rows":
        """Some of the events, by a mask, a slice or their places."""
        names = ("context", "pools", "shown", *_PER_EVENT)
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    def folds(self, count: int, seed: int = 0) -> Offsets:
        """A random fold for each event, which depends on nothing but its user and the seed."""
        return (draws(self.users, _FOLDING + seed) * count).astype(np.int64)


@dataclass(frozen=True)
class Layout:
    """What each column is. A feature that is not named here is ignored."""

    features: tuple[str, ...]
    arm_features: tuple[str, ...]
    arms: tuple[str, ...]  # in the order of their names
    dense: bool

    def rows(self, events: Events, first: int = 0) -> Rows:
        """`first` is the number in the log of the batch's first event."""
        return self._rows(events, _per_event(events, first))

    def _rows(self, events: Events, per_event: dict[str, Any]) -> Rows:
        features, arm_features, arms = self._places
        return Rows(
            self._matrix(events.contexts, events.feature_names, features),
            _look_up(events.item_ids, arms),
            self._matrix(events.item_features, events.feature_names, arm_features),
            events.pool_starts,
            events.pool_items,
            events.pools,
            events.shown,
            **per_event,
        )

    def _with_contexts(self, rows: Rows, parts: list[_Named]) -> Rows:
        """Rows whose contexts are empty, with those of `parts`, which is emptied as it is read."""
        matrices = (self._matrix(*parts.pop(0), self._places[0]) for _ in range(len(parts)))
        if not self.dense:
            return replace(rows, context=sparse.vstack(list(matrices), "csr"))
        done = 0
        for matrix in matrices:
            rows.context[done : done + len(matrix)] = matrix
            done += len(matrix)
        return rows

    @cached_property
    def _places(self) -> list[dict[str, int]]:
        lists = (self.features, self.arm_features, self.arms)
        return [{name: place for place, name in enumerate(names)} for names in lists]

    def _matrix(self, rows: Sparse, names: Sequence[str], places: dict[str, int]) -> Features:
        columns = _look_up(names, places)[rows.features]
        known = columns >= 0
        starts = np.concatenate([[0], np.cumsum(known)])[rows.starts]
        matrix = sparse.csr_matrix(
            (rows.values[known], columns[known], starts), (len(starts) - 1, len(places))
        )
        return matrix.toarray() if self.dense else matrix.sorted_indices()


class Sample(NamedTuple):
    layout: Layout
    rows: Rows
    events: int  # the rows of the whole log
    features_left_out: int  # the rarest, past `max_features`

    @property
    def share(self) -> float:
        """How much of the log is here. Every event had the same chance, so no weight changes."""
        return len(self.rows) / self.events


def collect(
    batches: Iterable[Events],
    memory_mb: float = 256,
    max_events: float = np.inf,
    max_features: int = 4096,
) -> Sample:
    """All the events in their order, or as many as fit, drawn evenly and alike in every run."""
    pieces: list[_Piece] = []
    share, seen, size, count = 1.0, 0, 0, 0
    for events in batches:
        pieces.append(_Piece(events, _per_event(events, seen)).thinned(share))
        seen += len(events)
        size, count = size + pieces[-1].size, count + len(pieces[-1].events)
        while count > max_events or (size > memory_mb * 2**20 and count > 100):
            share *= _SHRINK
            pieces = [piece.thinned(share) for piece in pieces]
            pieces = [piece for piece in pieces if len(piece.events)]
            size, count = sum(p.size for p in pieces), sum(len(p.events) for p in pieces)
    # The contexts are most of the sample, so they go straight to their matrix, piece by piece.
    contexts = [(piece.events.contexts, piece.events.feature_names) for piece in pieces]
    events = join([replace(p.events, contexts=Sparse.empty(len(p.events))) for p in pieces])
    per_event = {name: np.concatenate([p.per_event[name] for p in pieces]) for name in _PER_EVENT}
    pieces.clear()
    features, left_out = _commonest(contexts, max_features)
    arm_features, also = _commonest([(events.item_features, events.feature_names)], max_features)
    cells = len(events) * len(features) + len(events.item_ids) * len(arm_features)
    filled = sum(len(rows.values) for rows, _ in contexts) + len(events.item_features.values)
    dense = filled >= _DENSE_FROM * cells or cells <= 16 * len(events)
    layout = Layout(features, arm_features, tuple(sorted(set(events.item_ids))), dense)
    rows = layout._rows(events, per_event)
    return Sample(layout, layout._with_contexts(rows, contexts), seen, left_out + also)


def side_by_side(*parts: Features) -> Features:
    """The columns of all the parts, sparse if any is. A vector is one column."""
    tables = [part[:, None] if part.ndim == 1 else part for part in parts]
    if any(map(sparse.issparse, tables)):
        return sparse.hstack([sparse.csr_matrix(each) for each in tables], "csr", np.float64)
    return np.hstack(tables, dtype=np.float64)


class _Piece(NamedTuple):
    events: Events
    per_event: dict[str, Any]

    @property
    def size(self) -> int:
        events = self.events
        values = len(events.contexts.values) + len(events.item_features.values)
        return (
            _BYTES_AN_EVENT * len(events)
            + _BYTES_A_VALUE * (values + len(events.pool_items))
            + _BYTES_A_NAME * (len(events.feature_names) + len(events.item_ids))
        )

    def thinned(self, share: float) -> "_Piece":
        """The events whose draw is below the share, without what only the others used."""
        events = self.events
        kept = np.flatnonzero(sampling_draws(self.per_event["order"]) < share)
        used_pools, pools = np.unique(events.pools[kept], return_inverse=True)
        sizes = np.diff(events.pool_starts)[used_pools]
        offered = events.pool_items[_spans(events.pool_starts[used_pools], sizes)]
        items, pool_items = np.unique(offered, return_inverse=True)
        contexts, item_features = _some(events.contexts, kept), _some(events.item_features, items)
        used = np.zeros(len(events.feature_names), np.bool_)
        used[contexts.features] = used[item_features.features] = True
        renamed = (np.cumsum(used) - 1).astype(np.int32)
        fewer = Events(
            [events.feature_names[feature] for feature in np.flatnonzero(used).tolist()],
            contexts._replace(features=renamed[contexts.features]),
            [events.item_ids[item] for item in items.tolist()],
            item_features._replace(features=renamed[item_features.features]),
            np.concatenate([[0], np.cumsum(sizes)]),
            pool_items.astype(np.int32),
            pools.astype(np.int32),
            np.searchsorted(items, events.shown[kept]).astype(np.int32),
            events.rewards[kept],
        )
        return _Piece(fewer, {name: values[kept] for name, values in self.per_event.items()})


def _per_event(events: Events, first: int) -> dict[str, Any]:
    order, ones = np.arange(first, first + len(events)), np.ones(len(events))
    defaults = {
        "propensities": 1 / events.pool_sizes,
        "weights": ones,
        "counts": ones,
        "users": order,
        "times": order.astype(np.float64),
    }
    stated = {name: each for name in defaults if (each := getattr(events, name)) is not None}
    return {"rewards": events.rewards, "order": order, **defaults, **stated}


def _commonest(parts: Sequence[_Named], most: int) -> tuple[tuple[str, ...], int]:
    """The features in use, by name, and how many more there were."""
    uses: Counter[str] = Counter()
    for rows, names in parts:
        counts = np.bincount(rows.features[rows.values != 0], minlength=len(names))
        uses.update({names[each]: int(counts[each]) for each in np.flatnonzero(counts).tolist()})
    used = sorted(uses, key=lambda name: (-uses[name], name))
    return tuple(sorted(used[:most])), len(used[most:])


def _look_up(names: Sequence[str], places: dict[str, int]) -> Indices:
    return np.fromiter((places.get(name, -1) for name in names), np.int32, len(names))


def _some(rows: Sparse, which: Any) -> Sparse:
    sizes = np.diff(rows.starts)[which]
    entries = _spans(rows.starts[which], sizes)
    starts = np.concatenate([[0], np.cumsum(sizes)])
    return Sparse(starts, rows.features[entries], rows.values[entries])


def _spans(starts: Offsets, sizes: Offsets) -> Offsets:
    """The places in each run of `size` from `start`, run after run."""
    places: Offsets = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    return places
