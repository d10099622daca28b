"""Cross-fitting: each event is predicted by a model that saw neither it nor its user."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bandits.arrays import Offsets, Vector
from replay.learn.matrix import Rows

FOLDS = 5
_PARTS = 7  # Of what a model may see, one part tells it when to stop.
_MAX_OFFERS, _MAX_EVENTS = 1 << 16, 1 << 13  # that are predicted at once

Model = Callable[[Rows], Vector]  # gives a figure for every arm on offer


class Fold(NamedTuple):
    """Each row's weight in each role, scaled so that a sum of them is an effective sample size."""

    taught: Vector
    stopping: Vector
    unseen: Vector


class Folds:
    """A row of totals holds all that the log knows of its arm and context, so no model can do
    without it. Its events are dealt out among the folds, and it gets the mean of their figures.
    """

    def __init__(self, rows: Rows) -> None:
        cells = FOLDS * _PARTS
        self._are_totals = rows.counts.max() > 1 and np.array_equal(rows.users, rows.order)
        if self._are_totals:
            counts = np.ceil(rows.counts).astype(np.int64)
            dealt = np.random.default_rng(0).multinomial(counts, np.full(cells, 1 / cells))
        else:
            dealt = np.zeros((len(rows), cells), np.float32)
            dealt[np.arange(len(rows)), rows.folds(cells)] = rows.counts
        stood_for = rows.weights * rows.counts
        scale = rows.weights * stood_for.sum() / (stood_for * rows.weights).sum()
        fold, part = np.divmod(np.arange(cells), _PARTS)
        self.each: list[Fold] = []
        for own in range(FOLDS):
            roles = (fold != own) & (part > 0), (fold != own) & (part == 0), fold == own
            self.each.append(Fold(*(scale * dealt[:, role].sum(axis=1) for role in roles)))

    def predict(self, models: Sequence[Model], rows: Rows) -> Vector:
        """For any rows of the log, by the model of each one's fold."""
        fold_of, starts = rows.folds(FOLDS), first_offers(rows)
        figures = np.zeros(rows.pool_sizes.sum())
        for fold, model in enumerate(models):
            own = np.flatnonzero((fold_of == fold) | self._are_totals)
            for some in _pieces(own, int(rows.pool_sizes.max())):
                part = rows.take(some)
                shift = np.repeat(starts[some] - first_offers(part), part.pool_sizes)
                figures[shift + np.arange(len(shift))] += model(part)
        return figures / FOLDS if self._are_totals else figures


def first_offers(rows: Rows) -> Offsets:
    """Where each event begins in `Rows.offers`."""
    starts: Offsets = np.cumsum(rows.pool_sizes) - rows.pool_sizes
    return starts


def shown_offers(rows: Rows) -> Offsets:
    """Where each event's shown arm is in `Rows.offers`."""
    events, items = rows.offers
    return np.flatnonzero(items == rows.shown[events])


def least_in_leaf(rows: Rows, events: int) -> int:
    """How many rows hold about that many events."""
    return max(round(events / rows.counts.mean()), 1)


def _pieces(events: Offsets, pool_size: int) -> Iterator[Offsets]:
    length = min(max(_MAX_OFFERS // pool_size, 1), _MAX_EVENTS)
    return (events[start : start + length] for start in range(0, len(events), length))
