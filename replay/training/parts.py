"""Which events fit a model, which choose among models, and which score the one that is chosen."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from bandits.arrays import Offsets
from bandits.errors import InputError
from replay.learn.matrix import Rows

FOLDS = 4  # the parts that fit and choose; one more, as large, scores
FEWEST_EVENTS = 50
_ONE_FOLD_FROM = 100_000  # rows: past this, one fold says enough and the others only cost time

Basis = Literal["time", "user", "random"]


class Parts(NamedTuple):
    rows: Rows
    numbers: Offsets  # each row's fold, or `FOLDS` for a row that is held out
    basis: Basis

    def for_fitting(self) -> Rows:
        return self.rows.take(self.numbers < FOLDS)

    def held_out(self) -> Rows:
        return self.rows.take(self.numbers == FOLDS)

    def folds(self) -> list[tuple[Rows, Rows]]:
        """Pairs of rows to fit on, and rows to judge that fit by."""
        count = 1 if len(self.rows) > _ONE_FOLD_FROM else FOLDS
        usable, take = self.numbers < FOLDS, self.rows.take
        return [
            (take(usable & (self.numbers != fold)), take(self.numbers == fold))
            for fold in range(count)
        ]


def divide(rows: Rows, in_order: bool, seed: int) -> Parts:
    """Hold out the latest fifth, unless users or the order of the rows rule that out."""
    if rows.counts.sum() < FEWEST_EVENTS:
        raise InputError(
            f"The log has {rows.counts.sum():,.0f} events, and training needs at least "
            f"{FEWEST_EVENTS}: some to learn from, and others to score the model. Log more."
        )
    if has_users(rows):
        # Users who come back would leave the latest fifth few of its own.
        parts = Parts(rows, rows.folds(FOLDS + 1, seed), "user")
    elif (rows.counts > 1).any():
        parts = _dealt(rows, seed)
    elif in_order:
        numbers = rows.folds(FOLDS, seed)
        numbers[np.argsort(rows.times, kind="stable")[-len(rows) // (FOLDS + 1) :]] = FOLDS
        parts = Parts(rows, numbers, "time")
    else:
        parts = Parts(rows, rows.folds(FOLDS + 1, seed), "random")
    if len(np.unique(parts.numbers)) <= FOLDS:
        raise InputError(
            "The log has too few users to hold some out for scoring the model. "
            "Check that --user names a column of users, or log more."
        )
    return parts


def has_users(rows: Rows) -> bool:
    return bool((rows.users != rows.order).any())


def _dealt(rows: Rows, seed: int) -> Parts:
    """A row that stands for many events gives each of them to a part at random."""
    chances = np.full(FOLDS + 1, 1 / (FOLDS + 1))
    counts = np.random.default_rng(seed).multinomial(rows.counts.astype(np.int64), chances)
    places, numbers = np.nonzero(counts)
    dealt = replace(rows.take(places), counts=counts[places, numbers].astype(np.float64))
    return Parts(dealt, numbers, "random")
