"""Estimates and comparisons from tracks, once the whole log has been read."""

import numpy as np

from bandits.arrays import Vector
from replay.diagnostics.profile import Profile
from replay.engine.run import Plan, Track
from replay.estimators.base import (
    Estimate,
    Evidence,
    PlaceEvidence,
    Series,
    weighted,
    weighted_mean,
)
from replay.estimators.by_place import PlaceTable
from replay.estimators.cells import Dealing
from replay.estimators.comparison import Comparison, compare
from replay.estimators.moments import Moments
from replay.estimators.rankings import NEED_PREFIXES
from replay.estimators.replay import matches
from replay.estimators.users import by_user
from replay.logs import Log
from replay.wording import COST, figure

_FAR_FROM_ONE = 0.1


class Judge:
    def __init__(
        self, profile: Profile, plan: Plan, log: Log, periods: slice = slice(None)
    ) -> None:
        self.profile, self.plan, self._source = profile, plan, log
        self._periods = periods
        self._log = profile.tally.sums(periods)
        self.scale = profile.scale
        self.own = by_user(weighted_mean(self._log, self.scale), self._log, self._log)
        self.replay_is_valid = log.plain_ratio or profile.constant_propensity
        self.headline = plan.estimator or ("replay" if self.replay_is_valid else "snips")
        self.names = list(plan.estimators)  # of the estimators that the log supports
        if plan.ranked:
            self.replay_is_valid, self.names = False, profile.places.supported(plan.estimator)
            self.headline = plan.estimator or self.names[0]

    def on(self, periods: slice) -> "Judge":
        """A judge of part of the log."""
        return Judge(self.profile, self.plan, self._source, periods)

    @property
    def series(self) -> Series:
        """Whose weights the headline rests on."""
        return self.plan.estimators[self.headline].series[0]

    @property
    def weights(self) -> Series:
        """Whose weights have a mean of 1, if the propensities are true."""
        return self.series if self.plan.ranked else weighted

    def arm_weights(self, track: Track) -> Vector:
        if self.plan.ranked:
            return np.asarray(self.place_table(track).arms.sum(axis=0))
        return track.breakdowns[self.series].arms

    def place_table(self, track: Track) -> PlaceTable:
        by_prefix = self.headline in NEED_PREFIXES and "rips" in self.names
        return track.by_place.prefix if by_prefix else track.by_place.marginal

    def moments(self, track: Track, series: Series) -> Moments:
        return track.tallies[series].sums(self._periods).moments

    def estimate(self, track: Track, name: str) -> Estimate | None:
        estimator = self.plan.estimators[name]
        if track.error or not self.moments(track, estimator.series[0]).ww:
            return None
        if track.by_place.lacks_prefixes and name in NEED_PREFIXES:
            return None
        sums = {series: tally.sums(self._periods) for series, tally in track.tallies.items()}
        estimate = estimator.estimate(Evidence(sums, self._log, self.scale, self._by_place(track)))
        return by_user(estimate, sums[estimator.series[0]], self._log)

    def _by_place(self, track: Track) -> PlaceEvidence | None:
        if not self.plan.ranked:
            return None
        own, total = self.profile.places, self.profile.tally.sums().moments.w
        tables = track.by_place.marginal.moments, track.by_place.prefix.moments
        return PlaceEvidence(own.moments, *tables, own.scale, total)

    def is_matched(self, track: Track) -> bool:
        return bool(self.moments(track, self.series if self.plan.ranked else matches).nonzero)

    def main_estimate(self, track: Track) -> Estimate | None:
        """The headline estimate; none if nothing was matched."""
        if track.error or not self.is_matched(track):
            return None
        estimate = self.estimate(track, self.headline)
        values = [self.value(rerun) for rerun in track.reruns]
        reruns = tuple(self.own.interval.value if each is None else each for each in values)
        return estimate and estimate._replace(reruns=reruns)

    def value(self, track: Track) -> float | None:
        estimate = self.main_estimate(track)
        return estimate and estimate.interval.value

    def compare(self, first: Estimate, second: Estimate) -> Comparison:
        return compare(first, second, self._log)

    def design_effect(self, track: Track) -> float:
        """How many times greater the variance is because users return. Segments borrow it."""
        sums = track.tallies[self.series].sums(self._periods)
        if sums.dealing is not Dealing.BY_USER or not sums.moments.ww:
            return 1.0
        plain = weighted_mean(sums, self.scale)
        (low, high), (lower, higher) = (
            each.interval.bounds() for each in (plain, by_user(plain, sums, self._log))
        )
        return ((higher - lower) / (high - low)) ** 2 if high > low else 1.0

    def lift(self, value: float) -> float | None:
        own = self.own.interval.value
        return value / own if own else None

    def odd_mean_weight(self, track: Track) -> float | None:
        """The policy's mean weight, if it is far from 1."""
        if self._is_one_arm_of_a_table(track):
            return None
        sums = track.tallies[self.weights].sums(self._periods)
        gap = sums.weight_gap(self._log) if sums.moments.ww else 0.0
        return 1 + gap if abs(gap) > _FAR_FROM_ONE else None

    def _is_one_arm_of_a_table(self, track: Track) -> bool:
        """Then clicks ÷ impressions is right at any steady split, and the weights play no part."""
        return (
            self.profile.has_counts
            and not self.profile.states_propensities
            and self.headline == "replay"
            and np.count_nonzero(track.breakdowns[matches].arms) == 1
        )

    @property
    def total_weight(self) -> float:
        return self._log.moments.w

    @property
    def metric(self) -> str:
        if self._source.is_cost:
            return COST
        return "CTR" if self.profile.clicks_only else "mean reward"

    def figure(self, reward: float) -> str:
        """As the user knows it: a cost, if the log was of costs."""
        return figure(0 - reward if self._source.is_cost else reward, self.metric)
