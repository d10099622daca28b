"""Rows that wait for the rest of their slates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bandits.arrays import Indices, Offsets
from bandits.batch import Sparse, spans
from replay.events import Events
from replay.slices import join, pick

_CARRIED = ("weights", "times", "users")


@dataclass(frozen=True)
class Rows:
    events: Events
    # Each row's `keys`, `ends`, `positions`, `marginals` and `prefixes`, as in `Cells`; and its
    # place in the files, as `sources` and `lines`.
    cells: dict[str, NDArray[Any]]
    own: pl.DataFrame

    def __len__(self) -> int:
        return len(self.events)

    def take(self, rows: Offsets) -> "Rows":
        cells = {name: each[rows] for name, each in self.cells.items()}
        return Rows(pick(self.events, rows), cells, self.own[rows] if self.own.width else self.own)

    def compacted(self) -> "Rows":
        """Without the pools, items and names that only other rows used."""
        events = self.events
        used, pools = np.unique(events.pools, return_inverse=True)
        starts, entries = spans(events.pool_starts, used)
        items = np.unique(events.pool_items[entries])
        described = events.item_features.take(items)
        features = np.union1d(events.contexts.features, described.features)

        def renamed(rows: Sparse) -> Sparse:
            return rows._replace(features=features.searchsorted(rows.features).astype(np.int32))

        numbers = np.full(len(events.item_ids) + 1, -1, np.int32)
        numbers[items] = np.arange(len(items))
        fewer = replace(
            events,
            feature_names=[events.feature_names[each] for each in features.tolist()],
            contexts=renamed(events.contexts),
            item_ids=[events.item_ids[item] for item in items.tolist()],
            item_features=renamed(described),
            pool_starts=starts,
            pool_items=events.pool_items[entries],
            pools=pools.astype(np.int32),
        )
        return replace(self, events=_renumbered(fewer, numbers))


def merged(parts: Sequence[Rows]) -> Rows:
    """An item that several parts have becomes one."""
    if len(parts) == 1:
        return parts[0]
    batches = [part.events for part in parts]
    carried: dict[str, Any] = {
        name: np.concatenate([_or_ones(getattr(each, name), len(each)) for each in batches])
        for name in _CARRIED
        if any(getattr(each, name) is not None for each in batches)
    }
    events = replace(join(batches), **carried)
    starts, features, values = (each.tolist() for each in events.item_features)
    firsts: dict[object, int] = {}
    numbers = [
        firsts.setdefault((id, *sorted(zip(features[a:b], values[a:b], strict=True))), item)
        for item, (id, a, b) in enumerate(zip(events.item_ids, starts, starts[1:], strict=False))
    ]
    return Rows(
        _renumbered(events, np.array([*numbers, -1], np.int32)),
        {name: np.concatenate([part.cells[name] for part in parts]) for name in parts[0].cells},
        pl.concat([_plain(part.own) for part in parts], how="diagonal_relaxed"),
    )


def _renumbered(events: Events, items: Indices) -> Events:
    return replace(
        events,
        pool_items=items[events.pool_items],
        shown=items[events.shown],
        choices={name: items[chosen] for name, chosen in events.choices.items()},
    )


def _or_ones(values: NDArray[Any] | None, count: int) -> NDArray[Any]:
    return np.ones(count) if values is None else values


def _plain(own: pl.DataFrame) -> pl.DataFrame:
    """Each chunk has categories of its own, which do not mix."""
    kinds = (name for name, dtype in own.schema.items() if isinstance(dtype, pl.Categorical))
    return own.cast(dict.fromkeys(kinds, pl.String))
