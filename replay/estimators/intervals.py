"""Score intervals: Wilson's idea, carried over to weights and to real-valued rewards.

The textbook interval takes the variance that was seen. With few clicks or heavy weights, a low
estimate comes with a low variance, and that interval misses. A score interval instead holds every
value that lies within z standard errors of the estimate, *by the variance at that value*.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

from replay.estimators.moments import Moments

ALPHA = 0.05
# Missing clicks would most likely have fallen on heavy events, whose typical weight is Σw³/Σw².
# One freak weight would rule that ratio, so it may be only this many times Σw²/Σw.
_MAX_TILT = 1.7
PLAINLY = 4.0  # standard errors
# One huge reward raises the estimate and the skew together, and would pull the far bound after it.
_AWAY_FROM_TAIL = 0.4


def critical(comparisons: int = 1) -> float:
    """The two-sided z at which any of so many comparisons errs with a chance of `ALPHA`."""
    return NormalDist().inv_cdf(1 - ALPHA / (2 * comparisons))


Z95 = critical()


def student(z: float, freedom: float) -> float:
    """What takes the place of z where the variance is known with so many degrees of freedom."""
    if freedom == math.inf:
        return z
    from scipy.special import stdtrit  # slow to import, and most runs have no need of it

    return float(stdtrit(max(freedom, 0.2), NormalDist().cdf(min(z, 8.0))))


class Scale(NamedTuple):
    """What the whole log says of its rewards, which a policy with few matches must borrow."""

    low: float
    high: float
    two_valued: bool  # every reward is `low` or `high`
    skew: float
    evenness: float = 1.0  # see `Sums.evenness`


class Clustering(NamedTuple):
    """An estimate's variance and its slope, as the sums of its users' errors show them."""

    variance: float
    slope: float
    freedom: float


@dataclass(frozen=True)
class Interval:
    """An estimate whose variance, were the truth d higher, is variance + slope·d + bend·d²."""

    value: float
    variance: float
    slope_below: float
    slope_above: float
    bend: float
    scale: Scale
    unseen: float = 0.0  # the share of the policy's choices of which the log says nothing
    freedom: float = math.inf

    def clustered(self, users: Clustering) -> "Interval":
        """Never narrower than this one, since few users may well look too alike by chance."""
        wider = self.widened(max(users.variance / self.variance, 1.0) if self.variance else 1.0)
        return replace(
            wider,
            slope_below=min(wider.slope_below, _AWAY_FROM_TAIL * users.slope, users.slope),
            slope_above=max(wider.slope_above, _AWAY_FROM_TAIL * users.slope, users.slope),
            freedom=users.freedom,
        )

    def widened(self, effect: float) -> "Interval":
        """As if the log had so many times fewer events."""
        return replace(
            self,
            variance=effect * self.variance,
            slope_below=effect * self.slope_below,
            slope_above=effect * self.slope_above,
        )

    def bounds(self, z: float = Z95) -> tuple[float, float]:
        z = student(z, self.freedom)
        low, high = self.scale.low, self.scale.high
        below = max(self.value - self._reach(z, -self.slope_below), low)
        above = min(self.value + self._reach(z, self.slope_above), high)
        below -= self.unseen * (below - low)
        above += self.unseen * (high - above)
        return min(below, self.value), max(above, self.value)

    def _reach(self, z: float, slope: float) -> float:
        """The positive root of d² = z²·(variance + slope·d + bend·d²)."""
        square = 1 / z**2 - self.bend
        if square <= 0:
            return math.inf
        return (slope + math.sqrt(slope**2 + 4 * square * self.variance)) / (2 * square)


def ratio_interval(sums: Moments, scale: Scale, unseen: float = 0.0) -> Interval:
    """For Σwr ÷ Σw. With equal weights and rewards of 0 or 1, this is Wilson's interval."""
    # Heavy events that happened not to be clicked must not make the estimate look surer.
    even = sums.variance / sums.ess
    variance = max(sums.scatter / sums.w**2, _evenness(sums, scale) * even)
    # For real-valued rewards, the bend widens a small sample's interval as Student's t does.
    bend = (-1.0 if scale.two_valued else 0.7) * _evenness(sums, scale) / sums.ess
    return Interval(sums.mean, variance, *_slopes(sums, scale, sums.w), bend, scale, unseen)


def mean_interval(
    value: float, variance: float, sums: Moments, scale: Scale, total: float, unseen: float
) -> Interval:
    """For a sum of weighted terms ÷ the total weight of the log, given its variance as seen."""
    bend = 0.0 if scale.two_valued else 0.7 * _evenness(sums, scale) / sums.ess
    return Interval(value, variance, *_slopes(sums, scale, total), bend, scale, unseen)


def _slopes(sums: Moments, scale: Scale, total: float) -> tuple[float, float]:
    """The least and the greatest rate at which the variance may grow with the true value."""
    if scale.two_valued:
        skews = [scale.low + scale.high - 2 * sums.mean]
    else:
        # A sample that lacks its share of the tail is too little skewed as well as too low.
        skews = [_AWAY_FROM_TAIL * sums.skew, _AWAY_FROM_TAIL * scale.skew, sums.tail, scale.skew]
    typical = sums.ww / sums.w
    heavy = min(sums.www / sums.ww, _MAX_TILT * typical)
    slopes = [skew * weight / total for skew in skews for weight in (typical, heavy)]
    return _evenness(sums, scale) * min(slopes), _evenness(sums, scale) * max(slopes)


def _evenness(sums: Moments, scale: Scale) -> float:
    """The log's, or more for a policy whose own events were thinned less by their rewards."""
    if scale.evenness == 1 or not sums.variance:
        return scale.evenness
    return min(max(sums.scatter / sums.ww / sums.variance, scale.evenness), 1.0)


def weight_gap(sums: Moments, total: float, least_variance: float = 0.0) -> float:
    """Mean weight − 1, or 0 where chance explains it. True propensities give a mean of 1."""
    shortfall = max(total - sums.w, 0.0)
    variance = max(sums.ww + shortfall * sums.www / sums.ww, least_variance)
    return sums.w / total - 1 if abs(sums.w - total) > PLAINLY * math.sqrt(variance) else 0.0
