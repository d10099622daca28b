"""The chain walks of Lagoudakis and Parr (2003): small MDPs whose best policies are known."""

from dataclasses import dataclass

import numpy as np

from bandits.arrays import Flags, Matrix, Offsets, Vector
from batchrl.transitions import Transitions

LEFT, RIGHT = 0, 1
SUCCESS = 0.9  # Otherwise the move goes the other way.
DISCOUNT = 0.9


@dataclass(frozen=True, eq=False)
class Chain:
    rewards: Vector  # for a step that starts in each state
    basis: Matrix  # a row for each state. Each action has its own copy of the columns.

    @classmethod
    def of(cls, rewarded: tuple[int, ...], functions: Matrix) -> "Chain":
        """`rewarded` counts from 1. The basis is orthonormal, and spans what `functions` span.

        That changes neither LSPI's Q nor its policy. It spares SGD functions that are nearly
        parallel, whatever step sizes it is given.
        """
        states = np.arange(1, len(functions) + 1)
        return cls(np.isin(states, rewarded).astype(np.float64), np.linalg.qr(functions).Q)

    def sample(self, size: int, seed: int) -> Transitions:
        """Transitions from states and actions that are drawn uniformly."""
        random = np.random.default_rng(seed)
        states, actions = (
            random.integers(len(self.rewards), size=size),
            random.integers(2, size=size),
        )
        after = self._moved(states, np.where(random.random(size) < SUCCESS, actions, 1 - actions))
        next_features = [self.features(after, np.full(size, action)) for action in (LEFT, RIGHT)]
        features = self.features(states, actions)
        return Transitions(features, self.rewards[states], next_features, DISCOUNT)

    def features(self, states: Offsets, actions: Offsets) -> Matrix:
        rows = self.basis[states]
        return np.hstack([rows * (actions == action)[:, None] for action in (LEFT, RIGHT)])

    def q_values(self, theta: Vector) -> Matrix:
        """A row for each state, and a column for each action."""
        return self.basis @ theta.reshape(2, -1).T

    def optimal_q_values(self) -> Matrix:
        """By value iteration on the true model."""
        states, q = np.arange(len(self.rewards)), np.zeros((len(self.rewards), 2))
        ends = self._moved(states[:, None], np.array([LEFT, RIGHT]))
        for _ in range(400):  # 0.9⁴⁰⁰ is below rounding
            values = q.max(axis=1)[ends]
            q = self.rewards[:, None] + DISCOUNT * (
                SUCCESS * values + (1 - SUCCESS) * values[:, ::-1]
            )
        return q

    def is_optimal(self, actions: Offsets) -> Flags:
        """By state. In states 10 and 41 of 50, the actions differ by 10⁻¹⁰ and both count."""
        q = self.optimal_q_values()
        return np.asarray(q[np.arange(len(q)), actions] >= q.max(axis=1) - 1e-6)

    def _moved(self, states: Offsets, directions: Offsets) -> Offsets:
        return np.clip(states + 2 * directions - 1, 0, len(self.rewards) - 1)


def _powers(states: int, degree: int) -> Matrix:
    return np.vander(np.arange(1.0, states + 1), degree + 1, increasing=True)


def _gaussians(states: int, count: int, width: float) -> Matrix:
    distances = np.arange(1, states + 1)[:, None] - np.linspace(1, states, count)
    return np.column_stack([np.ones(states), np.exp(-((distances / width) ** 2) / 2)])


CHAINS = {
    4: Chain.of((2, 3), _powers(4, 2)),
    20: Chain.of((1, 20), _powers(20, 4)),
    50: Chain.of((10, 41), _gaussians(50, 10, 4.0)),
}
