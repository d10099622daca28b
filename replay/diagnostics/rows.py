"""The sample as the checks read it: a value an event, and arms in the order of their names."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Indices, Keys, Offsets, Vector
from replay.diagnostics.sample import Piece
from replay.logs.reading import quoted

_LEAST_PROPENSITY = 1e-30  # so that powers of its inverse are finite


@dataclass(frozen=True)
class Rows:
    """A check that suspects a column tries the repair on a `replace` of these."""

    arms: list[str]
    shown: Indices
    pool_starts: Offsets
    pool_arms: Indices
    pools: Indices
    rewards: Vector
    places: Offsets  # in the log
    share: float  # of the log's events that are here
    propensities: Vector | None = None
    weights: Vector | None = None
    counts: Vector | None = None
    times: Vector | None = None
    users: Keys | None = None

    @classmethod
    def of(cls, piece: Piece, share: float) -> "Rows":
        events = piece.events
        arms, number = ranked(list(events.item_ids))
        pools = events.pool_starts, number[events.pool_items], events.pools
        return cls(arms, number[events.shown], *pools, events.rewards, share=share, **piece.fields)

    def __len__(self) -> int:
        return len(self.shown)

    @property
    def is_unstated_split(self) -> bool:
        """Totals, by day or the like, state no propensities. Any steady split of them will do."""
        return self.counts is not None and self.propensities is None

    @cached_property
    def pool_sizes(self) -> Vector:
        return np.diff(self.pool_starts).astype(np.float64)[self.pools]

    @cached_property
    def odds(self) -> Vector:
        """1 ÷ the shown arm's chance."""
        if self.propensities is None:
            return self.pool_sizes
        return 1 / np.maximum(self.propensities, _LEAST_PROPENSITY)

    @cached_property
    def mass(self) -> Vector:
        """How many events each row stands for."""
        mass = np.ones(len(self)) if self.weights is None else self.weights
        return mass if self.counts is None else mass * self.counts

    @cached_property
    def offered(self) -> Vector:
        """For each arm, the events that offered it."""
        uses = sums(self.pools, self.mass, len(self.pool_starts) - 1)
        return self.by_arm(np.repeat(uses, np.diff(self.pool_starts)), self.pool_arms)

    @cached_property
    def ratios(self) -> Vector:
        """For each arm, how often it was shown over how often it should have been."""
        return self.by_arm(self.mass * self.odds) / self.offered

    @cached_property
    def own_odds(self) -> Vector:
        """As `odds`, but where none are stated, by each arm's share of the whole log."""
        return self.odds / self.ratios[self.shown] if self.propensities is None else self.odds

    @cached_property
    def residuals(self) -> Vector:
        """Each reward less its arm's mean."""
        weights = self.mass * self.odds
        means = self.by_arm(weights * self.rewards) / np.maximum(self.by_arm(weights), 1e-300)
        return self.rewards - means[self.shown]

    def by_arm(self, values: Vector, arms: Indices | None = None) -> Vector:
        return sums(self.shown if arms is None else arms, values, len(self.arms))

    def arm(self, number: int) -> str:
        return f"arm {quoted(self.arms[number])}"


def sums(groups: NDArray[Any], values: NDArray[Any], count: int = 0) -> Vector:
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def ranked(names: list[str]) -> tuple[list[str], Indices]:
    """The distinct names in order, and the place of each of `names` among them."""
    distinct = sorted(set(names))
    places = {name: place for place, name in enumerate(distinct)}
    return distinct, np.array([places[name] for name in names], np.int32)
