"""One regression for each arm, on the context."""

import math
from typing import NamedTuple

import numpy as np

from bandits.batch import Batch
from bandits.draws import mix, normal
from bandits.jit import inline, method
from bandits.key_index import KeyIndex, place_of
from bandits.models.base import Axis, Size, Solver
from bandits.point import Point


class Disjoint(NamedTuple):
    arms: KeyIndex
    features: KeyIndex
    solver: Solver
    x: Point

    @classmethod
    def create(cls, solver: Solver) -> "Disjoint":
        return cls(KeyIndex.create(), KeyIndex.create(constant=True), solver, Point.create(1))

    @method
    def focus(self, batch: Batch, event: int) -> None:
        self.x.load_context(self.features, batch, event)

    @method
    def predict(self, batch: Batch, event: int, item: int) -> tuple[float, float]:
        key = batch.item_keys[item]
        slot = self.arms.find(key)
        return self.solver.mean(slot, 0, self.x), self.solver.spread(slot, 0, self.x, key)

    @method
    def sample(self, batch: Batch, event: int, item: int, draw: int) -> tuple[float, float]:
        """The mean, and a draw's distance from it. Arms are independent, so θ̃ is never formed."""
        mean, variance = self.predict(batch, event, item)
        return mean, math.sqrt(variance) * arm_normal(batch.item_keys[item], draw)

    @method
    def regressions(self) -> tuple["Disjoint", int, float]:
        """For a `Screen`: the regressions, their level of λ, and what an unseen feature weighs."""
        return self, 0, 1.0

    @method
    def conclude(self, slot: int, mean: float, spread: float) -> tuple[float, float]:
        """The prediction, from θᵀx and xᵀA⁻¹x. It never falls as they rise."""
        return mean, spread

    @method
    def keeps_ones(self) -> bool:
        """Whether a context of zeros and ones reaches the regressions as it is."""
        return True

    @method
    def ready(self, batch: Batch, event: int, item: int) -> bool:
        slot = self.arms.find(batch.item_keys[item])
        return slot >= 0 and self.x.unseen[0] == 0.0 and self.solver.has_room(slot, self.x)

    @method
    def absorb(self, batch: Batch, event: int, item: int, lesson: int) -> None:
        key = batch.item_keys[item]
        self.solver.observe(self.attend(key, lesson), self.x, batch.rewards[event], key)

    @method
    def attend(self, key: int, lesson: int) -> int:
        """Note that the arm and the context took part in a lesson, and return the arm's slot."""
        slot = self.arms.find(key)
        self.arms.last_used[slot] = lesson
        self.x.touch(self.features, lesson)
        return slot

    def indexes(self) -> dict[Axis, KeyIndex]:
        return {"arms": self.arms, "features": self.features}

    def cost(self, size: Size) -> int:
        return self.solver.cost(size["arms"], size["features"])

    def resized(self, size: Size) -> "Disjoint":
        arms, width = size["arms"], size["features"]
        return Disjoint(
            self.arms.resized(arms),
            self.features.resized(width),
            self.solver.resized(arms, width),
            Point.create(width),
        )

    def reserved(self, batch: Batch, event: int, item: int, budget: int) -> "Disjoint":
        slot = place_of(self.arms, batch.item_keys[item])
        features = batch.contexts.size_of(event) + 1
        return self._replace(solver=self.solver.reserved(slot, features, budget))

    def forget(self, axis: Axis, place: int) -> None:
        if axis == "arms":
            self.solver.forget_slot(place)
        else:
            self.solver.forget_column(place)

    def decay(self, keep: float, stale: int) -> None:
        for slot in self.living_slots(stale):
            self.solver.decay(slot, keep)

    def living_slots(self, stale: int) -> list[int]:
        """The arms with a lesson since `stale`. The others have faded, and cost no more work."""
        used = self.arms.last_used[: self.arms.filled[0]]
        return [int(slot) for slot in np.flatnonzero(used >= stale)]


@inline
def arm_normal(key: int, draw: int) -> float:
    return normal(mix(draw, key))
