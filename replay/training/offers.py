"""Figures with an entry for every arm on offer, event after event, as `Space.predict` gives."""

from collections.abc import Iterator

import numpy as np

from bandits.arrays import Flags, Matrix, Offsets, Vector
from replay.learn.matrix import Rows

_OFFERS_AT_ONCE = 1 << 19
_TIE = 1e-11  # as in `bandits.policies.choice`


def stretches(rows: Rows) -> Iterator[Rows]:
    """The rows in pieces whose offers take little memory."""
    step = max(_OFFERS_AT_ONCE // int(rows.pool_sizes.max()), 1)
    return (rows.take(slice(start, start + step)) for start in range(0, len(rows), step))


def evenly(rows: Rows, most: float) -> Rows:
    """At most so many of the rows, drawn alike in every run."""
    if len(rows) <= most:
        return rows
    return rows.take(np.sort(np.random.default_rng(0).permutation(len(rows))[: max(int(most), 1)]))


def by_event(rows: Rows, values: Vector, how: np.ufunc = np.add) -> Vector:
    return np.asarray(how.reduceat(values, np.cumsum(rows.pool_sizes) - rows.pool_sizes))


def is_shown(rows: Rows) -> Flags:
    events, items = rows.offers
    return np.asarray(items == rows.shown[events])


def greedy(rows: Rows, scores: Vector) -> Vector:
    """Each offer's chance, if the best score wins and ties are drawn."""
    events = rows.offers[0]
    behind = by_event(rows, scores, np.maximum)[events] - scores
    wins = (behind <= _TIE * np.abs(scores)).astype(np.float64)
    return np.asarray(wins / by_event(rows, wins)[events])


def as_table(rows: Rows, values: Vector, columns: Offsets, width: int, absent: Vector) -> Matrix:
    """A row an event. `columns` has each item's, or -1. An arm not on offer gets `absent`."""
    events, items = rows.offers
    table, kept = np.repeat(absent[:, None], width, axis=1), columns[items] >= 0
    table[events[kept], columns[items[kept]]] = values[kept]
    return table
