"""The paper's traffic MDP: its cost, its features, and the action that they make greedy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Matrix, Offsets, Vector
from bandits.jit import kernel
from batchrl.traffic.lights import LANES_PER_AXIS, Axes, Lanes

QUEUE_THRESHOLDS = (6, 14)  # L₁ and L₂, in vehicles
RED_THRESHOLD = 130  # T₁, in seconds
QUEUE_WEIGHT = 0.5  # u₁; w₁ is the rest
AXIS_WEIGHTS = np.array([0.6, 0.4])  # u₂ for the main roads, which run east–west, and w₂

Levels = NDArray[np.int8]  # each lane's row in the paper's feature table, from 0 to 5


class Samples(NamedTuple):
    """Transitions, one to a row. Lanes are in order of junction, then axis."""

    levels: Levels
    actions: Axes
    costs: Vector
    next_levels: Levels

    def features(self) -> Matrix:
        return features(self.levels, self.actions)

    def greedy_features(self, theta: Vector, rows: Offsets) -> Matrix:
        """φ(s′, a′) of these rows, for the a′ that costs least under θ."""
        levels = self.next_levels[rows]
        return features(levels, greedy(theta, levels, self.actions[rows]))


def cost(queues: Lanes, red_seconds: Lanes) -> float:
    """h(s)."""
    by_lane = QUEUE_WEIGHT * queues + (1 - QUEUE_WEIGHT) * red_seconds
    return float(by_lane.sum(axis=(0, 2)) @ AXIS_WEIGHTS)


def grade(queues: Lanes, red_seconds: Lanes) -> Levels:
    levels = 2 * np.digitize(queues, QUEUE_THRESHOLDS) + (red_seconds >= RED_THRESHOLD)
    return levels.astype(np.int8).ravel()


@kernel
def features(levels: Levels, actions: Axes) -> Matrix:
    """φ(s, a) by row: from 0.01 up to 0.06 with the level on red, and the reverse on green."""
    result = np.empty(levels.shape)
    for row in range(len(levels)):
        for junction in range(actions.shape[1]):
            for offset in range(2 * LANES_PER_AXIS):
                lane = np.uint64(junction * 2 * LANES_PER_AXIS + offset)
                level, green = levels[row, lane], actions[row, junction] == offset // LANES_PER_AXIS
                result[row, lane] = 0.01 * (6 - level if green else 1 + level)
    return result


@kernel
def greedy(theta: Vector, levels: Levels, current: Axes) -> Axes:
    """By row, the action with the least θᵀφ. A junction that ties keeps its `current` lights.

    θᵀφ is a sum over lanes, so each junction chooses alone.
    """
    actions = current.copy()
    for row in range(len(levels)):
        for junction in range(current.shape[1]):
            # In hundredths, what green rather than red adds to θᵀφ on each axis.
            first = second = 0.0
            for offset in range(LANES_PER_AXIS):
                lane = np.uint64(junction * 2 * LANES_PER_AXIS + offset)
                other = lane + np.uint64(LANES_PER_AXIS)
                first += theta[lane] * (5 - 2 * levels[row, lane])
                second += theta[other] * (5 - 2 * levels[row, other])
            if first != second:
                actions[row, junction] = second < first
    return actions
