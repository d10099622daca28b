"""θ and A⁻¹ as 32-bit floats, which bound θᵀx and xᵀA⁻¹x for any x of moderate size.

A sum whose terms each pass through n roundings is off by at most n·2⁻²⁴ of the sum of their sizes
(Higham, 2002, chapter 3). Since |A⁻¹ᵢⱼ| ≤ √(A⁻¹ᵢᵢ·A⁻¹ⱼⱼ), those add up to (Σ|xᵢ|√A⁻¹ᵢᵢ)² at most.

A slot holds θ, the roots of the diagonal, and then the lower triangle, its diagonal halved, in
*strips* one cache line wide. A strip starts with a line of zeros, which stands for the rows above.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Indices, Offsets, Vector
from bandits.batch import Sparse
from bandits.jit import inline, method
from bandits.jit.vectors import (
    DOUBLES,
    SINGLES,
    aligned_zeros,
    filled,
    load,
    load_first,
    singles,
    store,
    total,
    widened,
)

WIDEST = 2048
_ROUNDING = 2.0**-24
_OTHER_ROUNDINGS = 16  # of the entries and of x, of products, and in adding up the lanes
_SMALLEST, _LARGEST_SQUARE = 1e-12, 1e12  # of x, so that underflow costs less than this:
_UNDERFLOW = 1e-24


class Rounded(NamedTuple):
    """A copy for each slot, and working space for one x."""

    entries: NDArray[np.float32]  # by slot
    lengths: Vector  # ‖θ‖, by slot
    strips: Offsets  # where each would have its row 0
    x: NDArray[np.float32]  # by column
    present: NDArray[np.uint32]  # x's columns, in any order

    @classmethod
    def create(cls, slots: int, width: int) -> "Rounded":
        firsts = np.arange(0, width, SINGLES)
        padded, rows = len(firsts) * SINGLES, -(-width // 4) * 4
        ends = 2 * padded + SINGLES * np.cumsum(1 + rows - firsts)
        return cls(
            aligned_zeros(slots, ends[-1], dtype=np.float32),
            np.zeros(slots),
            ends - SINGLES * rows,
            aligned_zeros(padded, dtype=np.float32),
            np.zeros(width, np.uint32),
        )

    @method
    def draw(self, slot: int, theta: Vector, inverse: Vector) -> None:
        """Make a slot's copy. `inverse` is a packed triangle."""
        entries, start, square = self.entries[slot], 0, 0.0
        for row in range(len(theta)):
            rest = row & -SINGLES
            for first in range(0, rest, SINGLES):
                to = self.strips[np.uint64(first) // np.uint64(SINGLES)] + SINGLES * row
                store(entries, to, singles(load(inverse, start + first)))
                store(entries, to + DOUBLES, singles(load(inverse, start + first + DOUBLES)))
            to = self.strips[np.uint64(rest) // np.uint64(SINGLES)] + SINGLES * row
            for at in range(0, row - rest, DOUBLES):
                numbers = load_first(inverse, start + rest + at, row - rest - at)
                store(entries, to + at, singles(numbers))
            diagonal = inverse[start + row]
            entries[to + row - rest] = 0.5 * diagonal
            entries[row], entries[len(self.x) + row] = theta[row], math.sqrt(diagonal)
            square += theta[row] * theta[row]
            start += row + 1
        self.lengths[slot] = math.sqrt(square)

    @method
    def take(
        self, rows: Sparse, event: int, columns: Indices, logged: int
    ) -> tuple[int, float, float]:
        """As `Sketches.take`."""
        for at in range(0, len(self.x), SINGLES):
            store(self.x, at, filled(np.float32(0)))
        self.x[0], count, seen, unseen, tiny = 1.0, np.uint64(1), 1.0, 0.0, False
        for entry in range(np.uint64(rows.starts[event]), np.uint64(rows.starts[event + 1])):
            column, value = columns[np.uint32(rows.features[entry])], rows.values[entry]
            tiny |= (abs(value) < _SMALLEST) & (value != 0.0)
            if column < 0:
                unseen += value * value
            else:
                self.x[np.uint32(column)], self.present[count] = value, column
                seen += value * value
                count += np.uint64(1)
        return -1 if tiny or seen > _LARGEST_SQUARE else int(np.int64(count)), seen, unseen

    @method
    def read_out(self, slot: int, count: int, square: float) -> tuple[float, float, float, float]:
        """θᵀx and xᵀA⁻¹x, each followed by the most that it is off. `square` is ‖x‖²."""
        entries = self.entries[np.uint64(slot)]
        zeros = means = reach = halves = filled(np.float32(0))
        for strip in range(len(self.strips)):
            first, x = SINGLES * strip, load(self.x, SINGLES * strip)
            means = means + load(entries, first) * x
            reach = reach + load(entries, len(self.x) + first) * widened(zeros, x)
            halves = halves + _times_x(self, entries, self.strips[strip], first, count) * x
        mean, spread, size = float(total(means)), 2.0 * total(halves), float(total(reach))
        if not abs(mean) + abs(spread) + size < math.inf:
            return 0.0, math.inf, 0.0, math.inf
        share = _ROUNDING * (count + len(self.strips) + _OTHER_ROUNDINGS)
        mean_slip = share * self.lengths[np.uint64(slot)] * math.sqrt(square)
        return mean, mean_slip + _UNDERFLOW, spread, share * size * size + _UNDERFLOW

    @method
    def least_drop(self, theta: Vector, inverse: Vector, prior: float) -> float:
        """As `Sketches.least_drop`, but features may be negative, so nothing is sure."""
        return 0.0


@inline
def _times_x(rounded: Rounded, entries: Any, start: int, first: int, count: int) -> Any:
    """Σ xᵢ·(row i of the strip that begins at column `first`)."""
    x, width = rounded.x, len(rounded.present)
    a = b = c = d = filled(np.float32(0))
    if 2 * count > width:  # Four sums, since each must wait for its last addition.
        for row in range(first, width, 4):
            at, values = start + SINGLES * row, x[np.uint64(row) :]
            a = a + load(entries, at) * values[0]
            b = b + load(entries, at + SINGLES) * values[1]
            c = c + load(entries, at + 2 * SINGLES) * values[2]
            d = d + load(entries, at + 3 * SINGLES) * values[3]
    else:
        for place in range(np.uint64(count)):
            column = rounded.present[place]
            row = max(int(np.int64(column)), first - 1)
            a = a + load(entries, start + SINGLES * row) * x[column]
    return a + b + (c + d)
