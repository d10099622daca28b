"""What `armchair train` ships: linear terms plus trees, which never change.

The best single arm, a linear or logistic model, a policy tree and boosted trees are all cases of
it, so that the loops are compiled once for all of them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bandits.arrays import Matrix, Vector
from bandits.batch import Batch, Sparse
from bandits.features import MAX_MAGNITUDE, key_of
from bandits.jit import inline, method
from bandits.key_index import KeyIndex
from bandits.models.base import Axis, Size
from bandits.models.forest import Forest

_LARGEST_TERM = 1e100  # times two features, and summed, it is still finite


class Terms(NamedTuple):
    """A *row* is the constant, the context's features, the arm's level, and the arm's features.

    A *slot* is an arm's place. One more slot, the last, stands for every other arm.
    """

    lows: Vector  # by column of a row: a value is held within the range that training saw
    highs: Vector
    arm_parts: Matrix  # by slot: the arm's level, and its features for when it is offered with none
    own: Matrix  # by slot: weights on the constant and the context, or on the constant alone
    products: Matrix  # by feature of the arm: weights on the constant and the context; or no rows
    logistic: Vector  # one number: if it is not 0, the sum of all terms is in log-odds


class Frozen(NamedTuple):
    arms: KeyIndex
    features: KeyIndex
    arm_features: KeyIndex  # the level has the constant's place
    terms: Terms
    forest: Forest  # a group of trees for each slot, then one that all arms share
    row: Vector

    @classmethod
    def create(cls) -> "Frozen":
        """A model that knows nothing."""
        ones, zero = np.ones(2), np.zeros((1, 1))
        terms = Terms(ones, ones, zero, zero, np.zeros((0, 1)), np.zeros(1))
        return cls.of([], [], [], terms, Forest.of([[], []]))

    @classmethod
    def of(
        cls,
        arms: Sequence[str],
        features: Sequence[str],
        arm_features: Sequence[str],
        terms: Terms,
        forest: Forest,
    ) -> "Frozen":
        indexes = _index(arms, False), _index(features, True), _index(arm_features, True)
        terms = Terms(*(np.array(array, np.float64, order="C") for array in terms))
        model = cls(*indexes, terms, forest, np.zeros(len(terms.lows)))
        model.check_against(model)
        return model

    @method
    def focus(self, batch: Batch, event: int) -> None:
        _load(self, self.features, 0, batch, batch.contexts, event)

    @method
    def expect(self, batch: Batch, event: int, item: int) -> float:
        terms, row, width = self.terms, self.row, len(self.features.keys)
        slot = self.arms.find(batch.item_keys[item])
        if slot < 0:
            slot = len(self.arms.keys)
        if batch.item_features.starts[item] < batch.item_features.starts[item + 1]:
            _load(self, self.arm_features, width, batch, batch.item_features, item)
            row[width] = terms.arm_parts[slot, 0]
        else:
            for column in range(terms.arm_parts.shape[1]):
                row[width + column] = terms.arm_parts[slot, column]
        total = _times(terms.own, slot, row)
        for feature in range(len(terms.products)):
            if row[width + 1 + feature] != 0.0:
                total += row[width + 1 + feature] * _times(terms.products, feature, row)
        total += self.forest.total(slot, row) + self.forest.total(len(self.arms.keys) + 1, row)
        return 1.0 / (1.0 + math.exp(-total)) if terms.logistic[0] else total

    @method
    def ready(self, batch: Batch, event: int, item: int) -> bool:
        return True

    @method
    def absorb(self, batch: Batch, event: int, item: int, lesson: int) -> None:
        pass

    def indexes(self) -> dict[Axis, KeyIndex]:
        return {"arms": self.arms, "features": self.features, "products": self.arm_features}

    def cost(self, size: Size) -> int:
        return 16 * sum(size.values())

    def resized(self, size: Size) -> "Frozen":
        """A template for a file's arrays to fill."""
        return self._replace(
            arms=self.arms.resized(size["arms"]),
            features=self.features.resized(size["features"]),
            arm_features=self.arm_features.resized(size["products"]),
            row=np.zeros(size["features"] + size["products"]),
        )

    def check_against(self, template: "Frozen") -> None:
        """Raise ValueError unless a kernel would stay within the arrays, and give finite scores."""
        terms, slots = self.terms, self.arms.capacity + 1
        width, arm_width = self.features.capacity, self.arm_features.capacity
        if not (
            min(width, arm_width) >= 1
            and len(terms.lows) == len(terms.highs) == len(template.row) == width + arm_width
            and terms.arm_parts.shape == (slots, arm_width)
            and terms.own.shape in ((slots, 1), (slots, width))
            and terms.products.shape in ((0, width), (arm_width - 1, width))
            and len(terms.logistic) == 1
        ):
            raise ValueError("its terms do not fit its arms and features")
        self.forest.check(slots + 1, width + arm_width)
        inputs, weights = terms[:3], (terms.own, terms.products, self.forest.values)
        for arrays, limit in ((inputs, 2 * MAX_MAGNITUDE), (weights, _LARGEST_TERM)):
            if not all((np.abs(array) <= limit).all() for array in arrays):
                raise ValueError("a number in it is out of range")


def _index(names: Sequence[str], constant: bool) -> KeyIndex:
    index = KeyIndex.create(constant).resized(len(names) + constant)
    index.keys[int(constant) :] = [key_of(name) for name in names]
    index.filled[0] = index.capacity
    return index.restored()


@inline
def _load(model: Frozen, index: KeyIndex, first: int, batch: Batch, rows: Sparse, at: int) -> None:
    """Put a context or an arm's features in the row, from the column `first` on."""
    row, lows, highs = model.row, model.terms.lows, model.terms.highs
    for column in range(first, first + len(index.keys)):
        row[column] = min(max(0.0, lows[column]), highs[column])
    for entry in range(rows.starts[at], rows.starts[at + 1]):
        place = index.find(batch.feature_keys[rows.features[entry]])
        if place >= 0:
            column = first + place
            row[column] = min(max(rows.values[entry], lows[column]), highs[column])


@inline
def _times(weights: Matrix, which: int, row: Vector) -> float:
    total = 0.0
    for column in range(weights.shape[1]):
        total += weights[which, column] * row[column]
    return total
