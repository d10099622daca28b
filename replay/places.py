"""Rankings seen as rows, with one for each arm shown."""

from dataclasses import replace

import numpy as np

from bandits.arrays import Indices, Offsets
from bandits.batch import Sparse
from replay.events import Events

POSITION = "position shown="  # starts the names of features, and so is unlike a column's


def as_rows(events: Events, rows: Offsets | None = None, contexts: bool = True) -> Events:
    """These rows of the rankings, or all, as single events.

    A propensity is the arm's at its place or, if the log lacks that, given the places above.
    """
    places = events.places
    assert places is not None
    which = slice(None) if rows is None else rows
    slates = places.slates[which]
    stated = None if events.propensities is None else places.propensities[which]
    return Events(
        events.feature_names,
        events.contexts.take(slates) if contexts else Sparse.empty(len(slates)),
        events.item_ids,
        events.item_features,
        events.pool_starts,
        events.pool_items,
        places.pools[which],
        places.shown[which],
        places.lessons[which],
        stated,
        choices={name: items[which] for name, items in places.choices.items()},
        **{
            name: each[slates]
            for name in ("weights", "times", "users")
            if (each := getattr(events, name)) is not None
        },
    )


def with_positions(rows: Events, positions: Indices, first: int = 0) -> Events:
    """With each row's position in its context, from 1. Those above `first` get no feature."""
    used = np.flatnonzero(np.bincount(positions)[first:]) + first
    names = [*rows.feature_names, *(f"{POSITION}{at + 1}" for at in used)]
    marked = positions >= first
    starts, features, values = rows.contexts
    ends, added = starts[1:][marked], np.searchsorted(used, positions[marked])
    contexts = Sparse(
        starts + np.append(0, marked.cumsum()),
        np.insert(features, ends, added + len(rows.feature_names)),
        np.insert(values, ends, 1.0),
    )
    return replace(rows, feature_names=names, contexts=contexts)
