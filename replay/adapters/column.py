"""A policy that was computed elsewhere, whose choices or chances are a column of the log."""

from collections.abc import Sequence

import numpy as np

from bandits.arrays import Flags, Offsets, Vector
from bandits.batch import Replayed
from bandits.engine.slates import Ranked
from bandits.errors import UnsuitableError
from replay.adapters.base import Adapter
from replay.events import Events
from replay.places import as_rows
from replay.slices import predictions_for


class ColumnAdapter(Adapter):
    def __init__(self, column: str) -> None:
        self._column = column
        self._not_offered = 0

    def replay(
        self,
        events: Events,
        first_event: int,
        order: Offsets | None = None,
        teachable: Flags | None = None,
        predictions: Vector | None = None,
    ) -> Replayed:
        if self._column not in events.choices:
            raise UnsuitableError(f'this log has no column "{self._column}" of choices.')
        chosen = events.choices[self._column]
        self._not_offered += int(np.count_nonzero(chosen < 0))
        matched = chosen == events.shown
        if order is not None:
            matched = matched[order]
        if predictions is None:
            return Replayed(matched.astype(np.float64), matched, np.empty(0))
        expected = predictions_for(events, predictions, chosen)
        return Replayed(matched.astype(np.float64), matched, expected)

    def replay_rankings(self, events: Events, first_event: int, teachable: Flags) -> Ranked:
        places = events.places
        assert places is not None
        rows = as_rows(events, contexts=False)
        chances = self.replay(rows, first_event).chance
        return Ranked(chances, places.running(chances), rows.choices[self._column])

    @property
    def warnings(self) -> Sequence[str]:
        if not self._not_offered:
            return ()
        return [
            f"in {self._not_offered:,} rows, the column is empty or names an arm that was not on "
            "offer. The log says nothing of those choices."
        ]


class ChanceAdapter(Adapter):
    """Its chances are all that is known of it, and a draw from them would only add noise."""

    draws = False

    def __init__(self, column: str) -> None:
        self._column = column

    def replay(
        self,
        events: Events,
        first_event: int,
        order: Offsets | None = None,
        teachable: Flags | None = None,
        predictions: Vector | None = None,
    ) -> Replayed:
        if self._column not in events.chances:
            raise UnsuitableError(f'this log has no column "{self._column}" of probabilities.')
        chance = events.chances[self._column]
        if order is not None:
            chance = chance[order]
        if predictions is None:
            return Replayed(chance, chance > 0, np.empty(0))
        if self._column not in events.spreads:
            raise UnsuitableError(
                f'dr and dm need its chance of every arm, and the column "{self._column}" has that '
                'of the logged arm alone. Give objects such as {"a": 0.7, "b": 0.3}, or use '
                "--estimator snips."
            )
        firsts = np.cumsum(events.pool_sizes) - events.pool_sizes
        expected = np.add.reduceat(events.spreads[self._column] * predictions, firsts)
        return Replayed(chance, chance > 0, expected)

    def replay_rankings(self, events: Events, first_event: int, teachable: Flags) -> Ranked:
        """The column has the chance of each arm at its place, which may not settle a prefix's."""
        places = events.places
        assert places is not None
        self.replay(events, first_event)
        chances = places.chances[self._column]
        # The product is right where a factor is 0, or where all but one are 1.
        prefixes = places.running(chances)
        unsure = places.running(np.where(chances < 1, 0.5, 1.0)) < 0.5
        prefixes[unsure & (prefixes > 0)] = np.nan
        return Ranked(chances, prefixes, np.where(chances > 0, places.shown, -1))

    def knows_every_chance(self, events: Events) -> bool:
        return self._column in events.spreads
