"""Which slot an arm has, or which column a feature has: a hash table that kernels can read."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Indices, Keys, Offsets, enlarged
from bandits.jit import bare_kernel, inline, method

_FOR_EVER = np.iinfo(np.int64).max


class KeyIndex(NamedTuple):
    keys: Keys  # by place
    last_used: Offsets  # the last lesson that each place took part in
    filled: Offsets  # one number: how many places are taken
    table: Indices  # open addressing, from a key's low bits to its place, or -1

    @classmethod
    def create(cls, constant: bool = False) -> "KeyIndex":
        """With `constant`, place 0 is the constant's, and is never given away."""
        size = int(constant)
        used = np.full(size, _FOR_EVER)
        return cls(np.zeros(size, np.int64), used, np.array([size]), np.full(1, -1, np.int32))

    @property
    def capacity(self) -> int:
        return len(self.keys)

    def resized(self, capacity: int) -> "KeyIndex":
        if capacity == self.capacity:
            return self
        keys, used = enlarged(self.keys, capacity), enlarged(self.last_used, capacity)
        return self._replace(keys=keys, last_used=used).restored()

    def restored(self) -> "KeyIndex":
        """The same, with its table worked out from the keys."""
        if not 0 <= self.filled[0] <= self.capacity:
            raise ValueError("an index holds more than it has room for")
        # A table that is mostly empty finds a key at the first try.
        table = np.full(1 << (8 * self.capacity).bit_length(), -1, np.int32)
        index = self._replace(table=table)
        _fill_table(index)
        return index

    def check(self, lessons: int, constant: bool) -> None:
        """Raise ValueError unless this could have come about in so many lessons."""
        if constant and (self.filled[0] < 1 or self.last_used[0] != _FOR_EVER):
            raise ValueError("the constant has no column")
        taken = slice(int(constant), self.filled[0])
        keys = self.keys[taken]
        if (self.last_used[taken] > lessons).any() or len(np.unique(keys)) < len(keys):
            raise ValueError("an index is out of order")

    @method
    def find(self, key: int) -> int:
        """The key's place, or -1."""
        return int(self.table[_cell_of(self, key)])


@inline
def _cell_of(index: KeyIndex, key: int) -> np.uint64:
    mask = np.uint64(len(index.table) - 1)
    cell = np.uint64(key) & mask
    while index.table[cell] >= 0 and index.keys[np.uint32(index.table[cell])] != key:
        cell = (cell + np.uint64(1)) & mask
    return cell


@inline
def _remove(index: KeyIndex, key: int) -> None:
    """Take a key out, and enter again those after it, whose search may have passed through it."""
    table = index.table
    cell = np.int64(_cell_of(index, key))
    table[cell] = -1
    while True:
        cell = (cell + 1) & (len(table) - 1)
        place = table[cell]
        if place < 0:
            return
        table[cell] = -1
        table[_cell_of(index, index.keys[place])] = place


@bare_kernel
def _fill_table(index: KeyIndex) -> None:
    for place in range(index.filled[0]):
        if index.last_used[place] != _FOR_EVER:
            index.table[_cell_of(index, index.keys[place])] = place


@bare_kernel
def count_unknown(index: KeyIndex, keys: Keys) -> int:
    unknown = 0
    for key in keys:
        unknown += index.find(key) < 0
    return unknown


@bare_kernel
def admit(index: KeyIndex, keys: Keys, lesson: int, recycled: Indices) -> int:
    """Give each new key a place: a free one, or else the one longest without a lesson.

    Lists the places taken from other keys in `recycled`, and returns their number. Keys of this
    lesson never displace each other: those that find no place are left out.
    """
    used = index.last_used
    for key in keys:
        if index.find(key) >= 0:
            used[index.find(key)] = lesson
    taken = 0
    for key in keys:
        if index.find(key) >= 0:
            continue
        place = index.filled[0]
        if place < len(used):
            index.filled[0] += 1
        else:
            oldest = lesson
            for other in range(len(used)):
                oldest = min(oldest, used[other])
            if oldest == lesson:
                break
            place = 0
            while used[place] != oldest:
                place += 1
            _remove(index, index.keys[place])
            recycled[taken] = place
            taken += 1
        index.keys[place] = key
        used[place] = lesson
        index.table[_cell_of(index, key)] = place
    return taken


@bare_kernel
def place_of(index: KeyIndex, key: int) -> int:
    """`find`, for Python to call."""
    return index.find(key)
