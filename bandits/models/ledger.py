"""The running figures from which `auto` sets its prior, its λ and how much it explores."""

import math
from typing import NamedTuple

import numpy as np

from bandits.arrays import Offsets, Vector, enlarged
from bandits.jit import inline, method

RIDGES = (2.0, 20.0, 200.0, 2000.0)  # λ, by level
CONSTANT_RIDGE = 30.0  # at most, since arms differ in their mean reward more than in anything else
_NEGLECTED_BELOW = 3.0  # times the lessons of the average arm
_COUNT, _MEAN, _SQUARES = range(3)


class Ledger(NamedTuple):
    """A slot below 0 stands for an arm that has had no lesson."""

    centres: Vector  # by slot: the mean reward at the arm's first lesson, which its θ adds to
    counts: Vector  # lessons, by slot
    rewards: Vector  # their count, mean and Σ(reward − mean)²
    errors: Vector  # Σ(reward − prediction)², by level and without the curves
    misses: Vector  # one number: the same for the level that was followed, with the curves
    level: Offsets  # one number: the level that has erred least, which is followed

    @classmethod
    def create(cls) -> "Ledger":
        figures = np.zeros(0), np.zeros(0), np.zeros(3), np.zeros(len(RIDGES)), np.zeros(1)
        return cls(*figures, np.ones(1, np.int64))

    def resized(self, slots: int) -> "Ledger":
        centres, counts = enlarged(self.centres, slots), enlarged(self.counts, slots)
        return self._replace(centres=centres, counts=counts)

    def check_against(self, empty: "Ledger") -> None:
        varied, count = self.rewards[_SQUARES] > 0.0, self.rewards[_COUNT]
        counted = count >= 0 and (self.counts >= 0).all() and (count > 0 or not varied)
        if not 0 <= self.level[0] < len(RIDGES) or not counted or self.misses[0] < 0:
            raise ValueError("its running figures are out of range")

    def decay(self, keep: float) -> None:
        for sums in (self.counts, self.errors, self.misses):
            sums *= keep
        self.rewards[[_COUNT, _SQUARES]] *= keep

    @method
    def note_reward(self, slot: int, reward: float) -> None:
        rewards, change = self.rewards, reward - self.rewards[_MEAN]
        rewards[_COUNT] += 1.0
        rewards[_MEAN] += change / rewards[_COUNT]
        rewards[_SQUARES] += change * (reward - rewards[_MEAN])
        if self.counts[slot] == 0.0:
            self.centres[slot] = rewards[_MEAN]

    @method
    def close_lesson(self, slot: int, error: float) -> None:
        """Once each level's error has been added. `error` is that of the whole prediction."""
        self.counts[slot] += 1.0
        self.misses[0] += error * error
        for level in range(len(RIDGES)):
            if self.errors[level] < self.errors[self.level[0]]:
                self.level[0] = level

    @method
    def mean_reward(self) -> float:
        return float(self.rewards[_MEAN])

    @method
    def noise(self) -> float:
        """Until two rewards differ there is no scale, and any one prefers the least known arm."""
        return float(self.misses[0] / self.rewards[_COUNT] if self.rewards[_SQUARES] > 0.0 else 1.0)

    @method
    def lessons_of(self, slot: int) -> float:
        return float(self.counts[slot] if slot >= 0 else 0.0)

    @method
    def prior(self, slot: int, level: int) -> float:
        """What θᵀx adds to. It follows the mean reward as far as λ outweighs the arm's lessons."""
        if slot < 0:
            return float(self.rewards[_MEAN])
        share = share_of(min(RIDGES[level], CONSTANT_RIDGE), self.counts[slot])
        return float(self.centres[slot] + share * (self.rewards[_MEAN] - self.centres[slot]))

    @method
    def variance(self, slot: int, spread: float) -> float:
        """Of an arm's prediction, from xᵀA⁻¹x."""
        varied, lessons = self.rewards[_SQUARES] > 0.0, self.lessons_of(slot)
        overall = self.rewards[_SQUARES] / self.rewards[_COUNT] if varied else 1.0
        novelty = 2.0 * overall / ((1.0 + lessons) * (1.0 + lessons))  # buys a new arm a few tries
        return float(self.noise() * spread + novelty)

    @method
    def least_variance(self, slot: int, arms: int, worth: float) -> float:
        """It rises while an arm is passed over, so that early bad luck is not the last word.

        The form is that of MOSS (Audibert and Bubeck, 2009). `worth` is in lessons: what is known
        of the arm from elsewhere.
        """
        lessons = 1.0 + self.lessons_of(slot)
        neglect = _NEGLECTED_BELOW * self.rewards[_COUNT] / (max(arms, 1) * lessons)
        if neglect <= 1.0:
            return 0.0
        return float(2.0 * self.noise() * math.log(neglect) / (lessons + CONSTANT_RIDGE + worth))


@inline
def share_of(worth: float, lessons: float) -> float:
    """What a prediction that is worth so many lessons weighs, beside an arm's own lessons."""
    return worth / (worth + lessons) if worth > 0.0 else 0.0
