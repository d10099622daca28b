"""Batches of events, built from Python values."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bandits.batch import Sparse
from replay.events import Events
from replay.logs.limits import MAX_FEATURES, MAX_POOL
from replay.logs.reading import BadRecord, quoted

Features = Mapping[str, float]


class Names(dict[str, int]):
    """Numbers names in the order in which they are first looked up."""

    def __missing__(self, name: str) -> int:
        self[name] = len(self)
        return len(self) - 1


class SparseBuilder:
    def __init__(self, names: Names) -> None:
        self._number = names.__getitem__
        self._starts = array("q", [0])
        self._features = array("i")
        self._values = array("d")

    @property
    def entries(self) -> int:
        return len(self._features)

    def add(self, row: Features) -> None:
        if len(row) > MAX_FEATURES:
            raise BadRecord(f"{len(row):,} features are more than the limit of {MAX_FEATURES:,}")
        self._features.extend(map(self._number, row))
        self._values.extend(row.values())
        self._starts.append(len(self._features))

    def build(self) -> Sparse:
        return Sparse(np.array(self._starts), np.array(self._features), np.array(self._values))


class Catalog:
    """The names, items and pools of one batch. Equal items and equal pools are stored once."""

    def __init__(self) -> None:
        self.names = Names()
        self.item_ids: list[str] = []
        self.item_features = SparseBuilder(self.names)
        self.pool_starts = array("q", [0])
        self.pool_items = array("i")
        self._items: dict[object, int] = {}
        self._pools: dict[tuple[int, ...], int] = {}

    def item(self, id: str, features: Features | None = None) -> int:
        key = (id, *features.items()) if features else id
        if (item := self._items.get(key)) is None:
            self.item_features.add(features or {})
            item = self._items[key] = len(self.item_ids)
            self.item_ids.append(id)
        return item

    def pool(self, items: Iterable[int]) -> int:
        key = tuple(items)
        if (pool := self._pools.get(key)) is None:
            if len(key) > MAX_POOL:
                raise BadRecord(f"{len(key):,} arms are more than the limit of {MAX_POOL:,}")
            ids = [self.item_ids[item] for item in key]
            if len(set(ids)) < len(ids):
                twice = next(id for place, id in enumerate(ids) if ids.index(id) < place)
                raise BadRecord(f"the arm {quoted(twice)} is in the pool twice")
            pool = self._pools[key] = len(self._pools)
            self.pool_items.extend(key)
            self.pool_starts.append(len(self.pool_items))
        return pool

    def events(self, **fields: Any) -> Events:
        """A batch of this catalog, given the fields that have a value for each event."""
        return Events(
            feature_names=list(self.names),
            item_ids=list(self.item_ids),
            item_features=self.item_features.build(),
            pool_starts=np.array(self.pool_starts),
            pool_items=np.array(self.pool_items),
            **fields,
        )


class EventsBuilder:
    """Collects events one at a time, for row-by-row readers and for tests.

    >>> builder = EventsBuilder()
    >>> builder.add({"age": 0.3}, ["a", "b"], "b", reward=1.0, propensity=0.5)
    >>> events = builder.build()
    >>> events.item_ids[events.shown[0]], len(events)
    ('b', 1)
    """

    def __init__(self) -> None:
        self.catalog = Catalog()
        self._contexts = SparseBuilder(self.catalog.names)
        self._pools = array("i")
        self._shown = array("i")
        self._rewards = array("d")
        self._propensities = array("d")
        self._weights = array("d")
        self._choices: dict[str, list[int]] = {}

    def __len__(self) -> int:
        return len(self._shown)

    @property
    def full(self) -> bool:
        """Whether it is time to build this batch and start another."""
        catalog = self.catalog
        entries = self._contexts.entries + catalog.item_features.entries + len(catalog.pool_items)
        return entries + 16 * len(self) + 8 * len(catalog.names) >= 1 << 19

    def add(
        self,
        context: Features,
        arms: Sequence[str],
        shown: str,
        reward: float,
        propensity: float | None = None,
        weight: float = 1.0,
        choices: Mapping[str, str] | None = None,
    ) -> None:
        """Add an event. An arm is an id or a `bandits.Arm`, and `shown` is one of them."""
        offered = [self.catalog.item(str(arm), getattr(arm, "features", None)) for arm in arms]
        items = dict(zip(arms, offered, strict=True))
        self.add_items(
            context, self.catalog.pool(offered), items[shown], reward, propensity, weight
        )
        for column, arm in (choices or {}).items():
            self._choices.setdefault(column, []).append(items.get(arm, -1))

    def add_items(
        self,
        context: Features,
        pool: int,
        shown: int,
        reward: float,
        propensity: float | None = None,
        weight: float = 1.0,
    ) -> None:
        """Add an event whose pool and shown item come from `catalog`."""
        self._contexts.add(context)
        self._pools.append(pool)
        self._shown.append(shown)
        self._rewards.append(reward)
        self._weights.append(weight)
        if propensity is not None:
            self._propensities.append(propensity)

    def build(self) -> Events:
        weights = np.array(self._weights)
        return self.catalog.events(
            contexts=self._contexts.build(),
            pools=np.array(self._pools),
            shown=np.array(self._shown),
            rewards=np.array(self._rewards),
            propensities=np.array(self._propensities) if self._propensities else None,
            weights=weights if (weights != 1).any() else None,
            choices={name: np.array(items, np.int32) for name, items in self._choices.items()},
        )
