"""What a model is worth, by events that neither fitted nor chose it."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Vector
from bandits.models.frozen import Frozen
from replay.estimators import moments
from replay.estimators.base import Estimate
from replay.estimators.comparison import Comparison
from replay.estimators.intervals import Z95, Clustering, Interval, Scale, ratio_interval, weight_gap
from replay.estimators.moments import Moments
from replay.learn.matrix import Rows
from replay.training import offers
from replay.training.parts import has_users
from replay.training.space import Space

_OFFERS_TO_COMPARE = 100_000


class Scorer:
    """Self-normalised inverse propensity scores, with the intervals of a replay."""

    def __init__(self, space: Space, rows: Rows, every_reward: Vector) -> None:
        self._space, self.rows = space, rows
        self._users = np.unique(rows.users, return_inverse=True)[1] if has_users(rows) else None
        self._total = float(rows.weights @ rows.counts)
        low, high = float(every_reward.min()), float(every_reward.max())
        two_valued = bool(np.isin(every_reward, (low, high)).all())
        if low == high:  # One value says nothing of the range: suppose that the other is 0, or 1.
            low, high = min(low, 0.0), max(high, 0.0) if high else 1.0
        self.scale = Scale(low, high, two_valued, self._moments(rows.weights).skew)
        own = self.estimate(np.ones(len(rows)))
        assert own is not None
        self.own: Estimate = own

    def ratios(self, model: Frozen) -> Vector:
        """The model's chance of each logged arm, over the logger's."""
        chances = [
            offers.greedy(rows, self._space.predict(model, rows))[offers.is_shown(rows)]
            for rows in offers.stretches(self.rows)
        ]
        return np.asarray(np.concatenate(chances) / self.rows.propensities.clip(1e-30))

    def estimate(self, ratios: Vector, whole: bool = True) -> Estimate | None:
        """None if the log never agrees with it. `whole` is false for only some of its choices."""
        rows, weights = self.rows, ratios * self.rows.weights
        sums = self._moments(weights)
        if not sums.ww:
            return None
        unseen = max(-weight_gap(sums, self._total), 0.0) if whole else 0.0
        interval = ratio_interval(sums, self.scale, unseen)
        errors = weights * (rows.rewards - sums.mean) / sums.w
        if self._users is None:
            return Estimate(interval, sums.ess, errors * np.sqrt(rows.counts))
        errors = np.bincount(self._users, errors * rows.counts).astype(float)
        users = np.bincount(self._users, weights * rows.counts)
        freedom = max(users.sum() ** 2 / (users @ users) - 1, 1.0)
        scatter = float(errors @ errors)
        slope = float(np.sum(errors**3)) / scatter if scatter else 0.0
        clustering = Clustering(scatter * (1 + 1 / freedom), slope, freedom)
        return Estimate(interval.clustered(clustering), sums.ess, errors)

    def _moments(self, weights: Vector) -> Moments:
        table, rows = moments.table(1), self.rows
        moments.add_events(table, np.zeros(len(rows), np.int32), weights, rows.rewards, rows.counts)
        return Moments.of(table)


def compare(first: Estimate, second: Estimate) -> Comparison:
    sizes = float(np.linalg.norm(first.errors) * np.linalg.norm(second.errors))
    correlation = min(float(first.errors @ second.errors) / sizes, 1.0) if sizes else 0.0
    return Comparison(first, second, correlation)


class Refitted(NamedTuple):
    """The interval of the model that was scored, with room for what fitting it again changed."""

    scored: Interval
    loss: float
    gain: float

    @property
    def value(self) -> float:
        return self.scored.value

    def clustered(self, users: Clustering) -> "Refitted":
        return self._replace(scored=self.scored.clustered(users))

    def bounds(self, z: float = Z95) -> tuple[float, float]:
        (low, high), scale = self.scored.bounds(z), self.scored.scale
        return (max(low - self.loss, scale.low), min(high + self.gain, scale.high))


def after_refit(space: Space, rows: Rows, estimate: Estimate, old: Frozen, new: Frozen) -> Estimate:
    """Where the two models choose differently, each says how much better its own choice is.

    Each flatters itself, so the true change most likely lies between the two.
    """
    rows = offers.evenly(rows, _OFFERS_TO_COMPARE / rows.pool_sizes.mean())
    before, after = space.predict(old, rows), space.predict(new, rows)
    change = offers.greedy(rows, after) - offers.greedy(rows, before)
    loss, gain = (
        float(np.average(offers.by_event(rows, change * each), weights=rows.weights * rows.counts))
        for each in (-before, after)
    )
    assert isinstance(estimate.interval, Interval)
    return estimate._replace(interval=Refitted(estimate.interval, loss, gain))
