"""One regression for all arms, on context ⊗ arm features: the paper's pseudocode."""

import math
from typing import Any, NamedTuple

from bandits.batch import Batch
from bandits.draws import mix, normal
from bandits.jit import method
from bandits.key_index import KeyIndex
from bandits.models.base import Axis, Size, Solver
from bandits.point import Point, product, product_partners


class Shared(NamedTuple):
    products: KeyIndex
    solver: Solver
    z: Point

    @classmethod
    def create(cls, solver: Solver) -> "Shared":
        return cls(KeyIndex.create(constant=True), solver.resized(1, 1), Point.create(1))

    @method
    def focus(self, batch: Batch, event: int) -> None:
        pass

    @method
    def predict(self, batch: Batch, event: int, item: int) -> tuple[float, float]:
        self.z.load_products(self.products, batch, event, item)
        return self.solver.mean(0, 0, self.z), self.solver.spread(0, 0, self.z, 0)

    @method
    def sample(self, batch: Batch, event: int, item: int, draw: int) -> tuple[float, float]:
        self.z.load_products(self.products, batch, event, item)
        return self.solver.mean(0, 0, self.z), self.shared_draw(self.z, batch, event, item, draw)

    @method
    def shared_draw(self, z: Point, batch: Batch, event: int, item: int, draw: int) -> float:
        """(θ̃ − θ)ᵀz, for the one θ̃ that all arms of the event share."""
        solver: Any = self.solver
        unseen = 0.0
        if z.unseen[0] > 0.0:
            for left in range(batch.contexts.starts[event] - 1, batch.contexts.starts[event + 1]):
                for right in product_partners(batch, event, item, left):
                    key, value = product(batch, event, item, left, right)
                    if self.products.find(key) < 0:
                        unseen += value * normal(mix(draw, key))
        return float(solver.deviation(0, z, draw) + unseen / math.sqrt(solver.ridges[0]))

    @method
    def ready(self, batch: Batch, event: int, item: int) -> bool:
        self.z.load_products(self.products, batch, event, item)
        return self.z.unseen[0] == 0.0 and self.solver.has_room(0, self.z)

    @method
    def absorb(self, batch: Batch, event: int, item: int, lesson: int) -> None:
        self.z.load_products(self.products, batch, event, item)
        self.z.touch(self.products, lesson)
        self.solver.observe(0, self.z, batch.rewards[event], 0)

    def indexes(self) -> dict[Axis, KeyIndex]:
        return {"products": self.products}

    def cost(self, size: Size) -> int:
        return self.solver.cost(1, size["products"])

    def resized(self, size: Size) -> "Shared":
        width = size["products"]
        solver = self.solver.resized(1, width)
        return Shared(self.products.resized(width), solver, Point.create(width))

    def reserved(self, batch: Batch, event: int, item: int, budget: int) -> "Shared":
        features = (batch.contexts.size_of(event) + 1) * (batch.item_features.size_of(item) + 1)
        return self._replace(solver=self.solver.reserved(0, features, budget))

    def forget(self, axis: Axis, place: int) -> None:
        self.solver.forget_column(place)

    def decay(self, keep: float, stale: int) -> None:
        self.solver.decay(0, keep)
