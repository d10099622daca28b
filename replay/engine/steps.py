"""A batch of events, with all that is worked out once for every policy."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bandits.arrays import Flags, Indices, Vector
from replay.diagnostics.profile import Extent
from replay.events import Events
from replay.slices import cut

PER_EVENT = (
    "event_weights",
    "importance",
    "arms",
    "teach_chance",
    "teachable",
    "predicted",
    "segments",
)


@dataclass(frozen=True)
class Step:
    events: Events
    first: int  # the number of its first event in the log
    progress: float  # the share of the log that is read at its end
    extent: Extent
    event_weights: Vector
    importance: Vector  # the event's weight ÷ its propensity
    arms: Indices  # the shown arm's number in the log's `Arms`
    teach_chance: Vector | None = None  # None: learners are taught every match
    teachable: Flags | None = None
    predictions: Vector | None = None  # the reward model's, for every arm on offer
    predicted: Vector | None = None  # and for the shown arm
    segments: Indices | None = None
    gaps: Vector | None = None  # 1 for each arm on offer whose fitted chance is near 0
    place_arms: Indices | None = None  # as `arms` and `teachable`, for each row of rankings
    place_teachable: Flags | None = None

    def __len__(self) -> int:
        return len(self.events)

    def cut(self, start: int, stop: int) -> "Step":
        if (start, stop) == (0, len(self)):
            return self
        parts: dict[str, Any] = {
            name: array[start:stop]
            for name in PER_EVENT
            if (array := getattr(self, name)) is not None
        }
        for name in ("predictions", "gaps"):
            if (per_offer := getattr(self, name)) is not None:
                sizes = self.events.pool_sizes
                parts[name] = per_offer[sizes[:start].sum() : sizes[:stop].sum()]
        if self.events.places is not None:
            rows = slice(*self.events.places.starts[[start, stop]])
            for name in ("place_arms", "place_teachable"):
                parts[name] = getattr(self, name)[rows]
        return replace(
            self, events=cut(self.events, start, stop), first=self.first + start, **parts
        )

    def with_offers_up_to(self, most: int) -> Iterator["Step"]:
        """In pieces whose events together offer no more than so many arms."""
        length = max(most // int(np.max(self.events.pool_sizes)), 1)
        for start in range(0, len(self), length):
            yield self.cut(start, min(start + length, len(self)))
