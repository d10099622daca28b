"""What the world produces, before it becomes text or a batch of events."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Flags, Matrix, Offsets
from bandits.batch import Sparse
from replay.events import Events


class Stretch(NamedTuple):
    """Consecutive events with one pool."""

    first_event: int
    ids: list[str]
    article_features: Matrix
    users: Matrix
    chances: Matrix  # of a click, by event and article
    shown: Offsets
    clicks: Flags


def events_of(stretch: Stretch) -> Events:
    arms = len(stretch.ids)
    return Events(
        feature_names=[str(column + 2) for column in range(stretch.users.shape[1])],
        contexts=_sparse(stretch.users),
        item_ids=stretch.ids,
        item_features=_sparse(stretch.article_features),
        pool_starts=np.array([0, arms]),
        pool_items=np.arange(arms, dtype=np.int32),
        pools=np.zeros(len(stretch.shown), np.int32),
        shown=stretch.shown.astype(np.int32),
        rewards=stretch.clicks.astype(np.float64),
    )


def _sparse(matrix: Matrix) -> Sparse:
    present = matrix != 0
    starts = np.concatenate([[0], np.cumsum(present.sum(axis=1))])
    return Sparse(starts, present.nonzero()[1].astype(np.int32), matrix[present])
