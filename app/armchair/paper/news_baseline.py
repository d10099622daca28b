"""LinUCB as the paper timed it: a linear solve for each arm at each event."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from bandits.arrays import Matrix, Vector
from replay.events import Events


class PerArmSolve:
    """Disjoint LinUCB with κ = λ = 1, on LAPACK's Cholesky solver."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._systems: dict[str, tuple[Matrix, Vector]] = {}

    def score(self, x: Vector, arm: str) -> float:
        matrix, moments = self._system(arm)
        _, phi, _ = lapack.dposv(matrix, x)  # A⁻¹x, which gives θᵀx as well
        return float(phi @ moments + np.sqrt(phi @ x))

    def learn(self, x: Vector, arm: str, reward: float) -> None:
        matrix, moments = self._system(arm)
        matrix += np.outer(x, x)
        moments += reward * x

    def replay(self, events: Events, count: int) -> None:
        for event, x in enumerate(contexts(events, count)):
            pool = events.pools[event]
            items = events.pool_items[events.pool_starts[pool] : events.pool_starts[pool + 1]]
            best = max(items, key=lambda item: self.score(x, events.item_ids[item]))
            if best == events.shown[event]:
                self.learn(x, events.item_ids[best], events.rewards[event])

    def _system(self, arm: str) -> tuple[Matrix, Vector]:
        if arm not in self._systems:
            self._systems[arm] = np.eye(self._width, order="F"), np.zeros(self._width)
        return self._systems[arm]


def contexts(events: Events, count: int) -> Matrix:
    """The first users as dense rows, with the constant in front."""
    starts, columns, values = events.contexts
    shape = len(events), len(events.feature_names)
    rows = sparse.csr_array((values, columns, starts), shape)[:count].toarray()
    return np.column_stack([np.ones(len(rows)), rows])
