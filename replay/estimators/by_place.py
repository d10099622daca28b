"""Weighted rewards, and the arms chosen, at each place of a ranking."""

import numpy as np

from bandits.arrays import Indices, Vector
from replay.estimators.base import AtPlaces
from replay.estimators.moments import add_events, table

LISTED = 20  # places. Any further down are counted together, in one more row.


class PlaceTable:
    def __init__(self) -> None:
        self.moments = table(LISTED + 1)
        self.arms = np.zeros((0, 0))  # the weight of each arm at each place

    def add(self, positions: Indices, arms: Indices, weights: Vector, rewards: Vector) -> None:
        rows, counted = np.minimum(positions, LISTED), weights.nonzero()[0]
        add_events(self.moments, rows, weights, rewards)
        if len(counted):
            cells = rows[counted], arms[counted]
            more = [
                max(int(at.max()) + 1 - size, 0)
                for at, size in zip(cells, self.arms.shape, strict=True)
            ]
            if any(more):
                self.arms = np.pad(self.arms, [(0, each) for each in more])
            np.add.at(self.arms, cells, weights[counted])


class ByPlace:
    """One policy's tables. Which of them counts is known only at the end of the log."""

    def __init__(self) -> None:
        self.lacks_prefixes = False  # whether the policy could not give some prefix's chance
        self.marginal, self.prefix = PlaceTable(), PlaceTable()

    def add(self, rows: AtPlaces, event_weights: Vector, arms: Indices) -> None:
        places, _, marginal, prefix = rows
        for each, weights in (self.marginal, marginal), (self.prefix, prefix):
            each.add(places.positions, arms, weights * event_weights[places.slates], places.rewards)
