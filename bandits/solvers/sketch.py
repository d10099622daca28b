"""θ and A⁻¹ rounded to 16 bits, which bound θᵀx and xᵀA⁻¹x when every feature of x is 0 or 1.

Both are then sums of entries. An entry is off by at most half a *unit*, and the integers add
exactly, so the bounds always hold. θ, the diagonal and the rest each have a unit of their own,
since one rare feature keeps the diagonal large.

A sketch is θ, then the diagonal, then each row up to the diagonal, all padded to whole cache lines.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Indices, Matrix, Offsets, Vector
from bandits.batch import Sparse
from bandits.jit import inline, method
from bandits.jit.vectors import (
    DOUBLES,
    SHORTS,
    aligned_zeros,
    filled,
    largest,
    load,
    load_first,
    pair_products,
    prefetch,
    shorts,
    store,
    total,
    widened,
)

WIDEST = 8 * SHORTS
_MOST = 32767
_HEADROOM = 1.25  # so that a unit lasts for many lessons
_SLIP = 0.501  # of a unit; the last digit covers the rounding of 64-bit floats
_THETA, _DIAGONAL, _CROSS = range(3)
_GROUP = 4  # lines summed at a time


class Sketches(NamedTuple):
    """A sketch for each slot, and working space for one x."""

    entries: NDArray[np.int16]  # by slot
    units: Matrix  # by slot and part
    starts: Offsets  # of each row in a sketch
    diagonal: Vector
    x: NDArray[np.int16]  # by column, and then a line of zeros
    # A *read* is two 16-bit offsets: of a line of a sketch, and of the line of x that it meets.
    row_reads: Indices  # by column
    reads: Indices  # those of x's rows
    read_offsets: NDArray[np.uint16]  # the same memory

    @classmethod
    def create(cls, slots: int, width: int) -> "Sketches":
        padded, lines = -(-width // SHORTS) * SHORTS, np.arange(width) // SHORTS + 1
        starts = 2 * padded + SHORTS * np.concatenate([[0], np.cumsum(lines)])
        steps = np.arange(0, WIDEST, SHORTS)
        offsets = np.stack(np.broadcast_arrays(starts[:-1, None] + steps, steps), axis=-1)
        reads = aligned_zeros(lines.sum() + 2 * len(steps), dtype=np.int32)
        return cls(
            aligned_zeros(slots, starts[-1], dtype=np.int16),
            np.ones((slots, 3)),
            starts,
            np.zeros(padded),
            aligned_zeros(padded + SHORTS, dtype=np.int16),
            offsets.astype(np.uint16).ravel().view(np.int32),
            reads,
            reads.view(np.uint16),
        )

    @method
    def draw(self, slot: int, theta: Vector, inverse: Vector) -> None:
        """Make a slot's sketch. `inverse` is a packed triangle."""
        width, entries, units = len(theta), self.entries[slot], self.units[slot]
        while True:
            reach, start = filled(0.0), 0
            for row in range(width):
                reach = _round(inverse, start, row, units[_CROSS], entries, self.starts[row], reach)
                self.diagonal[row] = inverse[start + row]
                start += row + 1
            if _keeps_unit(units, _CROSS, largest(reach)):
                break
        for part, vector in ((_THETA, theta), (_DIAGONAL, self.diagonal)):
            while True:
                to = part * len(self.diagonal)
                reach = _round(vector, 0, width, units[part], entries, to, filled(0.0))
                if _keeps_unit(units, part, largest(reach)):
                    break

    @method
    def least_drop(self, theta: Vector, inverse: Vector, prior: float) -> float:
        """If θ is 0: how far below its prior xᵀA⁻¹x surely is, whatever x. Otherwise 0.

        With many arms, most have had a lesson or two and no reward, and this spares reading them.
        D = prior − A⁻¹ is positive semidefinite, so xᵀDx ≥ (Dx)₀² / D₀₀, and x₀ is 1.
        """
        corner = least = prior - inverse[0]
        for row in range(len(theta)):
            if theta[row] != 0.0:
                return 0.0
            if row:
                least -= max(inverse[row * (row + 1) // 2], 0.0)
        return 0.5 * least * least / corner if least > 1e-6 * prior else 0.0  # half, for rounding

    @method
    def take(
        self, rows: Sparse, event: int, columns: Indices, logged: int
    ) -> tuple[int, float, float]:
        """Make x the event's row, whose features are in these columns, or in none if below 0.

        Returns a count for `read_out`, below 0 if x will not do, and Σx² inside the columns and
        outside. `logged` is the slot that will be read first, which is seldom in the cache.
        """
        for at in range(0, len(self.diagonal), SHORTS):
            store(self.x, at, filled(np.int16(0)))
        first, end = rows.starts[event], rows.starts[event + 1]
        reads, left_out, unseen = _set(self, np.uint64(0), 0), 0, 0
        for entry in range(np.uint64(first), np.uint64(end)):
            column, value = columns[np.uint32(rows.features[entry])], rows.values[entry]
            if value == 1.0 and column >= 0:
                reads = _set(self, np.uint64(column), reads)
                start = logged * self.entries.shape[1] + self.starts[np.uint64(column)]
                for at in range(0, 4 * SHORTS, SHORTS):
                    prefetch(self.entries, start + min(at, np.int64(column)))
            elif value == 1.0 or value == 0.0:
                left_out, unseen = left_out + 1, unseen + int(value)
            else:
                return -1, 0.0, 0.0
        for at in range(_GROUP - 1):  # The last group is filled with reads that meet zeros.
            self.read_offsets[np.uint64(2 * (reads + at) + 1)] = len(self.diagonal)
            self.read_offsets[np.uint64(2 * (reads + at))] = 0
        return reads, float(1 + end - first - left_out), float(unseen)

    @method
    def read_out(self, slot: int, count: int, square: float) -> tuple[float, float, float, float]:
        """θᵀx and xᵀA⁻¹x, each followed by the most that it is off. `square` is ‖x‖²."""
        entries, units = self.entries[np.uint64(slot)], self.units[np.uint64(slot)]
        padded = len(self.diagonal)
        theta = diagonal = cross = more = filled(np.int32(0))
        for at in range(0, padded, SHORTS):
            x = load(self.x, at)
            theta = theta + pair_products(load(entries, at), x)
            diagonal = diagonal + pair_products(load(entries, padded + at), x)
        for read in range(0, count, _GROUP):
            cross = cross + _read(self, entries, read) + _read(self, entries, read + 1)
            more = more + _read(self, entries, read + 2) + _read(self, entries, read + 3)
        return (
            total(theta) * units[_THETA],
            _SLIP * square * units[_THETA],
            total(diagonal) * units[_DIAGONAL] + 2.0 * total(cross + more) * units[_CROSS],
            _SLIP * square * (units[_DIAGONAL] + (square - 1) * units[_CROSS]),
        )


@inline
def _set(sketches: Sketches, column: np.uint64, reads: int) -> int:
    """Set a feature of x to 1. Takes and returns the number of reads."""
    sketches.x[column] = 1
    store(sketches.reads, reads, load(sketches.row_reads, np.uint64(8) * column, 8))
    return reads + int(np.int64(column // np.uint64(SHORTS))) + 1


@inline
def _read(sketches: Sketches, entries: NDArray[np.int16], read: int) -> Any:
    offsets, at = sketches.read_offsets, np.uint64(2 * read)
    return pair_products(load(entries, offsets[at]), load(sketches.x, offsets[at + np.uint64(1)]))


@inline
def _round(
    source: Vector, start: int, count: int, unit: float, out: NDArray[np.int16], to: int, reach: Any
) -> Any:
    """Write numbers in units. Returns `reach`, widened to hold them."""
    scale, whole = 1.0 / unit, count & -DOUBLES
    for at in range(0, whole, DOUBLES):
        numbers = load(source, start + at)
        store(out, to + at, shorts(numbers * scale))
        reach = widened(reach, numbers)
    if whole < count:
        numbers = load_first(source, start + whole, count - whole)
        store(out, to + whole, shorts(numbers * scale))
        reach = widened(reach, numbers)
    return reach


@inline
def _keeps_unit(units: Vector, part: int, reach: float) -> bool:
    """Whether numbers up to `reach` fit the unit, and use most of its range. If not, change it."""
    least = max(reach / _MOST, 1e-300)
    if not (units[part] < least or units[part] > least * _HEADROOM**2):
        return True
    units[part] = least * _HEADROOM
    return False
