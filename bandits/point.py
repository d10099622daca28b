"""A feature vector in a model's own columns."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from bandits.arrays import Keys, Offsets, Vector
from bandits.batch import Batch
from bandits.draws import mix
from bandits.jit import index_at, inline, kernel, method
from bandits.key_index import KeyIndex

_CONSTANT_KEY = 0


class Point(NamedTuple):
    """Working space for one x. Its first `size` columns ascend, and column 0 is the constant."""

    columns: NDArray[np.uint32]
    values: Vector
    size: Offsets  # one number
    unseen: Vector  # one number: Σx² over the features that have no column
    by_column: Vector  # zero between loads, as are the marks
    marks: NDArray[np.uint64]  # a bit per column that is set; reading them off sorts the columns

    @classmethod
    def create(cls, width: int) -> "Point":
        return cls(
            np.zeros(width, np.uint32),
            np.zeros(width),
            np.zeros(1, np.int64),
            np.zeros(1),
            np.zeros(width),
            np.zeros(width // 64 + 1, np.uint64),
        )

    @method
    def is_dense(self) -> bool:
        """Whether the columns are 0, 1, 2, … with no gap."""
        return bool(self.columns[self.size[0] - 1] == self.size[0] - 1)

    @method
    def times(self, vector: Vector) -> float:
        """The dot product with a vector over all columns."""
        total = 0.0
        if self.is_dense():
            for place in range(self.size[0]):
                total += self.values[place] * vector[place]
        else:
            for place in range(self.size[0]):
                total += self.values[place] * vector[index_at(self.columns, place)]
        return total

    @method
    def seen_square(self) -> float:
        """Σx² over the features that have a column."""
        total = 0.0
        for place in range(self.size[0]):
            total += self.values[place] * self.values[place]
        return total

    @method
    def touch(self, index: KeyIndex, lesson: int) -> None:
        """Note that these features took part in a lesson."""
        for place in range(1, self.size[0]):
            index.last_used[index_at(self.columns, place)] = lesson

    @method
    def load_axis(self, column: int, value: float) -> None:
        self.columns[0], self.values[0], self.size[0], self.unseen[0] = column, value, 1, 0.0

    @method
    def load_context(self, index: KeyIndex, batch: Batch, event: int) -> None:
        """Become the event's context."""
        rows = batch.contexts
        unseen = 0.0
        for entry in range(np.uint64(rows.starts[event]), np.uint64(rows.starts[event + 1])):
            key = batch.feature_keys[np.uint32(rows.features[entry])]
            unseen += _put(self, index, key, rows.values[entry])
        _finish(self, unseen)

    @method
    def load_products(self, index: KeyIndex, batch: Batch, event: int, item: int) -> None:
        """Become context ⊗ item, each with its constant."""
        unseen = 0.0
        for left in range(batch.contexts.starts[event] - 1, batch.contexts.starts[event + 1]):
            for right in product_partners(batch, event, item, left):
                key, value = product(batch, event, item, left, right)
                unseen += _put(self, index, key, value)
        _finish(self, unseen)


@inline
def product_partners(batch: Batch, event: int, item: int, left: int) -> range:
    """The item's entries to pair with a context's. The entry before a row stands for its constant.

    The two constants are not paired: their product is the constant of column 0.
    """
    starts = batch.item_features.starts
    return range(starts[item] - (left >= batch.contexts.starts[event]), starts[item + 1])


@inline
def product(batch: Batch, event: int, item: int, left: int, right: int) -> tuple[int, float]:
    """The key and the value of one product."""
    left_key, right_key, value = _CONSTANT_KEY, _CONSTANT_KEY, 1.0
    if left >= batch.contexts.starts[event]:
        left_key = batch.feature_keys[batch.contexts.features[left]]
        value *= batch.contexts.values[left]
    if right >= batch.item_features.starts[item]:
        right_key = batch.feature_keys[batch.item_features.features[right]]
        value *= batch.item_features.values[right]
    return mix(left_key, right_key), value


@kernel
def product_keys(batch: Batch, event: int, item: int) -> Keys:
    """The keys of the products that are not zero."""
    contexts, items = batch.contexts.starts, batch.item_features.starts
    most = (contexts[event + 1] - contexts[event] + 1) * (items[item + 1] - items[item] + 1)
    keys = np.empty(most, np.int64)
    found = 0
    for left in range(contexts[event] - 1, contexts[event + 1]):
        for right in product_partners(batch, event, item, left):
            keys[found], value = product(batch, event, item, left, right)
            found += value != 0.0
    return keys[:found]


@inline
def _put(point: Point, index: KeyIndex, key: int, value: float) -> float:
    """Set a feature. If it has no column, return its square instead."""
    if value == 0.0:
        return 0.0
    place = index.find(key)
    if place < 0:
        return max(value * value, 1e-300)  # above 0 however small, to show that it is there
    column = np.uint64(place)
    point.by_column[column] = value
    point.marks[column >> np.uint64(6)] |= np.uint64(1) << (column & np.uint64(63))
    return 0.0


@inline
def _finish(point: Point, unseen: float) -> None:
    point.columns[0], point.values[0] = 0, 1.0
    size = np.uint64(1)
    for word in range(len(point.marks)):
        bits = point.marks[word]
        point.marks[word] = 0
        while bits:
            column = np.uint64(64 * word) + trailing_zeros(bits)
            point.columns[size], point.values[size] = column, point.by_column[column]
            point.by_column[column] = 0.0
            size += np.uint64(1)
            bits &= bits - np.uint64(1)
    point.size[0], point.unseen[0] = size, unseen
