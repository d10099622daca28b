"""Shared weights β on z = context ⊗ arm, and each arm's own θ on the context x.

This is Algorithm 2 of Li, Chu, Langford and Schapire (2010), regrouped. With G = A⁻¹B and
w = z − Gᵀx, the mean is xᵀA⁻¹b + wᵀβ and the variance xᵀA⁻¹x + wᵀA₀⁻¹w. So each arm runs the
disjoint regression, and β is a second one, of that regression's errors on w.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Matrix, enlarged
from bandits.batch import Batch
from bandits.draws import mix
from bandits.jit import bare_kernel, inline, method
from bandits.key_index import KeyIndex
from bandits.models.base import Axis, Size
from bandits.models.disjoint import Disjoint
from bandits.models.shared import Shared
from bandits.point import Point
from bandits.solvers.ridge import prior_of, update, weaken


class Hybrid(NamedTuple):
    own: Disjoint
    shared: Shared
    links: Matrix  # G, by arm, feature and product
    w: Point

    @classmethod
    def create(cls, own: Disjoint, shared: Shared) -> "Hybrid":
        return cls(own, shared, np.zeros((0, 1, 1)), Point.create(1))

    @method
    def focus(self, batch: Batch, event: int) -> None:
        self.own.focus(batch, event)

    @method
    def predict(self, batch: Batch, event: int, item: int) -> tuple[float, float]:
        mean, variance = self.own.predict(batch, event, item)
        _load(self, batch, event, item)
        solver = self.shared.solver
        return mean + solver.mean(0, 0, self.w), variance + solver.spread(0, 0, self.w, 0)

    @method
    def sample(self, batch: Batch, event: int, item: int, draw: int) -> tuple[float, float]:
        mean, deviation = self.own.sample(batch, event, item, mix(draw, 0))
        _load(self, batch, event, item)
        deviation += self.shared.shared_draw(self.w, batch, event, item, mix(draw, 1))
        return mean + self.shared.solver.mean(0, 0, self.w), deviation

    @method
    def ready(self, batch: Batch, event: int, item: int) -> bool:
        return self.own.ready(batch, event, item) and self.shared.ready(batch, event, item)

    @method
    def absorb(self, batch: Batch, event: int, item: int, lesson: int) -> None:
        slot = self.own.attend(batch.item_keys[item], lesson)
        _load(self, batch, event, item)
        self.shared.z.touch(self.shared.products, lesson)
        _observe(self, slot, self.own.x, batch.rewards[event])

    def indexes(self) -> dict[Axis, KeyIndex]:
        return self.own.indexes() | self.shared.indexes()

    def cost(self, size: Size) -> int:
        links = 16 * size["arms"] * size["features"] * size["products"]
        return self.own.cost(size) + self.shared.cost(size) + links

    def resized(self, size: Size) -> "Hybrid":
        links = enlarged(self.links, size["arms"], size["features"], size["products"])
        w = Point.create(size["products"])
        return Hybrid(self.own.resized(size), self.shared.resized(size), links, w)

    def reserved(self, batch: Batch, event: int, item: int, budget: int) -> "Hybrid":
        return self

    def forget(self, axis: Axis, place: int) -> None:
        if axis == "products":
            own: Any = self.own.solver
            shared: Any = self.shared.solver
            # Settle the weight at its mean in each arm's θ = A⁻¹b − Gβ.
            own.thetas[:] -= self.links[:, :, place] * shared.thetas[0, place]
            self.links[:, :, place] = 0.0
            self.shared.forget(axis, place)
        else:
            self.links[np.s_[place] if axis == "arms" else np.s_[:, place]] = 0.0
            self.own.forget(axis, place)

    def decay(self, keep: float, stale: int) -> None:
        self.shared.decay(keep, stale)
        for slot in self.own.living_slots(stale):
            _decay_arm(self, slot, keep)


@inline
def _load(model: Hybrid, batch: Batch, event: int, item: int) -> None:
    """w = z − Gᵀx."""
    z, w = model.shared.z, model.w
    z.load_products(model.shared.products, batch, event, item)
    _start_w(model, model.own.arms.find(batch.item_keys[item]), model.own.x)
    for place in range(z.size[0]):
        w.values[z.columns[place]] += z.values[place]
    w.unseen[0] = z.unseen[0]


@inline
def _start_w(model: Hybrid, slot: int, x: Point) -> None:
    """w = −Gᵀx."""
    w = model.w
    width = w.size[0] = model.shared.products.filled[0]
    for column in range(width):
        w.columns[column], w.values[column] = column, 0.0
    for place in range(x.size[0] if slot >= 0 else 0):
        links, value = model.links[slot, x.columns[place]], x.values[place]
        for column in range(width):
            w.values[column] -= value * links[column]


@inline
def _observe(model: Any, slot: int, x: Point, reward: float) -> None:
    w, gain = model.w, model.own.solver.gain
    error, total = update(model.own.solver, slot, x, reward)
    for feature in range(len(gain)):
        links, factor = model.links[slot, feature], gain[feature] / total
        for column in range(w.size[0]):
            links[column] += factor * w.values[column]
    # The error's variance is `total` times the noise's, so it counts for that much less.
    weight = 1.0 / math.sqrt(total)
    for column in range(w.size[0]):
        w.values[column] *= weight
    update(model.shared.solver, 0, w, error * weight)


@bare_kernel
def _decay_arm(model: Any, slot: int, keep: float) -> None:
    """As `Ridge.decay`, but the observations that restore λ inform β too."""
    solver = model.own.solver
    axis = solver.axis
    weaken(solver, slot, keep)
    for column in range(solver.thetas.shape[1]):
        axis.load_axis(column, math.sqrt((1.0 - keep) * prior_of(solver, slot, column)))
        _start_w(model, slot, axis)
        _observe(model, slot, axis, 0.0)
