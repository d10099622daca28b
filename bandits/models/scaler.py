"""Features brought to about unit size, by what past lessons showed of them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Offsets, Vector, enlarged
from bandits.batch import Batch
from bandits.jit import index_at, inline, method
from bandits.key_index import KeyIndex
from bandits.point import Point

CLIP = 6.0  # so that an outlier, or a feature that drifts, counts for no more than a large value
_RARE, _COMMON = 0.1, 0.3  # shares of lessons with a feature, between which centring fades in
_ASSUMED_ABSENCES = 20  # of a feature that turns up late, so that one sighting is not "always"
_BY_COLUMN = "counts", "means", "squares", "firsts", "centres", "factors", "unscaled"


class Scaler(NamedTuple):
    """Running moments of each column's non-zero values (Welford, 1962).

    A common feature is standardised, its zeros included. A rare one, or one with a single value
    such as 1, is only divided by its size, which keeps x sparse.
    """

    counts: Vector
    means: Vector
    squares: Vector  # Σ(value − mean)²
    firsts: Offsets  # the first lesson with the feature
    centres: Vector
    factors: Vector
    centred: NDArray[np.uint64]  # as `Point.marks`
    # Working space, for the x that was last loaded:
    unscaled: Vector
    unseen: Vector  # as `Point.unseen`

    @classmethod
    def create(cls) -> "Scaler":
        counts, means, squares, centres, factors = (np.zeros(1) for _ in range(5))
        firsts, centred = np.zeros(1, np.int64), np.zeros(1, np.uint64)
        return cls(
            counts, means, squares, firsts, centres, factors, centred, np.zeros(1), np.zeros(1)
        )

    def resized(self, width: int) -> "Scaler":
        by_column = {name: enlarged(getattr(self, name), width) for name in _BY_COLUMN}
        return self._replace(**by_column, centred=enlarged(self.centred, width // 64 + 1))

    def check_against(self, empty: "Scaler") -> None:
        marks = np.unpackbits(self.centred.view(np.uint8), bitorder="little")
        if marks[0] or not np.array_equal(marks.nonzero(), self.centres.nonzero()):
            raise ValueError("its scales are out of order")

    def forget_column(self, column: int) -> None:
        for name in _BY_COLUMN:
            getattr(self, name)[column] = 0
        self.centred[column // 64] &= ~np.uint64(1 << column % 64)

    @method
    def is_identity(self, width: int) -> bool:
        """Whether every feature so far has been 0 or ±1, and so stays as it is."""
        changed = 0
        for column in range(1, width):
            changed += (self.centres[column] != 0.0) | (self.factors[column] != 1.0)
            changed += self.squares[column] != 0.0
        return changed == 0

    @method
    def load(self, x: Point, index: KeyIndex, batch: Batch, event: int) -> None:
        """Make x the event's scaled context. A feature that no lesson has had is left out."""
        # It holds every centred feature, since 0 is then a value too.
        for word in range(len(self.centred)):
            x.marks[word] = self.centred[word]
        x.load_context(index, batch, event)
        self.unseen[0], x.unseen[0] = x.unseen[0], 0.0
        for place in range(1, x.size[0]):
            self.unscaled[place] = x.values[place]
            x.values[place] = _scaled(self, index_at(x.columns, place), x.values[place])

    @method
    def measure(self, x: Point, lesson: int) -> None:
        """Take in the x that was last loaded, and scale it anew."""
        for place in range(1, x.size[0]):
            column, value = index_at(x.columns, place), self.unscaled[place]
            if value != 0.0:
                if self.counts[column] == 0.0:
                    self.firsts[column] = lesson
                self.counts[column] += 1.0
                change = value - self.means[column]
                self.means[column] += change / self.counts[column]
                self.squares[column] += change * (value - self.means[column])
            _settle(self, column, lesson)
            x.values[place] = _scaled(self, column, value)


@inline
def _scaled(scaler: Scaler, column: np.uint64, value: float) -> float:
    return float(max(-CLIP, min((value - scaler.centres[column]) * scaler.factors[column], CLIP)))


@inline
def _settle(scaler: Scaler, column: np.uint64, lesson: int) -> None:
    """Both change smoothly with the feature's presence, so that no past lesson is left misread."""
    count, mean, first = scaler.counts[column], scaler.means[column], scaler.firsts[column]
    variance = scaler.squares[column] / count
    presence = count / (lesson - first + 1 + min(first - 1, _ASSUMED_ABSENCES))
    centring = max(0.0, min((presence - _RARE) / (_COMMON - _RARE), 1.0))
    if variance == 0.0:
        presence = centring = 0.0
    scaler.centres[column] = centring * presence * mean
    scaler.factors[column] = 1.0 / math.sqrt(max(variance + (1.0 - presence) * mean**2, 1e-300))
    word, bit = column >> np.uint64(6), np.uint64(1) << (column & np.uint64(63))
    scaler.centred[word] &= ~bit
    if scaler.centres[column] != 0.0:
        scaler.centred[word] |= bit
