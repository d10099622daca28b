"""A shallow tree that gives each event an arm, so as to earn the most of given scores.

On doubly robust scores it is a policy tree (Athey and Wager, 2021). On a model's predictions it is
a summary of that model.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bandits.arrays import Bytes, Matrix, Offsets, Vector
from bandits.jit import bare_kernel
from replay.learn.matrix import Features
from replay.training.space import dense

DEPTH = 3
_BINS, _COARSE_BINS = 128, 8
_MOST_FEATURES, _MOST_PAIRED = 1024, 24
_STANDARD_ERRORS = 2.5  # that a split must gain
_LEAST_NOISE = 0.25  # of a node's. Among all the small groups, some always stand out by chance.


class Condition(NamedTuple):
    column: int
    threshold: float
    above: bool


class Node(NamedTuple):
    means: Vector  # each arm's mean score here
    worth: float  # the total score of the arms given, less the cost of the splits
    column: int = -1
    threshold: float = 0.0
    children: tuple["Node", ...] = ()  # up to the threshold, and above it

    def leaves(
        self, path: tuple[Condition, ...] = ()
    ) -> Iterator[tuple[tuple[Condition, ...], int]]:
        """The conditions that lead to each leaf, and its arm."""
        if not self.children:
            yield path, int(self.means.argmax())
        for above, child in enumerate(self.children):
            yield from child.leaves((*path, Condition(self.column, self.threshold, bool(above))))


class Grower:
    """`scores` has a row an event and a column an arm. `noise` is the variance of a row's scores.

    A split must gain more than noise would, and at least `least_gain`.
    """

    def __init__(
        self, context: Features, scores: Matrix, noise: Vector, least_gain: float = 0.0
    ) -> None:
        self._scores, self._noise = np.ascontiguousarray(scores), noise
        self._least_gain = max(least_gain, 1e-9 * np.abs(scores).max(axis=1).sum())
        uses = np.asarray((context != 0).sum(axis=0)).ravel()
        self._columns = np.sort(np.argsort(-uses, kind="stable")[:_MOST_FEATURES])
        by_column = context if isinstance(context, np.ndarray) else context.tocsc()
        self._fine = np.zeros((len(self._columns), len(scores)), np.uint8)
        self._edges = []
        for place, column in enumerate(self._columns):
            values = dense(by_column[:, [column]]).ravel()
            self._edges.append(_edges(values))
            self._fine[place] = np.searchsorted(self._edges[-1], values)
        self._steps = [math.ceil((len(edges) + 1) / _COARSE_BINS) for edges in self._edges]

    def grow(self) -> Node:
        return self._grow(np.arange(len(self._scores)), DEPTH)

    def telling(self) -> Offsets:
        """The columns, by how much each alone says of which arm scores best."""
        return self._columns[self._ranked(self._sums(np.arange(len(self._scores))))]

    def _grow(self, rows: Offsets, depth: int) -> Node:
        totals = self._scores[rows].sum(axis=0)
        best = Node(totals / len(rows), totals.max())
        arm, noise = int(totals.argmax()), float(self._noise[rows].sum())
        cost = self._cost(_LEAST_NOISE * noise)
        if not depth or not len(self._columns):
            return best
        sums = self._sums(rows)
        place, edge, worth = _best_split(sums)
        splits = [(place, edge)] if worth - cost > best.worth else []
        if depth > 1 and (ahead := self._look_ahead(rows, sums, max(worth, best.worth) + cost)):
            splits += [ahead] if ahead not in splits else []
        for place, edge in splits:
            above = self._fine[place, rows] > edge
            if above.any() and not above.all():
                children = self._grow(rows[~above], depth - 1), self._grow(rows[above], depth - 1)
                column, threshold = int(self._columns[place]), float(self._edges[place][edge])
                node = Node(best.means, 0.0, column, threshold, children)
                # Only the events that get another arm bring noise, that of two scores each.
                moved = min(
                    max(2 * self._noise_moved(node, rows, arm), _LEAST_NOISE * noise), noise
                )
                worth = children[0].worth + children[1].worth - self._cost(moved)
                if worth > best.worth:
                    best = node._replace(worth=worth)
        return best

    def _cost(self, noise: float) -> float:
        return max(self._least_gain, _STANDARD_ERRORS * math.sqrt(noise))

    def _noise_moved(self, node: Node, rows: Offsets, arm: int) -> float:
        """That of the rows to which the node gives any other arm."""
        if not node.children:
            return float(self._noise[rows].sum()) if node.means.argmax() != arm else 0.0
        place = np.searchsorted(self._columns, node.column)
        above = self._fine[place, rows] > np.searchsorted(self._edges[place], node.threshold)
        sides = zip(node.children, (rows[~above], rows[above]), strict=True)
        return sum(self._noise_moved(child, side, arm) for child, side in sides)

    def _look_ahead(self, rows: Offsets, sums: Matrix, to_beat: float) -> tuple[int, int] | None:
        """The split that is best once each side is split again: alone, it may gain nothing."""
        places = self._ranked(sums)[:_MOST_PAIRED]
        steps = np.array(self._steps, np.uint8)[places, None]
        coarse = np.ascontiguousarray(self._fine[places].take(rows, axis=1) // steps)
        count, arms = len(places), self._scores.shape[1]
        pairs = np.zeros((count, count, _COARSE_BINS, _COARSE_BINS, arms))
        _add_pairs(coarse, rows, self._scores, pairs)
        apart = ~np.eye(count, dtype=np.bool_)[:, :, None, None, None]
        below = (pairs + apart * pairs.transpose(1, 0, 3, 2, 4)).cumsum(axis=2)
        worths = sum(_worths(side).max(axis=(1, 3)) for side in (below, below[:, :, -1:] - below))
        first, cut = np.unravel_index(np.argmax(worths), (count, _COARSE_BINS))
        if np.max(worths) <= to_beat:
            return None
        # Settle the threshold, given what each side would then do.
        place, above = int(places[first]), coarse[first] > cut
        earned = np.column_stack([self._earned(rows[side], rows) for side in (~above, above)])
        gains = np.bincount(self._fine[place, rows], earned[:, 0] - earned[:, 1]).cumsum()
        return (place, int(gains[:-1].argmax())) if len(gains) > 1 else None

    def _earned(self, side: Offsets, rows: Offsets) -> Vector:
        """What each of `rows` would score by the best single split of `side`."""
        sums = self._sums(side)
        place, edge, _ = _best_split(sums)
        arms = sums[place, : edge + 1].sum(0).argmax(), sums[place, edge + 1 :].sum(0).argmax()
        given = np.where(self._fine[place, rows] > edge, arms[1], arms[0])
        return np.asarray(self._scores[rows, given])

    def _sums(self, rows: Offsets) -> Matrix:
        """Scores by feature, bin and arm."""
        sums = np.zeros((len(self._columns), _BINS, self._scores.shape[1]))
        _add_scores(self._fine, rows, self._scores, sums)
        return sums

    def _ranked(self, sums: Matrix) -> Offsets:
        """By how far the arms' running totals stray from their shares of the whole."""
        running = sums.cumsum(axis=1)
        sizes = np.array([np.bincount(bins[:20_000], minlength=_BINS) for bins in self._fine])
        shares = (sizes.cumsum(axis=-1) / min(len(self._scores), 20_000)).reshape(-1, _BINS, 1)
        strays = (running - shares * running[:, -1:]).var(axis=2).max(axis=1, initial=0)
        return np.argsort(-strays, kind="stable")


def _worths(sums: Matrix) -> Matrix:
    """From scores by bin and arm, what splitting after each bin earns."""
    below = sums.cumsum(axis=-2)
    return np.asarray(below.max(axis=-1) + (below[..., -1:, :] - below).max(axis=-1))


def _best_split(sums: Matrix) -> tuple[int, int, float]:
    worths = _worths(sums)
    place, edge = np.unravel_index(worths.argmax(), worths.shape)
    return int(place), int(edge), float(worths.max())


def _edges(values: Vector) -> Vector:
    """Thresholds that are round enough to print as they are."""
    sample = np.sort(values[:: max(len(values) // 20_000, 1)])
    distinct = np.unique(sample)
    if len(distinct) > _BINS:
        distinct = np.unique(sample[np.arange(_BINS) * len(sample) // _BINS])
    lows, highs = distinct[:-1], distinct[1:]
    edges, middles = lows.copy(), (lows + highs) / 2
    waiting = (highs != lows + 1) | (lows != lows.round())  # "up to 40" suits whole numbers
    coarsest = -math.floor(math.log10(max(np.abs(distinct).max(), 1e-200))) - 1
    for digits in range(coarsest, coarsest + 20):
        for near in (lows.round(digits), middles.round(digits)):
            fits = waiting & (lows <= near) & (near < highs)
            edges[fits], waiting = near[fits] + 0.0, waiting & ~fits
    return edges


@bare_kernel
def _add_scores(bins: Bytes, rows: Offsets, scores: Matrix, sums: Matrix) -> None:
    for row in rows:
        for feature in range(len(bins)):
            cell = bins[feature, row]
            for arm in range(scores.shape[1]):
                sums[feature, cell, arm] += scores[row, arm]


@bare_kernel
def _add_pairs(bins: Bytes, rows: Offsets, scores: Matrix, sums: Matrix) -> None:
    for place in range(len(rows)):
        own = scores[rows[place]]
        for first in range(len(bins)):
            for second in range(first + 1):
                cell = sums[first, second, bins[first, place], bins[second, place]]
                for arm in range(len(own)):
                    cell[arm] += own[arm]
