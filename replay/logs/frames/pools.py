"""The arms on offer at each row of a chunk. Equal items are stored once, as are runs of a pool."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from bandits.arrays import Indices, Offsets
from bandits.jit import bare_kernel
from replay.logs.frames.chunk import Chunk, places_of, read_each, row_of
from replay.logs.frames.contexts import Names
from replay.logs.frames.series import distinct, starts_of, unlisted
from replay.logs.limits import MAX_FEATURES, MAX_POOL
from replay.logs.literals import from_json
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.values import Features, as_features, as_id, as_pool, key_of_json


class Arms(NamedTuple):
    """What is known of the arms apart from the rows."""

    every: Sequence[str]  # the pool, where no column gives it
    features: Mapping[str, Features]

    def check_described(self, ids: Sequence[str], reading: Reading) -> None:
        if lacking := set(ids) - self.features.keys():
            reading.warn(
                f"The arm {quoted(min(lacking))} has no row in the table of arm features, and so "
                "has none. There may be more such arms.",
                "arm features",
            )


class _Offers(NamedTuple):
    pools: Indices  # by row
    starts: Offsets  # by pool: where its codes start
    codes: Indices
    arms: Sequence[Any]  # by code: an id, an `Arm`, or {"id", "features"}


class Pools:
    """Its arrays mean what they do in `Batch`. Rows with a bad pool are blamed."""

    def __init__(self, chunk: Chunk, arms: Arms) -> None:
        self.item_ids: list[str] = []
        self.item_features: list[Features] = []
        self._described = arms.features
        self._known: dict[object, int] = {}
        self.of_rows, self.starts, codes, offered = _offers(chunk, arms.every)
        items, bad_arms = read_each(offered, self._item, -1)
        self.items = np.array(items, np.int32)[codes]
        self._arms = Names()
        self._item_arms = np.array([*map(self._arms.__getitem__, self.item_ids), -1], np.int32)

        causes = {row_of(self.starts, at): bad_arms[codes[at]] for at in places_of(bad_arms, codes)}
        sizes = np.diff(self.starts)
        for pool in np.flatnonzero(sizes > MAX_POOL).tolist():
            causes[pool] = f"{sizes[pool]:,} arms are more than the limit of {MAX_POOL:,}"
        for pool in np.flatnonzero(sizes == 0).tolist():
            causes[pool] = "expected a list of arms as the pool, found none"
        twice = repeats(self.starts, self._item_arms[self.items], len(self._arms) + 1)
        for pool in np.flatnonzero(twice >= 0).tolist():
            id = self.item_ids[self.items[twice[pool]]] if self.item_ids else ""
            causes.setdefault(pool, f"the arm {quoted(id)} is in the pool twice")
        chunk.blame(places_of(causes, self.of_rows), lambda row: causes[self.of_rows[row]])
        if causes:  # A kernel may look at any pool, so bad ones are left empty.
            sound = ~np.isin(np.arange(len(sizes)), list(causes))
            self.starts, self.items = starts_of(sizes * sound), self.items[np.repeat(sound, sizes)]

    def find(self, codes: Indices, ids: Sequence[str]) -> Indices:
        """The item of each row's pool that has the id `ids[codes[row]]`, or -1."""
        found = np.array([self._arms.get(id, -1) for id in ids], np.int32)[codes]
        seen = np.full((len(self._arms) + 1, 2), -1)
        _find(self.starts, self.items, self._item_arms, self.of_rows, found, seen)
        return found

    def _item(self, arm: Any) -> int:
        stated = arm.get("features") if isinstance(arm, dict) else None
        given = getattr(arm, "features", None)  # those of an `Arm` are flat already
        key = key_of_json(arm) if stated else (as_id(arm), *given.items()) if given else as_id(arm)
        if key not in self._known:
            id = as_id(arm)
            features = arm_features_in(stated) if stated else given or self._described.get(id, {})
            if len(features) > MAX_FEATURES:
                raise BadRecord(f"an arm has more than the limit of {MAX_FEATURES:,} features")
            self._known[key] = len(self.item_ids)
            self.item_ids.append(id)
            self.item_features.append(features)
        return self._known[key]


def arm_features_in(stated: Any) -> Features:
    return as_features(from_json(stated) if isinstance(stated, str) else stated, "features")


def _offers(chunk: Chunk, every: Sequence[str]) -> _Offers:
    column = chunk.roles.get_column("pool", default=None)
    if column is None:
        pools, lists = np.zeros(len(chunk), np.int32), [list(every)]
    elif (known := chunk.pools) is not None:
        pools, lists = chunk.decode(column, lambda place: as_pool(known[place]), [])
    elif isinstance(column.dtype, (pl.List, pl.Array)):
        return _listed_offers(chunk)
    else:
        pools, lists = chunk.decode(column, as_pool, [])
    entries = list(itertools.chain.from_iterable(lists))
    keys = entries if set(map(type, entries)) <= {str} else list(map(id, entries))
    codes = np.fromiter(map(Names().__getitem__, keys), np.int32, len(keys))
    arms = list(dict(zip(keys, entries, strict=True)).values())
    return _Offers(pools, starts_of(np.array(list(map(len, lists)))), codes, arms)


def _listed_offers(chunk: Chunk) -> _Offers:
    columns = chunk.roles.select(pl.selectors.by_name("pool", "arm_features", require_all=False))
    changes = np.zeros(len(chunk), np.bool_)
    for column in columns:  # Comparing neighbours is cheaper than hashing.
        changes |= np.diff(column.rle_id().to_numpy(), prepend=-1) != 0
    pools = np.cumsum(changes, dtype=np.int32) - 1
    heads = columns.filter(changes)
    starts, entries = unlisted(heads["pool"])
    codes, ids = distinct(entries)
    if "arm_features" not in heads.columns or heads["arm_features"].is_null().all():
        return _Offers(pools, starts, codes, ids)
    lengths = heads["arm_features"].list.len().fill_null(0).to_numpy()
    fits = lengths == np.diff(starts)
    unequal = np.flatnonzero((~fits & (lengths > 0))[pools])
    chunk.blame(unequal, lambda _: "the lists in pool and arm_features differ in length")
    text_codes, texts = distinct(unlisted(heads["arm_features"].filter(fits))[1])
    described = np.zeros(len(codes), np.int64)
    described[np.repeat(fits, np.diff(starts))] = text_codes + 1
    codes, pairs = distinct(pl.Series(described * len(ids) + codes))
    texts.insert(0, None)
    arms = [{"id": ids[pair % len(ids)], "features": texts[pair // len(ids)]} for pair in pairs]
    return _Offers(pools, starts, codes, arms)


def repeats(starts: Offsets, entries: Indices, bound: int) -> Offsets:
    """For each list of entries below `bound`, the place of one that it holds twice, or -1."""
    found = np.full(len(starts) - 1, -1)
    _repeats(starts, entries, np.full(bound, -1), found)
    return found


@bare_kernel
def _repeats(starts: Offsets, entries: Indices, last_rows: Offsets, found: Offsets) -> None:
    for row in range(len(found)):
        for at in range(starts[row], starts[row + 1]):
            if last_rows[entries[at]] == row:
                found[row] = at
            last_rows[entries[at]] = row


@bare_kernel
def _find(
    starts: Offsets, items: Indices, arms: Indices, pools: Indices, wanted: Indices, seen: Offsets
) -> None:
    """Replace each wanted arm by its item. `seen` has each arm's last pool, and its item there."""
    for row in range(len(pools)):
        pool = pools[row]
        if row == 0 or pool != pools[row - 1]:
            for item in items[starts[pool] : starts[pool + 1]]:
                seen[arms[item], 0], seen[arms[item], 1] = pool, item
        wanted[row] = seen[wanted[row], 1] if seen[wanted[row], 0] == pool else -1
