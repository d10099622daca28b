"""Bounds on an arm's score that cost a fraction of it, and settle nearly every comparison."""

import math
from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Indices, Offsets, Vector
from bandits.batch import Batch
from bandits.jit import inline, method
from bandits.jit.vectors import SINGLES
from bandits.models.disjoint import Disjoint
from bandits.policies.choice import beats
from bandits.solvers import rounded, sketch
from bandits.solvers.ridge import Ridge

Kind = type[sketch.Sketches] | type[rounded.Rounded]

_FEWEST_NAMES = 16  # with fewer features, the score itself is as quick
_MOST_NAMES = 4096  # in a batch; each is looked up whenever the loop resumes
_SAMPLE = 4096  # values, by which a batch is judged
_COUNT, _ACTIVE = range(2)
_SQUARE, _UNSEEN, _PRIOR, _NEW_MEAN, _NEW_DEVIATION = range(5)


class Screen(NamedTuple):
    """For a model with an exact regression per arm. It notices lessons, but no other change."""

    usable: bool
    sketches: sketch.Sketches | rounded.Rounded
    drawn_at: Offsets  # by slot: the lesson and the level of λ that its sketch shows
    drops: Vector  # by slot: see `Sketches.least_drop`
    columns: Indices  # of each feature of the batch, or -1
    slots: Indices  # of each item
    counts: Offsets  # what `take` gave for the x in hand, and whether the screen is active
    # For that x: Σx² over the columns; the spread that the other features add; the spread before
    # any lesson, without theirs; and the prediction for an arm that has had none.
    figures: Vector

    @classmethod
    def create(cls, kind: Kind, model: Any) -> "Screen":
        linear = model.regressions()[0]
        slots, width = linear.arms.capacity, linear.features.capacity
        if width > (sketch.WIDEST if kind is sketch.Sketches else rounded.WIDEST):
            slots, width = 0, 1  # An idle screen, since None would need another kernel.
        by_slot, nothing = (np.full(slots, -1), np.zeros(slots)), np.empty(0, np.int32)
        work = np.zeros(2, np.int64), np.zeros(5)
        return cls(False, kind.create(slots, width), *by_slot, nothing, nothing, *work)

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
    def glance(self, model: Any, batch: Batch, event: int) -> bool:
        """Take in the event's context. Returns whether `score_range` can be asked about it."""
        if not self.counts[_ACTIVE]:
            return False
        logged = self.slots[batch.shown[event]]
        count, seen, unseen = self.sketches.take(batch.contexts, event, self.columns, logged)
        linear, level, unseen_weight = model.regressions()
        figures, ridge = self.figures, linear.solver
        self.counts[_COUNT], figures[_SQUARE] = count, seen
        figures[_UNSEEN] = unseen_weight * unseen / ridge.ridges[level]
        figures[_PRIOR] = ridge.prior_spread(level, 1.0, seen)
        figures[_NEW_MEAN], variance = model.conclude(-1, 0.0, figures[_PRIOR] + figures[_UNSEEN])
        figures[_NEW_DEVIATION] = math.sqrt(variance)
        return count >= 0

    @method
    def score_range(
        self, rule: Any, model: Any, batch: Batch, event: int, item: int, draw: int, floor: float
    ) -> tuple[float, float]:
        """The least and the most that the item's score can be. Below `floor`, they may be loose."""
        slot, square, unseen = self.slots[item], self.figures[_SQUARE], self.figures[_UNSEEN]
        deviations = rule.deviations(batch.item_keys[item], draw)
        if slot < 0:
            score = self.figures[_NEW_MEAN] + deviations * self.figures[_NEW_DEVIATION]
            return score, score
        if not _has_sketch(self, model, slot):
            return -math.inf, math.inf
        drop = self.drops[np.uint64(slot)]
        if drop > 0.0 and deviations > 0.0:
            high, most = model.conclude(slot, 0.0, self.figures[_PRIOR] - drop + unseen)
            if beats(floor, high + deviations * math.sqrt(most)):
                return -math.inf, high + deviations * math.sqrt(most)
        mean, mean_slip, spread, slip = self.sketches.read_out(slot, self.counts[_COUNT], square)
        low, least = model.conclude(slot, mean - mean_slip, max(spread - slip, 0.0) + unseen)
        high, most = model.conclude(slot, mean + mean_slip, max(spread + slip, 0.0) + unseen)
        if deviations < 0.0:
            least, most = most, least
        return low + deviations * math.sqrt(least), high + deviations * math.sqrt(most)


@inline
def _has_sketch(screen: Screen, model: Any, slot: int) -> bool:
    """Whether the slot's sketch is up to date, after drawing it if need be."""
    linear, level, _ = model.regressions()
    ridge, levels = linear.solver, len(linear.solver.ridges)
    row, state = slot * levels + level, linear.arms.last_used[np.uint64(slot)] * levels + level
    if screen.drawn_at[np.uint64(slot)] != state:
        if ridge.rooted[row]:
            return False
        theta, inverse = ridge.thetas[row], ridge.triangles[row]
        screen.sketches.draw(slot, theta, inverse)
        prior = 1.0 / ridge.constant_ridges[level]
        screen.drops[slot] = screen.sketches.least_drop(theta, inverse, prior)
        screen.drawn_at[slot] = state
    return True


def can_screen(rule: Any, model: Any) -> bool:
    exact = hasattr(model, "regressions") and isinstance(model.regressions()[0].solver, Ridge)
    return exact and hasattr(rule, "deviations")


def kind_for(model: Any, batch: Batch) -> Kind | None:
    """The sketches that would save time on events like these. Each kind is a kernel to compile."""
    names, rows = len(batch.feature_keys), batch.contexts
    if names < _FEWEST_NAMES or not len(rows.values):
        return None
    sample = rows.values[:_SAMPLE]
    if names < sketch.WIDEST and np.all((sample == 0.0) | (sample == 1.0)):
        return sketch.Sketches
    set_per_row = (rows.starts[-1] - rows.starts[0]) / max(len(rows.starts) - 1, 1)
    is_full_enough = names < min(SINGLES // 2 * set_per_row, rounded.WIDEST)
    return rounded.Rounded if is_full_enough and isinstance(model, Disjoint) else None
