"""What an estimator is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bandits.arrays import Matrix, Vector
from replay.estimators.intervals import Clustering, Scale, ratio_interval
from replay.estimators.tally import Sums
from replay.events import Places


class AtPlaces(NamedTuple):
    """What one policy did at each row of some rankings. A weight that is not known is 0."""

    places: Places
    matched: Vector
    marginal_weights: Vector  # π ÷ p of the row's arm at its place
    prefix_weights: Vector  # of the ranking down to it


class Outcome(NamedTuple):
    """What one policy did on a run of events."""

    rewards: Vector
    matched: Vector  # 1 where the policy drew the logged arm, else 0; π where it makes no draw
    weights: Vector  # π ÷ p, times the event's own weight
    event_weights: Vector  # 1, unless the log was thinned
    predicted: Vector  # the reward model's figure for the logged arm; empty without a model
    expected: Vector  # its figure for the policy's choice
    rows: AtPlaces | None = None  # for rankings; `weights` are then those of whole rankings


# Gives the weight and the value to tally for each event. Estimators may share a series.
Series = Callable[[Outcome], tuple[Vector, Vector]]


class PlaceEvidence(NamedTuple):
    """Moments with a row for each place, over the whole of a log of rankings."""

    log: Matrix
    by_marginals: Matrix
    by_prefixes: Matrix
    scale: Scale  # of a single place's reward
    events: float  # their total weight


class Evidence(NamedTuple):
    """One policy's sums over a stretch of the log, and the log's own."""

    series: Mapping[Series, Sums]
    log: Sums
    scale: Scale
    places: PlaceEvidence | None = None

    @property
    def unseen(self) -> float:
        """The share of the policy's choices that the log plainly never made."""
        return max(-self.series[weighted].weight_gap(self.log), 0.0)


class Bounded(Protocol):
    @property
    def value(self) -> float: ...

    def bounds(self, z: float = ...) -> tuple[float, float]: ...

    def clustered(self, users: Clustering) -> "Bounded": ...


class Estimate(NamedTuple):
    interval: Bounded
    ess: float
    errors: Matrix  # each cell's part in the estimate's error, times `total`
    total: float | None = None  # None for the weight of the whole log
    users: float | None = None  # the effective number, where the log names them
    reruns: tuple[float, ...] = ()  # a learner's estimates on other lessons, after a close call


@dataclass(frozen=True)
class Estimator:
    series: tuple[Series, ...]  # curves and the arms chosen follow the weights of the first
    estimate: Callable[[Evidence], Estimate]  # called only if that first series has some weight
    needs_model: bool = False


def weighted(outcome: Outcome) -> tuple[Vector, Vector]:
    return outcome.weights, outcome.rewards


def weighted_mean(sums: Sums, scale: Scale, unseen: float = 0.0) -> Estimate:
    errors = sums.rewards - sums.moments.mean * sums.weights
    interval = ratio_interval(sums.moments, scale, unseen)
    return Estimate(interval, sums.moments.ess, errors, sums.moments.w)
