"""Cutting and joining batches of events."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bandits.arrays import Indices, Offsets, Vector
from bandits.batch import Sparse, spans
from replay.events import Events

_PER_EVENT = ("pools", "shown", "rewards", "propensities", "weights", "times", "users", "counts")


def cut(events: Events, start: int, stop: int) -> Events:
    if (start, stop) == (0, len(events)):
        return events
    starts = events.contexts.starts[start : stop + 1]
    entries, part = slice(starts[0], starts[-1]), slice(start, stop)
    _, features, values = events.contexts
    piece = replace(
        events,
        contexts=Sparse(starts - starts[0], features[entries], values[entries]),
        choices={column: items[part] for column, items in events.choices.items()},
        chances={column: chances[part] for column, chances in events.chances.items()},
        spreads={
            column: spread[events.pool_sizes[:start].sum() : events.pool_sizes[:stop].sum()]
            for column, spread in events.spreads.items()
        },
        **{name: each[part] for name in _PER_EVENT if (each := getattr(events, name)) is not None},
    )
    if events.places is not None:
        rows = events.places.starts[start : stop + 1]
        piece = replace(piece, places=events.places.take(rows - rows[0], slice(rows[0], rows[-1])))
    # Hashing the names again for each piece would cost far more than a short piece's events.
    own = {name: getattr(piece, name) for name in ("contexts", "pools", "shown", "rewards")}
    vars(piece)["batch"] = events.batch._replace(**own)
    return piece


def pick(events: Events, which: Offsets) -> Events:
    """These events, in this order. Chances of every arm on offer are left behind."""
    places = events.places
    return replace(
        events,
        contexts=events.contexts.take(which),
        choices={column: items[which] for column, items in events.choices.items()},
        chances={column: chances[which] for column, chances in events.chances.items()},
        spreads={},
        places=None if places is None else places.take(*spans(places.starts, which)),
        **{name: each[which] for name in _PER_EVENT if (each := getattr(events, name)) is not None},
    )


def join(parts: Sequence[Events]) -> Events:
    """One batch from several. Propensities, weights and places are left behind."""
    names: dict[str, int] = {}
    columns = [
        np.array([names.setdefault(name, len(names)) for name in part.feature_names], np.int32)
        for part in parts
    ]
    items = np.cumsum([0] + [len(part.item_ids) for part in parts[:-1]]).tolist()
    pools = np.cumsum([0] + [len(part.pool_starts) - 1 for part in parts[:-1]]).tolist()
    return Events(
        list(names),
        _join_rows([part.contexts for part in parts], columns),
        [id for part in parts for id in part.item_ids],
        _join_rows([part.item_features for part in parts], columns),
        _join_starts([part.pool_starts for part in parts]),
        _join_indices([part.pool_items for part in parts], items),
        _join_indices([part.pools for part in parts], pools),
        _join_indices([part.shown for part in parts], items),
        np.concatenate([part.rewards for part in parts]),
        choices={
            column: _join_indices([part.choices[column] for part in parts], items)
            for column in parts[0].choices
        },
        chances={
            name: np.concatenate([p.chances[name] for p in parts]) for name in parts[0].chances
        },
    )


def predictions_for(events: Events, predictions: Vector, items: Indices) -> Vector:
    """From a figure for every arm on offer, that of one item per event; 0 if it is not offered."""
    sizes = events.pool_sizes
    firsts = np.cumsum(sizes) - sizes
    places = np.repeat(events.pool_starts[events.pools] - firsts, sizes) + np.arange(sizes.sum())
    wanted = events.pool_items[places] == np.repeat(items, sizes)
    picked: Vector = np.add.reduceat(predictions * wanted, firsts)
    return picked


def _join_rows(rows: Sequence[Sparse], columns: Sequence[Indices]) -> Sparse:
    features = [renamed[part.features] for part, renamed in zip(rows, columns, strict=True)]
    values = np.concatenate([part.values for part in rows])
    return Sparse(_join_starts([part.starts for part in rows]), np.concatenate(features), values)


def _join_starts(starts: Sequence[Offsets]) -> Offsets:
    return np.cumsum(np.concatenate([[0], *map(np.diff, starts)]), dtype=np.int64)


def _join_indices(indices: Sequence[Indices], offsets: Sequence[int]) -> Indices:
    pairs = zip(indices, offsets, strict=True)
    return np.concatenate([np.where(part < 0, part, part + offset) for part, offset in pairs])
