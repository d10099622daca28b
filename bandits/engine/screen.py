"""Bounds on an arm's score that cost a fraction of it, and settle nearly every comparison."""

import math
from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Indices, Offsets
from bandits.batch import Batch
from bandits.jit import inline, method
from bandits.solvers.ridge import Ridge
from bandits.solvers.sketch import WIDEST, Sketches

_NARROWEST = 24  # columns; with fewer, the score itself is as quick
_MOST_NAMES = 4096  # in a batch; each is looked up whenever the loop resumes
_READS, _SET, _UNSEEN, _ACTIVE = range(4)


class Screen(NamedTuple):
    """For a model with an exact regression per arm. It notices lessons, but no other change."""

    usable: bool
    sketches: Sketches
    drawn_at: Offsets  # by slot: the lesson and the level of λ that its sketch shows
    columns: Indices  # of each feature of the batch, or -1
    slots: Indices  # of each item
    counts: Offsets  # of the x in hand, and whether the screen is active

    def suited_to(self, batch: Batch) -> "Screen":
        names = len(batch.feature_keys)
        return self._replace(
            usable=len(self.drawn_at) > 0 and names <= _MOST_NAMES,
            columns=np.empty(names, np.int32),
            slots=np.empty(len(batch.item_keys), np.int32),
        )

    @method
    def look_up(self, model: Any, batch: Batch) -> None:
        """Look up the batch's names. They keep their places until the loop halts."""
        if self.usable:
            linear = model.regressions()[0]
            for feature in range(len(self.columns)):
                self.columns[feature] = linear.features.find(batch.feature_keys[feature])
            for item in range(len(self.slots)):
                self.slots[item] = linear.arms.find(batch.item_keys[item])
        self.counts[_ACTIVE] = self.usable and model.keeps_ones()

    @method
    def review(self, model: Any, item: int) -> None:
        """After the item's lesson, which may also have changed how the model scales features."""
        self.counts[_ACTIVE] = self.usable and model.keeps_ones()
        if self.counts[_ACTIVE]:
            _has_sketch(self, model, self.slots[item])  # now, while the arm is in the cache

    @method
    def glance(self, batch: Batch, event: int) -> bool:
        """Take in the event's context. Returns whether `score_range` can be asked about it."""
        if not self.counts[_ACTIVE]:
            return False
        rows, sketches = batch.contexts, self.sketches
        first, end = rows.starts[event], rows.starts[event + 1]
        logged = self.slots[batch.shown[event]]  # scored first, and seldom in the cache
        sketches.clear_x()
        reads, left_out, unseen = sketches.set_feature(np.uint64(0), 0), 0, 0
        for entry in range(np.uint64(first), np.uint64(end)):
            column, value = self.columns[np.uint32(rows.features[entry])], rows.values[entry]
            if value == 1.0 and column >= 0:
                reads = sketches.set_feature(np.uint64(column), reads)
                sketches.fetch_row(logged, np.uint64(column))
            elif value == 1.0 or value == 0.0:
                left_out, unseen = left_out + 1, unseen + int(value)
            else:
                return False
        sketches.finish_x(reads)
        self.counts[_READS], self.counts[_UNSEEN] = reads, unseen
        self.counts[_SET] = 1 + end - first - left_out
        return True

    @method
    def score_range(
        self, rule: Any, model: Any, batch: Batch, event: int, item: int, draw: int
    ) -> tuple[float, float]:
        """The least and the most that the item's score can be."""
        linear, level, unseen_weight = model.regressions()
        ridge, slot, size = linear.solver, self.slots[item], self.counts[_SET]
        if slot < 0:
            mean, mean_slip, spread, slip = 0.0, 0.0, ridge.prior_spread(level, 1.0, size), 0.0
        else:
            if not _has_sketch(self, model, slot):
                return -math.inf, math.inf
            mean, mean_slip, spread, slip = self.sketches.read_out(slot, self.counts[_READS], size)
        unseen = 0.0
        if self.counts[_UNSEEN]:
            unseen = unseen_weight * self.counts[_UNSEEN] / ridge.ridges[level]
        low, least = model.conclude(slot, mean - mean_slip, max(spread - slip, 0.0) + unseen)
        high, most = model.conclude(slot, mean + mean_slip, max(spread + slip, 0.0) + unseen)
        deviations = rule.deviations(batch.item_keys[item], draw)
        if deviations < 0.0:
            least, most = most, least
        return low + deviations * math.sqrt(least), high + deviations * math.sqrt(most)


@inline
def _has_sketch(screen: Screen, model: Any, slot: int) -> bool:
    """Whether the slot's sketch is up to date, after drawing it if need be."""
    linear, level, _ = model.regressions()
    ridge, levels = linear.solver, len(linear.solver.ridges)
    row, state = slot * levels + level, linear.arms.last_used[slot] * levels + level
    if screen.drawn_at[slot] != state:
        if ridge.rooted[row]:
            return False
        screen.sketches.draw(slot, ridge.thetas[row], ridge.triangles[row])
        screen.drawn_at[slot] = state
    return True


def screen_for(rule: Any, model: Any) -> Screen | None:
    if not (hasattr(rule, "deviations") and hasattr(model, "regressions")):
        return None
    linear = model.regressions()[0]
    if not isinstance(linear.solver, Ridge):
        return None
    slots, width = linear.arms.capacity, linear.features.capacity
    if not _NARROWEST <= width <= WIDEST:  # An idle screen, since None would need another kernel.
        slots, width = 0, 1
    sketches, nothing = Sketches.create(slots, width), np.empty(0, np.int32)
    return Screen(False, sketches, np.full(slots, -1), nothing, nothing, np.zeros(4, np.int64))
