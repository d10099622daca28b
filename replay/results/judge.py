"""Estimates and comparisons from tracks, once the whole log has been read."""

from replay.diagnostics.profile import Profile
from replay.engine.run import Plan, Track
from replay.estimators.base import Estimate, Evidence, Series, weighted, weighted_mean
from replay.estimators.comparison import Comparison, compare
from replay.estimators.intervals import weight_gap
from replay.estimators.moments import Moments
from replay.estimators.replay import matches

_FAR_FROM_ONE = 0.1


class Judge:
    def __init__(
        self, profile: Profile, plan: Plan, plain_ratio: bool, periods: slice = slice(None)
    ) -> None:
        self.profile, self.plan, self._plain_ratio = profile, plan, plain_ratio
        self._periods = periods
        self._log = profile.tally.sums(periods)
        self.scale = profile.scale
        self.own = weighted_mean(self._log, self.scale)
        self.replay_is_valid = plain_ratio or profile.constant_propensity
        self.headline = plan.estimator or ("replay" if self.replay_is_valid else "snips")

    def on(self, periods: slice) -> "Judge":
        """A judge of part of the log."""
        return Judge(self.profile, self.plan, self._plain_ratio, periods)

    @property
    def series(self) -> Series:
        """Whose weights the headline rests on."""
        return self.plan.estimators[self.headline].series[0]

    def moments(self, track: Track, series: Series) -> Moments:
        return track.tallies[series].sums(self._periods).moments

    def estimate(self, track: Track, name: str) -> Estimate | None:
        estimator = self.plan.estimators[name]
        if track.error or not self.moments(track, estimator.series[0]).ww:
            return None
        sums = {series: tally.sums(self._periods) for series, tally in track.tallies.items()}
        return estimator.estimate(Evidence(sums, self._log, self.scale))

    def main_estimate(self, track: Track) -> Estimate | None:
        """The headline estimate; none if nothing was matched."""
        if track.error or not self.moments(track, matches).nonzero:
            return None
        return self.estimate(track, self.headline)

    def value(self, track: Track) -> float | None:
        estimate = self.main_estimate(track)
        return estimate and estimate.interval.value

    def compare(self, first: Estimate, second: Estimate) -> Comparison:
        return compare(first, second, self._log.weights)

    def lift(self, value: float) -> float | None:
        own = self.own.interval.value
        return value / own if own else None

    def odd_mean_weight(self, track: Track) -> float | None:
        """The policy's mean weight, if it is far from 1."""
        moments = self.moments(track, weighted)
        gap = weight_gap(moments, self._log.moments.w) if moments.ww else 0.0
        return 1 + gap if abs(gap) > _FAR_FROM_ONE else None

    @property
    def metric(self) -> str:
        return "CTR" if self.profile.clicks_only else "mean reward"
