"""Weighted rewards over time, in memory that does not grow with the log."""

import math
from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Matrix, Offsets, Vector
from bandits.jit import bare_kernel
from replay.estimators.cells import BUCKETS, CELLS, Dealing, deal, dealing_of
from replay.estimators.intervals import PLAINLY, weight_gap
from replay.estimators.moments import Moments, add_event, table
from replay.events import Events, ones

PERIODS = 64


class Sums(NamedTuple):
    """The part of a tally that covers some periods."""

    moments: Moments
    weights: Matrix  # Σw by period and cell. Buckets span the periods, and so are one row.
    rewards: Matrix  # Σwr likewise
    heaviest: float  # the largest weight in the whole log
    dealing: Dealing
    crossed: float  # Σmwr, with m the event's own weight
    unweighted: float  # Σr over the events with any weight

    @property
    def evenness(self) -> float:
        """The variance of the mean, over what it would be if weights had no bearing on rewards.

        Keeping every click and a tenth of the rest makes it about a tenth. It is 1 unless the
        weights plainly move the mean, since a few clicks may be light by chance.
        """
        sums = self.moments
        by_chance = sums.variance * (1 / sums.ess - 1 / sums.nonzero)
        moved = abs(sums.mean - self.unweighted / sums.nonzero)
        if sums.ess > 0.999 * sums.nonzero or moved <= PLAINLY * math.sqrt(by_chance):
            return 1.0
        return min(sums.scatter / sums.ww / sums.variance, 1.0)

    def weight_gap(self, log: "Sums") -> float:
        """Users who keep their arm are shared out less evenly than single events would be."""
        by_user = self.dealing is Dealing.BY_USER
        variance = float(np.sum((self.weights - log.weights) ** 2)) if by_user else 0.0
        return weight_gap(self.moments, log.moments.w, variance)


class Tally:
    """Moments by period. When the periods run out, neighbours merge and their length doubles."""

    def __init__(self) -> None:
        self.entries = 0  # fewer than `events` where they have counts
        self._place = 0  # of the next entry, on the axis that the periods divide
        self._log2_length = 3
        self._moments = table(PERIODS)
        self._totals = np.zeros((PERIODS, 3))  # events, and `crossed` and `unweighted` of `Sums`
        self._dealing = Dealing.IN_TURN
        self._cells = np.zeros((PERIODS, CELLS, 2))
        self._cell_periods = np.arange(PERIODS)  # the first period of each row of cells
        self._heaviest = 0.0

    @property
    def events(self) -> int:
        return round(float(self._totals[:, 0].sum()))

    def add(self, weights: Vector, rewards: Vector, events: Events) -> None:
        """Count a weight and a value for each of the log's next events.

        The weights already hold the events' own. Their counts and users are honoured here.
        """
        size = len(weights)
        if not self.entries and (dealing := dealing_of(events)) is not Dealing.IN_TURN:
            self._dealing, self._cells = dealing, np.zeros((PERIODS, BUCKETS, 2))
        places = self._next_places(events)
        columns: tuple[Any, ...] = (
            places,
            *deal(events, self._dealing, self.entries),
            ones(size) if events.counts is None else events.counts,
            ones(size) if events.weights is None else events.weights,
            weights,
            rewards,
        )
        self.entries += size
        start = 0
        while start < size:
            while places[start] >= PERIODS << self._log2_length:
                self._double()
            stop = int(places.searchsorted(PERIODS << self._log2_length))
            tables = self._moments, self._totals, self._cells, self._log2_length
            heaviest = _add(*tables, *(column[start:stop] for column in columns))
            self._heaviest, start = max(self._heaviest, heaviest), stop

    @property
    def period_ends(self) -> list[int]:
        """How many events have passed at the end of each period."""
        sizes = self._totals[:, 0]
        return [round(end) for end in sizes[: max(np.count_nonzero(sizes), 1)].cumsum().tolist()]

    @property
    def half(self) -> int:
        """The number of periods in the first half of the log."""
        return max(len(self.period_ends) // 2, 1)

    def sums(self, periods: slice = slice(None)) -> Sums:
        chosen = range(len(self.period_ends))[periods]
        part = slice(chosen.start, chosen.stop)
        cells = self._cells[slice(*self._cell_periods.searchsorted([part.start, part.stop]))]
        if self._dealing is not Dealing.IN_TURN:
            cells = cells.sum(axis=0, keepdims=True)
        _, crossed, unweighted = self._totals[part].sum(axis=0).tolist()
        return Sums(
            Moments.of(self._moments[part]),
            cells[..., 0],
            cells[..., 1],
            self._heaviest,
            self._dealing,
            crossed,
            unweighted,
        )

    def keep_halves(self) -> None:
        """At the log's end, free most of the buckets' memory. Only its halves can then be had."""
        if self._dealing is not Dealing.IN_TURN:
            self._cell_periods = np.array([0, self.half])
            self._cells = np.add.reduceat(self._cells, self._cell_periods)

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

    def _next_places(self, events: Events) -> Offsets:
        first = self._place
        if events.counts is None:
            self._place += len(events)
            return np.arange(first, self._place)
        # A row of counts comes as its clicks and then the rest, which no period may part.
        ends_row = events.rewards == 0
        self._place += int(np.count_nonzero(ends_row))
        places: Offsets = first + np.cumsum(ends_row) - ends_row
        return places

    def _double(self) -> None:
        for sums in (self._moments, self._totals, self._cells):
            sums[: PERIODS // 2] = sums[0::2] + sums[1::2]
            sums[PERIODS // 2 :] = 0.0
        self._log2_length += 1


@bare_kernel
def _add(
    moments: Matrix,
    totals: Matrix,
    cells: Matrix,
    log2_length: int,
    places: Offsets,
    keys: Offsets,
    cell_factors: Vector,
    counts: Vector,
    own_weights: Vector,
    weights: Vector,
    rewards: Vector,
) -> float:
    heaviest = 0.0
    for event in range(len(weights)):
        period, count, weight = places[event] >> log2_length, counts[event], weights[event]
        totals[period, 0] += count
        if weight != 0.0:
            reward = rewards[event]
            add_event(moments, period, weight, reward, count)
            totals[period, 1] += count * own_weights[event] * weight * reward
            totals[period, 2] += count * reward
            cell = keys[event] % CELLS if cells.shape[1] == CELLS else keys[event] % BUCKETS
            cells[period, cell, 0] += cell_factors[event] * weight
            cells[period, cell, 1] += cell_factors[event] * weight * reward
            if weight > heaviest:
                heaviest = weight
    return heaviest
