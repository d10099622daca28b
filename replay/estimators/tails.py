"""The largest rewards of a log, and whether its tail is too heavy for any interval to hold.

An interval fails when much of the mean lies in rewards so rare that the log has none of them. The
largest that it does have give that away, by how fast they grow from one to the next.
"""

import math
from statistics import NormalDist

import numpy as np

from replay.events import Events

_KEPT = 64
_FEWEST = 5
_MOST_SKEW = 8.0  # of the mean. Past it, intervals hold under about 92% of the time.


class Tails:
    def __init__(self) -> None:
        self.rewards = np.zeros(0)  # the largest in size, from the top down
        self.numbers = np.zeros(0, np.int64)  # their events', from 0
        self.total = 0.0  # of all rewards' sizes
        self._nonzero = 0

    def add(self, events: Events, first: int) -> None:
        sizes = np.abs(events.rewards)
        self.total += float(sizes.sum())
        self._nonzero += int(np.count_nonzero(sizes != 0))
        least = abs(self.rewards[-1]) if len(self.rewards) == _KEPT else 0.0
        if len(larger := (sizes > least).nonzero()[0]):
            rewards = np.concatenate([self.rewards, events.rewards[larger]])
            kept = np.argsort(-np.abs(rewards), kind="stable")[:_KEPT]
            self.rewards = rewards[kept]
            self.numbers = np.concatenate([self.numbers, first + larger])[kept]

    @property
    def too_heavy(self) -> bool:
        """By the skewness of a mean of log-normal rewards whose top grows as fast as this one."""
        count = min(len(self.rewards), self._nonzero // 2)
        if count < _FEWEST:
            return False
        logs = np.log(np.abs(self.rewards[:count]))
        excess = float(np.mean(logs[:-1]) - logs[-1])  # Hill (1975)
        normal, share = NormalDist(), count / self._nonzero
        edge = normal.inv_cdf(1 - share)
        sigma = excess / (normal.pdf(edge) / share - edge)
        return 1.5 * sigma**2 > math.log(_MOST_SKEW * math.sqrt(self._nonzero))
