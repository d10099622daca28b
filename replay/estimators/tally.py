"""Weighted rewards over time, in memory that does not grow with the log."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Matrix, Vector
from bandits.jit import bare_kernel
from replay.estimators.moments import Moments, add_event, table

PERIODS = 64
# Events are dealt in turn to the cells of their period. Two policies' errors are correlated as
# their cells' sums are, so policies can be compared without ever having run side by side.
CELLS = 19  # a prime, so as not to keep step with a log that cycles through arms or positions


class Sums(NamedTuple):
    """The part of a tally that covers some periods."""

    moments: Moments
    weights: Matrix  # Σw by period and cell
    rewards: Matrix  # Σwr likewise
    heaviest: float  # the largest weight in the whole log


class Tally:
    """Moments by period. When the periods run out, neighbours merge and their length doubles."""

    def __init__(self) -> None:
        self.events = 0
        self._log2_length = 3
        self._moments = table(PERIODS)
        self._cells = np.zeros((PERIODS, CELLS, 2))
        self._heaviest = 0.0

    def add(self, weights: Vector, rewards: Vector) -> None:
        """Count the next events of the log."""
        while len(weights):
            room = (PERIODS << self._log2_length) - self.events
            if not room:
                self._double()
                continue
            part = weights[:room]
            heaviest = _add(
                self._moments, self._cells, self._log2_length, self.events, part, rewards
            )
            self._heaviest = max(self._heaviest, heaviest)
            self.events += len(part)
            weights, rewards = weights[room:], rewards[room:]

    @property
    def period_ends(self) -> list[int]:
        """How many events have passed at the end of each period."""
        length = 1 << self._log2_length
        return [*range(length, self.events, length), self.events]

    def sums(self, periods: slice = slice(None)) -> Sums:
        used = len(self.period_ends)
        cells = self._cells[:used][periods]
        moments = Moments.of(self._moments[:used][periods])
        return Sums(moments, cells[..., 0], cells[..., 1], self._heaviest)

    def curve(self) -> list[dict[str, float | None]]:
        """The mean reward in each period, and up to its end."""
        ends = self.period_ends
        within = self._moments[: len(ends), :2]
        return [
            {
                "events": end,
                "ctr": wr / w if w else None,
                "cumulative": all_wr / all_w if all_w else None,
            }
            for end, (w, wr), (all_w, all_wr) in zip(
                ends, within.tolist(), within.cumsum(axis=0).tolist(), strict=True
            )
        ]

    def _double(self) -> None:
        for sums in (self._moments, self._cells):
            sums[: PERIODS // 2] = sums[0::2] + sums[1::2]
            sums[PERIODS // 2 :] = 0.0
        self._log2_length += 1


@bare_kernel
def _add(
    moments: Matrix, cells: Matrix, log2_length: int, first: int, weights: Vector, rewards: Vector
) -> float:
    heaviest = 0.0
    for event in range(len(weights)):
        weight = weights[event]
        if weight != 0.0:
            period, cell = (first + event) >> log2_length, (first + event) % CELLS
            add_event(moments, period, weight, rewards[event])
            cells[period, cell, 0] += weight
            cells[period, cell, 1] += weight * rewards[event]
            if weight > heaviest:
                heaviest = weight
    return heaviest
