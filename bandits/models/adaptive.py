"""The model behind `auto`: disjoint ridge regressions that need no settings."""

from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Matrix
from bandits.batch import Batch
from bandits.jit import index_at, inline, method
from bandits.key_index import KeyIndex, place_of
from bandits.models.base import Axis, Size
from bandits.models.curves import Curves
from bandits.models.disjoint import Disjoint
from bandits.models.ledger import CONSTANT_RIDGE, RIDGES, Ledger, share_of
from bandits.models.pooled import Pooled
from bandits.models.scaler import Scaler
from bandits.point import Point
from bandits.solvers.ridge import Ridge
from bandits.solvers.sampled import Sampled

_WIDEST_EXACT = 1024
_SGD_STEPS, _SGD_DEPTH = 100, 4096


class Adaptive(NamedTuple):
    """It keeps a regression for each λ, and follows the one whose predictions have erred least.

    Each arm starts from the mean reward so far, features are scaled, and the variance is in units
    of the measured noise. `curves` add to an arm's prediction, which is then averaged with that
    of `pooled`. When the exact method would be too wide, SGD takes over from it.
    """

    linear: Disjoint
    inherited: Matrix  # by slot and column: the exact θ when SGD took over, which SGD's adds to
    curves: Curves
    pooled: Pooled
    scaler: Scaler
    ledger: Ledger
    seed: int

    @classmethod
    def create(cls, seed: int) -> "Adaptive":
        linear = Disjoint.create(Ridge.create(RIDGES, CONSTANT_RIDGE))
        parts = Curves.create().resized(0, 1), Pooled.create(), Scaler.create(), Ledger.create()
        return cls(linear, np.zeros((0, 0)), *parts, seed)

    @property
    def is_simplified(self) -> bool:
        return isinstance(self.linear.solver, Sampled)

    @method
    def focus(self, batch: Batch, event: int) -> None:
        x = self.linear.x
        self.scaler.load(x, self.linear.features, batch, event)
        self.curves.locate(x, self.scaler.squares)

    @method
    def expect(self, batch: Batch, event: int, item: int) -> float:
        """The mean alone."""
        slot = self.linear.arms.find(batch.item_keys[item])
        return _prediction(self, batch, item, slot, 0.0)[0]

    @method
    def predict(self, batch: Batch, event: int, item: int) -> tuple[float, float]:
        linear, key = self.linear, batch.item_keys[item]
        slot = linear.arms.find(key)
        spread = linear.solver.spread(slot, self.ledger.level[0], linear.x, key)
        return _prediction(self, batch, item, slot, spread)

    @method
    def regressions(self) -> tuple[Disjoint, int, float]:
        return self.linear, self.ledger.level[0], 0.0

    @method
    def conclude(self, slot: int, mean: float, spread: float) -> tuple[float, float]:
        ledger = self.ledger
        least = ledger.least_variance(slot, self.linear.arms.filled[0], 0.0)
        return mean + ledger.prior(slot, ledger.level[0]), max(ledger.variance(slot, spread), least)

    @method
    def keeps_ones(self) -> bool:
        # A screen knows nothing of curves, which only a scaled feature has, or of arm features.
        return self.pooled.worth() == 0 and self.scaler.is_identity(self.linear.features.filled[0])

    @method
    def ready(self, batch: Batch, event: int, item: int) -> bool:
        known = self.scaler.unseen[0] == 0.0 and self.pooled.knows(batch, item)
        return known and self.linear.ready(batch, event, item)

    @method
    def absorb(self, batch: Batch, event: int, item: int, lesson: int) -> None:
        linear, curves, ledger, x = self.linear, self.curves, self.ledger, self.linear.x
        key, reward = batch.item_keys[item], batch.rewards[event]
        self.scaler.measure(x, lesson)
        curves.locate(x, self.scaler.squares)
        slot = linear.attend(key, lesson)
        ledger.note_reward(slot, reward)

        target, lessons = reward - _inherited(self.inherited, slot, x), ledger.counts[slot]
        (bend, bend_spread), error = curves.bend(slot), 0.0
        for level in range(len(ledger.errors)):
            straight = target - ledger.prior(slot, level) - linear.solver.mean(slot, level, x)
            ledger.errors[level] += straight * straight
            if level == ledger.level[0]:
                error = straight - bend
        ledger.close_lesson(slot, error)

        linear.solver.observe(slot, x, target - ledger.centres[slot], key)
        noise, lift = ledger.noise(), reward - ledger.mean_reward()
        curves.fit(slot, error, bend_spread, noise)
        if self.pooled.features.filled[0] > 1:
            self.pooled.teach(batch, item, x, lift, lift - error, lessons, noise)

    def indexes(self) -> dict[Axis, KeyIndex]:
        return self.linear.indexes()

    def cost(self, size: Size) -> int:
        curves = self.curves.cost(size["arms"], self._curved_width(size))
        others = self.pooled.cost(*self.pooled.shape) + self.inherited.nbytes
        return self.linear.cost(size) + curves + others + 56 * size["features"]

    def resized(self, size: Size) -> "Adaptive":
        arms = size["arms"]
        return self._replace(
            linear=self.linear.resized(size),
            curves=self.curves.resized(arms, self._curved_width(size)),
            scaler=self.scaler.resized(size["features"]),
            ledger=self.ledger.resized(arms),
        )

    def _curved_width(self, size: Size) -> int:
        """Under SGD, which is short of memory, no further feature gets curves."""
        return self.curves.width if self.is_simplified else size["features"]

    def simplified(self, size: Size, budget: int) -> "Adaptive":
        # A quarter of the budget is left for the lessons that SGD will draw from.
        fits = size["features"] <= _WIDEST_EXACT + 1 and self.cost(size) <= 0.75 * budget
        if fits or self.is_simplified:
            return self
        exact: Any = self.linear.solver
        thetas = exact.thetas[self.ledger.level[0] :: len(RIDGES)].copy()
        sampled = Sampled.create(RIDGES, self.seed, _SGD_STEPS, _SGD_STEPS, _SGD_DEPTH)
        linear = self.linear._replace(solver=sampled.resized(*thetas.shape))
        return self._replace(linear=linear, inherited=thetas)

    @property
    def layout(self) -> dict[str, list[int]]:
        """The sizes that do not follow from the capacities of its indexes."""
        inherited, pooled = list(self.inherited.shape), list(self.pooled.shape)
        return {"inherited": inherited, "curves": [self.curves.width], "pooled": pooled}

    def laid_out(self, layout: dict[str, list[int]], size: Size) -> "Adaptive":
        """A model that has learned nothing, in that layout, to be resized to `size`."""
        (slots, columns), (features, width) = layout["inherited"], layout["pooled"]
        if slots > size["arms"] or max(columns, width, *layout["curves"]) > size["features"]:
            raise ValueError("its parts are larger than the whole")
        return self._replace(
            inherited=np.zeros((slots, columns)),
            curves=self.curves.resized(0, *layout["curves"]),
            pooled=self.pooled.resized(features, width),
        )

    def reserved(self, batch: Batch, event: int, item: int, budget: int) -> "Adaptive":
        linear = self.linear
        pooled = self.pooled.reserved(batch, item, linear.features.capacity, budget)
        budget -= pooled.cost(*pooled.shape) - pooled.cost(*self.pooled.shape)
        slot = place_of(linear.arms, batch.item_keys[item])
        features = batch.contexts.size_of(event) + 1 + int(np.count_nonzero(self.scaler.centres))
        solver = linear.solver.reserved(slot, features, budget)
        return self._replace(linear=linear._replace(solver=solver), pooled=pooled)

    def forget(self, axis: Axis, place: int) -> None:
        self.linear.forget(axis, place)
        if axis == "arms":
            self.ledger.counts[place] = self.inherited[place : place + 1] = 0.0
            self.curves.forget_slot(place)
        else:
            self.inherited[:, place : place + 1] = 0.0
            for part in (self.scaler, self.curves, self.pooled):
                part.forget_column(place)

    def decay(self, keep: float, stale: int) -> None:
        self.linear.decay(keep, stale)
        self.curves.decay(self.linear.living_slots(stale), keep)
        self.pooled.decay(keep)
        self.ledger.decay(keep)


@inline
def _prediction(
    model: Adaptive, batch: Batch, item: int, slot: int, spread: float
) -> tuple[float, float]:
    """The mean and its variance, from xᵀA⁻¹x."""
    ledger, x, worth = model.ledger, model.linear.x, model.pooled.worth()
    level, (bend, bend_spread) = ledger.level[0], model.curves.bend(slot)
    mean = model.linear.solver.mean(slot, level, x) + _inherited(model.inherited, slot, x) + bend
    mean += ledger.prior(slot, level)
    variance = ledger.variance(slot, spread + bend_spread)
    if worth > 0.0:
        lift, lift_spread = model.pooled.lift(batch, item, x)
        share = share_of(worth, ledger.lessons_of(slot))
        mean += share * (ledger.mean_reward() + lift - mean)
        # Arms with the same features differ by 1/worth on average, and as much again by context.
        pooled_variance = ledger.noise() * (lift_spread + 2.0 / worth)
        variance = (1.0 - share) * (1.0 - share) * variance + share * share * pooled_variance
    return mean, max(variance, ledger.least_variance(slot, model.linear.arms.filled[0], worth))


@inline
def _inherited(thetas: Matrix, slot: int, x: Point) -> float:
    total = 0.0
    if 0 <= slot < len(thetas):
        for place in range(x.size[0]):
            column = index_at(x.columns, place)
            if column < thetas.shape[1]:
                total += x.values[place] * thetas[slot, column]
    return total
