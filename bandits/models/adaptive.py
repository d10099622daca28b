"""The model behind `auto`: disjoint ridge regressions that need no settings."""

from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Offsets, Vector, enlarged
from bandits.batch import Batch
from bandits.jit import inline, method
from bandits.key_index import KeyIndex, place_of
from bandits.models.base import Axis, Size
from bandits.models.disjoint import Disjoint
from bandits.models.scaler import Scaler
from bandits.solvers.ridge import Ridge
from bandits.solvers.sampled import Sampled

_RIDGES = (2.0, 20.0, 200.0, 2000.0)
_CONSTANT_RIDGE = 30.0  # at most, since arms differ in their mean reward more than in anything else
_WIDEST_EXACT = 1024
_SGD_STEPS, _SGD_DEPTH = 100, 4096
_COUNT, _MEAN, _SQUARES = range(3)


class Adaptive(NamedTuple):
    """It keeps a regression for each λ, and follows the one whose predictions have erred least.

    Each arm starts from the mean reward so far, features are scaled, and the variance is in units
    of the measured noise. When the exact method would be too wide, `standby` takes over from it.
    """

    linear: Disjoint
    standby: Sampled  # remembers lessons for SGD to start from; empty once it has taken over
    scaler: Scaler
    centres: Vector  # by slot: the mean reward at the arm's first lesson, which its θ adds to
    counts: Vector  # lessons, by slot
    rewards: Vector  # their count, mean and Σ(reward − mean)²
    errors: Vector  # Σ(reward − prediction)², by level of λ
    level: Offsets  # one number: the level that it follows

    @classmethod
    def create(cls, seed: int) -> "Adaptive":
        linear = Disjoint.create(Ridge.create(_RIDGES, _CONSTANT_RIDGE))
        level = np.ones(1, np.int64)
        figures = np.zeros(0), np.zeros(0), np.zeros(3), np.zeros(len(_RIDGES))
        return cls(linear, _sgd(seed), Scaler.create(), *figures, level)

    @property
    def is_simplified(self) -> bool:
        return isinstance(self.linear.solver, Sampled)

    @method
    def focus(self, batch: Batch, event: int) -> None:
        _load_unscaled(self, batch, event)
        self.scaler.rescale(self.linear.x)

    @method
    def expect(self, batch: Batch, event: int, item: int) -> float:
        """The mean alone."""
        linear = self.linear
        slot = linear.arms.find(batch.item_keys[item])
        return float(_centre(self, slot) + linear.solver.mean(slot, self.level[0], linear.x))

    @method
    def predict(self, batch: Batch, event: int, item: int) -> tuple[float, float]:
        linear, key, level = self.linear, batch.item_keys[item], self.level[0]
        slot, solver, x = linear.arms.find(key), linear.solver, linear.x
        return self.conclude(slot, solver.mean(slot, level, x), solver.spread(slot, level, x, key))

    @method
    def regressions(self) -> tuple[Disjoint, int, float]:
        return self.linear, self.level[0], 0.0

    @method
    def conclude(self, slot: int, mean: float, spread: float) -> tuple[float, float]:
        mean, lessons = _centre(self, slot) + mean, self.counts[slot] if slot >= 0 else 0.0
        if slot >= 0:
            # The prior follows the mean reward, so an arm that was dropped early gets tried again.
            rise = self.rewards[_MEAN] - self.centres[slot]
            mean += rise * _CONSTANT_RIDGE / (_CONSTANT_RIDGE + lessons)
        # Until two rewards differ there is no scale, and any one prefers the least known arm.
        overall = noise = 1.0
        if self.rewards[_SQUARES] > 0.0:
            overall = self.rewards[_SQUARES] / self.rewards[_COUNT]
            noise = self.errors[self.level[0]] / self.rewards[_COUNT]
        novelty = 2.0 * overall / (1.0 + lessons) ** 2  # buys every new arm a few tries
        return mean, noise * spread + novelty

    @method
    def keeps_ones(self) -> bool:
        return self.scaler.is_identity(self.linear.features.filled[0])

    @method
    def ready(self, batch: Batch, event: int, item: int) -> bool:
        linear = self.linear
        _load_unscaled(self, batch, event)
        if not linear.ready(batch, event, item):
            return False
        slot = linear.arms.find(batch.item_keys[item])
        return len(self.standby.diagonals) == 0 or self.standby.has_room(slot, linear.x)

    @method
    def absorb(self, batch: Batch, event: int, item: int, lesson: int) -> None:
        linear, key, reward = self.linear, batch.item_keys[item], batch.rewards[event]
        _load_unscaled(self, batch, event)
        self.scaler.measure(linear.x, lesson)
        self.scaler.rescale(linear.x)
        slot = linear.attend(key, lesson)
        change = reward - self.rewards[_MEAN]
        self.rewards[_COUNT] += 1.0
        self.rewards[_MEAN] += change / self.rewards[_COUNT]
        self.rewards[_SQUARES] += change * (reward - self.rewards[_MEAN])
        if self.counts[slot] == 0.0:
            self.centres[slot] = self.rewards[_MEAN]
        self.counts[slot] += 1.0
        centred = reward - self.centres[slot]
        for level in range(len(self.errors)):
            self.errors[level] += (centred - linear.solver.mean(slot, level, linear.x)) ** 2
        for level in range(len(self.errors)):
            if self.errors[level] < self.errors[self.level[0]]:
                self.level[0] = level
        linear.solver.observe(slot, linear.x, centred, key)
        if len(self.standby.diagonals):
            self.standby.remember(slot, linear.x, centred, key)

    def indexes(self) -> dict[Axis, KeyIndex]:
        return self.linear.indexes()

    def cost(self, size: Size) -> int:
        standby = 0 if self.is_simplified else self.standby.cost(size["arms"], size["features"])
        return self.linear.cost(size) + standby + 48 * size["features"]

    def resized(self, size: Size) -> "Adaptive":
        arms, width = size["arms"], size["features"]
        return self._replace(
            linear=self.linear.resized(size),
            standby=self.standby if self.is_simplified else self.standby.resized(arms, width),
            scaler=self.scaler.resized(width),
            centres=enlarged(self.centres, arms),
            counts=enlarged(self.counts, arms),
        )

    def simplified(self, size: Size, budget: int) -> "Adaptive":
        # A quarter of the budget is left for the lessons that `standby` remembers.
        fits = size["features"] <= _WIDEST_EXACT + 1 and self.cost(size) <= 0.75 * budget
        if fits or self.is_simplified:
            return self
        exact: Any = self.linear.solver
        sampled = self.standby._replace(iterates=exact.thetas.copy(), thetas=exact.thetas)
        linear = self.linear._replace(solver=sampled)
        return self._replace(linear=linear, standby=_sgd(sampled.seed))

    def reserved(self, batch: Batch, event: int, item: int, budget: int) -> "Adaptive":
        slot = place_of(self.linear.arms, batch.item_keys[item])
        features = batch.contexts.size_of(event) + 1 + int(np.count_nonzero(self.scaler.centres))
        if self.is_simplified:
            solver = self.linear.solver.reserved(slot, features, budget)
            return self._replace(linear=self.linear._replace(solver=solver))
        return self._replace(standby=self.standby.reserved(slot, features, budget))

    def check_against(self, empty: "Adaptive") -> None:
        varied, count = self.rewards[_SQUARES] > 0.0, self.rewards[_COUNT]
        counted = count >= 0 and (self.counts >= 0).all() and (count > 0 or not varied)
        if not 0 <= self.level[0] < len(self.errors) or not counted:
            raise ValueError("its running figures are out of range")

    def forget(self, axis: Axis, place: int) -> None:
        self.linear.forget(axis, place)
        if axis == "arms":
            self.counts[place] = 0.0
        else:
            self.scaler.forget_column(place)
        if not self.is_simplified:
            self.linear._replace(solver=self.standby).forget(axis, place)

    def decay(self, keep: float, stale: int) -> None:
        self.linear.decay(keep, stale)
        if not self.is_simplified:
            self.linear._replace(solver=self.standby).decay(keep, stale)
        self.counts[:] *= keep
        self.errors[:] *= keep
        self.rewards[[_COUNT, _SQUARES]] *= keep


@inline
def _centre(model: Adaptive, slot: int) -> float:
    return float(model.centres[slot] if slot >= 0 else model.rewards[_MEAN])


@inline
def _load_unscaled(model: Adaptive, batch: Batch, event: int) -> None:
    model.scaler.include_centred(model.linear.x)
    model.linear.focus(batch, event)


def _sgd(seed: int) -> Sampled:
    return Sampled.create(_RIDGES, seed, _SGD_STEPS, _SGD_STEPS, _SGD_DEPTH)
