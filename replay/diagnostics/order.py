"""How much arms and rewards change from one row to the next. In a sorted log, they hardly do."""

import numpy as np

from bandits.arrays import Indices, Vector


class Order:
    def __init__(self) -> None:
        self.arm_changes = 0
        self.reward_rises = 0
        self.reward_falls = 0
        self.zero_rewards = 0
        self.likely_arms = 0  # events whose arm had a propensity above a half
        self._last: tuple[int, float] | None = None

    def add(self, arms: Indices, rewards: Vector, odds: Vector) -> None:
        last_arm, last_reward = self._last or (arms[0], rewards[0])
        changes = np.diff(rewards, prepend=last_reward)
        self.arm_changes += int(np.count_nonzero(np.diff(arms, prepend=last_arm)))
        self.reward_rises += int(np.count_nonzero(changes > 0))
        self.reward_falls += int(np.count_nonzero(changes < 0))
        self.zero_rewards += int(np.count_nonzero(rewards == 0))
        self.likely_arms += int(np.count_nonzero(odds < 2))
        self._last = int(arms[-1]), float(rewards[-1])
