"""The log's own figures."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bandits.arrays import Flags, Indices, Vector
from bandits.jit import bare_kernel
from replay.diagnostics.arms import Arms
from replay.diagnostics.places import PlaceProfile
from replay.diagnostics.segments import Segments
from replay.estimators.intervals import Scale
from replay.estimators.tails import Tails
from replay.estimators.tally import Tally
from replay.events import Events
from replay.places import as_rows

_MAX_NAMES = 1 << 18  # far past what any exact policy can hold


class Extent(NamedTuple):
    """How many distinct ones the log has held so far."""

    arms: int
    features: int
    arm_features: int


class Profile:
    def __init__(self) -> None:
        self.tally = Tally()
        self.tails = Tails()
        self.arms = Arms()
        self.segments = Segments()
        self.places = PlaceProfile()
        self.has_counts = False
        self.states_propensities = False
        self._rewards = _Range()
        self._importance = _Range()
        self._two_valued = True
        self._features: set[str] = set()
        self._arm_features: set[str] = set()

    def add(self, events: Events, weights: Vector, importance: Vector) -> Indices:
        """Count a batch, and give the number of each event's shown arm, or of each row's."""
        rewards = events.rewards
        self.tails.add(events, self.tally.entries)
        self.tally.add(weights, rewards, events)
        self.has_counts |= events.counts is not None
        self.states_propensities |= events.propensities is not None
        self._importance.add(importance)
        known = self._rewards.ends
        self._rewards.add(rewards)
        if self._two_valued:
            low, high = self._rewards.ends
            self._two_valued = all(end in (low, high) for end in known if math.isfinite(end))
            self._two_valued &= bool(np.all((rewards == low) | (rewards == high)))
        _note(self._features, events.feature_names, events.contexts.features)
        _note(self._arm_features, events.feature_names, events.item_features.features)
        if events.places is None:
            return self.arms.add(events)
        self.places.add(events, weights)
        return self.arms.add(as_rows(events, contexts=False))

    @property
    def events(self) -> int:
        return self.tally.events

    @property
    def extent(self) -> Extent:
        return Extent(len(self.arms.numbers), len(self._features), len(self._arm_features))

    @property
    def constant_propensity(self) -> bool:
        return math.isclose(*self._importance.ends, rel_tol=1e-6)

    @property
    def clicks_only(self) -> bool:
        return self._two_valued and set(self._rewards.ends) <= {0.0, 1.0}

    @property
    def scale(self) -> Scale:
        low, high = self._rewards.ends
        if low == high:  # One value says nothing of the range: suppose that the other is 0, or 1.
            low, high = min(low, 0.0), max(high, 0.0) if high else 1.0
        sums = self.tally.sums()
        return Scale(low, high, self._two_valued, sums.moments.skew, sums.evenness)


class _Range:
    ends = (math.inf, -math.inf)

    def add(self, values: Vector) -> None:
        low, high = self.ends
        self.ends = min(low, float(values.min())), max(high, float(values.max()))


def _note(seen: set[str], names: Sequence[str], used: Indices) -> None:
    if len(used) and len(seen) < _MAX_NAMES and not seen.issuperset(names):
        flags = np.zeros(len(names), np.bool_)
        _flag(flags, used)
        seen.update(names[feature] for feature in flags.nonzero()[0].tolist())


@bare_kernel
def _flag(flags: Flags, places: Indices) -> None:
    for place in places:
        flags[place] = True
