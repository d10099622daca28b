"""Each arm's count and sum of rewards."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Vector, enlarged
from bandits.batch import Batch
from bandits.jit import method
from bandits.key_index import KeyIndex
from bandits.models.base import Axis, Size


class Tally(NamedTuple):
    prior_count: float  # rewards of 0 that every arm starts with
    arms: KeyIndex
    counts: Vector
    sums: Vector

    @classmethod
    def create(cls, prior_count: float) -> "Tally":
        return cls(prior_count, KeyIndex.create(), np.zeros(0), np.zeros(0))

    @method
    def focus(self, batch: Batch, event: int) -> None:
        pass

    @method
    def predict(self, batch: Batch, event: int, item: int) -> tuple[float, float]:
        slot = self.arms.find(batch.item_keys[item])
        if slot < 0:
            return 0.0, 1.0
        count = max(self.counts[slot] + self.prior_count, 1.0)
        return self.sums[slot] / count, 1.0 / count

    @method
    def ready(self, batch: Batch, event: int, item: int) -> bool:
        return self.arms.find(batch.item_keys[item]) >= 0

    @method
    def absorb(self, batch: Batch, event: int, item: int, lesson: int) -> None:
        slot = self.arms.find(batch.item_keys[item])
        self.arms.last_used[slot] = lesson
        self.counts[slot] += 1.0
        self.sums[slot] += batch.rewards[event]

    def indexes(self) -> dict[Axis, KeyIndex]:
        return {"arms": self.arms}

    def cost(self, size: Size) -> int:
        return 16 * size["arms"]

    def resized(self, size: Size) -> "Tally":
        arms = size["arms"]
        counts, sums = enlarged(self.counts, arms), enlarged(self.sums, arms)
        return self._replace(arms=self.arms.resized(arms), counts=counts, sums=sums)

    def reserved(self, batch: Batch, event: int, item: int, budget: int) -> "Tally":
        return self

    def forget(self, axis: Axis, place: int) -> None:
        self.counts[place] = self.sums[place] = 0.0

    def decay(self, keep: float, stale: int) -> None:
        self.counts[:] *= keep
        self.sums[:] *= keep
