"""What arms have in common: one regression for all of them, on context ⊗ arm features."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Offsets, Vector, enlarged
from bandits.batch import Batch
from bandits.jit import index_at, inline, method
from bandits.key_index import KeyIndex, admit, count_unknown
from bandits.models.ledger import share_of
from bandits.models.scaler import Scaler
from bandits.point import Point
from bandits.solvers import diagonal

_MOST_FEATURES = 1024  # of arms; past that, the one longest without a lesson makes way
_WIDEST = 256  # later columns of the context are left out
_FEATURE_BYTES = 128  # of its index and its scale
# λ for a feature alone and for a product. Past a few of either, they share one prior between them.
_RIDGE, _PRODUCT_RIDGE = 300.0, 2000.0
_FEW_FEATURES, _FEW_PRODUCTS = 16, 64
_WORTHS = (0.0, 60.0, 240.0, 960.0)
_USUAL_LEVEL, _HANDICAP = 2, 2.0  # for each level further from it, in units of the noise


class Pooled(NamedTuple):
    """It predicts an arm's reward, less the mean reward, before the arm has had any lesson.

    That prediction is *worth* some number of the arm's own lessons, when the two are averaged.
    It tries several *levels* of worth, none among them, and follows the one that has erred least.
    """

    features: KeyIndex
    scaler: Scaler
    weights: NDArray[np.float64]  # a `diagonal` cell by the arm's column and the context's
    errors: Vector  # Σ(reward − average)², by level
    level: Offsets  # one number, as is the next
    lessons: Offsets  # since the first with an arm feature
    a: Point  # working space: the arm's features

    @classmethod
    def create(cls) -> "Pooled":
        features, weights = KeyIndex.create(constant=True), np.zeros((1, 1, diagonal.CELL))
        figures = np.zeros(len(_WORTHS)), np.array([_USUAL_LEVEL]), np.zeros(1, np.int64)
        return cls(features, Scaler.create(), weights, *figures, Point.create(_MOST_FEATURES + 1))

    @property
    def shape(self) -> tuple[int, int]:
        """The columns that it has room for, of arms and of the context."""
        return self.weights.shape[0], self.weights.shape[1]

    def cost(self, features: int, width: int) -> int:
        return features * (8 * diagonal.CELL * width + _FEATURE_BYTES)

    def resized(self, features: int, width: int) -> "Pooled":
        features, width = min(features, _MOST_FEATURES + 1), min(width, _WIDEST)
        return self._replace(
            features=self.features.resized(features),
            scaler=self.scaler.resized(features),
            weights=enlarged(self.weights, features, width, diagonal.CELL),
        )

    def reserved(self, batch: Batch, item: int, width: int, budget: int) -> "Pooled":
        """With a column for each of the item's features, as far as the budget allows."""
        names, values = batch.item_features.row(item)
        keys = np.sort(batch.feature_keys[names[values != 0]])
        if not len(keys) and not self.lessons[0]:
            return self
        needed = int(self.features.filled[0]) + count_unknown(self.features, keys)
        rows = self.features.capacity if needed <= self.features.capacity else needed + needed // 8
        shape = min(rows, _MOST_FEATURES + 1), min(width, _WIDEST)
        fits = self.cost(*shape) - self.cost(*self.shape) <= budget // 2
        pooled = self.resized(*shape) if fits else self
        recycled = np.empty(len(keys), np.int32)
        for column in recycled[: admit(pooled.features, keys, self.lessons[0] + 1, recycled)]:
            pooled.scaler.forget_column(int(column))
            pooled.weights[column] = 0.0
        return pooled

    def check_against(self, empty: "Pooled") -> None:
        self.features.check(self.lessons[0], constant=True)
        counted = 0 <= self.level[0] < len(_WORTHS) and 0 <= self.lessons[0] < 2**62
        if not counted or not diagonal.is_sound(self.weights):
            raise ValueError("its figures on arm features are out of range")

    def forget_column(self, column: int) -> None:
        """Clear a column of the context."""
        self.weights[:, column : column + 1] = 0.0

    def decay(self, keep: float) -> None:
        self.weights[:] *= keep
        self.errors[:] *= keep

    @method
    def worth(self) -> float:
        return float(_WORTHS[self.level[0]] if self.features.filled[0] > 1 else 0.0)

    @method
    def knows(self, batch: Batch, item: int) -> bool:
        """Whether each of the item's features has a column."""
        rows = batch.item_features
        for entry in range(rows.starts[item], rows.starts[item + 1]):
            key = batch.feature_keys[rows.features[entry]]
            if rows.values[entry] != 0.0 and self.features.find(key) < 0:
                return False
        return True

    @method
    def lift(self, batch: Batch, item: int, x: Point) -> tuple[float, float]:
        """The item's reward less the mean reward, and its variance in units of the noise."""
        # A point is loaded from a batch's contexts, so the items stand in for them.
        a, items = self.a, Batch(batch.feature_keys, batch.item_features, *batch[2:])
        self.scaler.load(a, self.features, items, item)
        ridges, size = _ridges(a, x), _within(self.weights.shape[1], x)
        mean = spread = 0.0
        for left in range(a.size[0]):
            cells = self.weights[index_at(a.columns, left)]
            for right in range(size):
                cell, ridge = cells[index_at(x.columns, right)], ridges[int(left * right > 0)]
                weight, variance = diagonal.read(cell, ridge)
                value = a.values[left] * x.values[right]
                mean += weight * value
                spread += variance * value * value
        return mean, spread

    @method
    def teach(
        self, batch: Batch, item: int, x: Point, lift: float, own: float, count: float, noise: float
    ) -> None:
        """Learn that the reward was `lift` above the mean, where the arm's `count` lessons had
        predicted `own`.
        """
        a, errors = self.a, self.errors
        predicted, spread = self.lift(batch, item, x)
        least = np.inf
        for level in range(len(errors)):
            error = lift - own - share_of(_WORTHS[level], count) * (predicted - own)
            errors[level] += error * error
            # An arm is chosen where it looks good, which hides much of what a level is worth.
            handicapped = errors[level] + _HANDICAP * noise * abs(level - _USUAL_LEVEL)
            if handicapped < least:
                self.level[0], least = level, handicapped
        ridges, size = _ridges(a, x), _within(self.weights.shape[1], x)
        for left in range(a.size[0]):
            cells = self.weights[index_at(a.columns, left)]
            for right in range(size):
                cell, ridge = cells[index_at(x.columns, right)], ridges[int(left * right > 0)]
                value = a.values[left] * x.values[right]
                diagonal.observe(cell, ridge, value, lift - predicted, 1.0 + spread)
        self.lessons[0] += 1
        self.scaler.measure(a, self.lessons[0])
        a.touch(self.features, self.lessons[0])


@inline
def _ridges(a: Point, x: Point) -> tuple[float, float]:
    features, products = a.size[0] + x.size[0], (a.size[0] - 1) * (x.size[0] - 1)
    alone = _RIDGE * max(1.0, features / _FEW_FEATURES)
    return alone, _PRODUCT_RIDGE * max(1.0, products / _FEW_PRODUCTS)


@inline
def _within(width: int, x: Point) -> int:
    """How many of x's features are in the first columns."""
    size = int(x.size[0])
    while x.columns[size - 1] >= width:
        size -= 1
    return size
