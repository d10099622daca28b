"""Estimators of a ranking's summed reward. Each is a mean over slates of one weighted term.

- `iips` weighs a place's reward by that place's arm alone (Li and others, 2018).
- `rips` weighs it by the arms down to that place (McInerney and others, 2020).
- `pi` weighs the whole reward by Σπⱼ/pⱼ − k + 1 (Swaminathan and others, 2017).

A term is tallied as a positive weight, whose mean is 1, times a value. So the sums, intervals and
comparisons of single choices serve as they are, with the slate as the unit of variance.
"""

from functools import partial

import numpy as np

from bandits.arrays import Vector
from replay.estimators import ips
from replay.estimators.base import Estimate, Estimator, Evidence, Outcome, Series, weighted
from replay.estimators.intervals import Interval, mean_interval, weight_gap
from replay.estimators.moments import Moments

NEED_PREFIXES = ("rips", "ips", "snips")


def by_marginals(outcome: Outcome) -> tuple[Vector, Vector]:
    assert outcome.rows is not None
    return _place_by_place(outcome, outcome.rows.marginal_weights)


def by_prefixes(outcome: Outcome) -> tuple[Vector, Vector]:
    assert outcome.rows is not None
    return _place_by_place(outcome, outcome.rows.prefix_weights)


def pseudo_inverse(outcome: Outcome) -> tuple[Vector, Vector]:
    assert outcome.rows is not None
    places = outcome.rows.places
    total, others = places.summed(outcome.rows.marginal_weights), places.sizes - 1
    sizes = (total + others) / (2 * others + 1)
    return _as_product(outcome, sizes, (total - others) * outcome.rewards)


def _place_by_place(outcome: Outcome, weights: Vector) -> tuple[Vector, Vector]:
    assert outcome.rows is not None
    places = outcome.rows.places
    terms = places.summed(weights * places.rewards)
    return _as_product(outcome, places.summed(weights) / places.sizes, terms)


def _as_product(outcome: Outcome, weights: Vector, terms: Vector) -> tuple[Vector, Vector]:
    return weights * outcome.event_weights, terms / np.where(weights, weights, 1.0)


def _as_ips(series: Series, evidence: Evidence) -> Estimate:
    scale, places = evidence.scale, evidence.places
    if places and (depth := places.log[:, 0].sum() / places.events) > 1 + 1e-9:
        # One matched place stands for all of a slate's, so a value is so many times a reward.
        scale = scale._replace(two_valued=False, skew=depth * scale.skew)
    return ips.estimate(Evidence({weighted: evidence.series[series]}, evidence.log, scale))


def _summed(series: Series, evidence: Evidence) -> Estimate:
    """The variance is that seen among slates. What chance may have hidden is judged by place."""
    places, sums, log = evidence.places, evidence.series[series], evidence.log
    assert places is not None
    table = places.by_marginals if series is by_marginals else places.by_prefixes
    total, value = log.moments.w, sums.moments.wr / log.moments.w
    hidden = unseen = 0.0
    slopes, noises = [], []
    for place in np.flatnonzero(places.log[:, 0]).tolist():
        own, ours = (Moments.of(each[place : place + 1]) for each in (places.log, table))
        unseen += own.w * (max(-weight_gap(ours, own.w), 0.0) if ours.ww else 1.0)
        if ours.ww:
            even = ours.ww * ours.wrr / ours.w if evidence.scale.evenness == 1 else 0.0
            hidden += max(even - ours.wwrr, 0.0) * total / places.events
            alone = mean_interval(0.0, 0.0, ours, places.scale, total, 0.0)
            slopes.append([alone.slope_below, alone.slope_above, alone.bend])
            noises.append(ours.ww * own.wrr / own.w + 1e-300)
    squares = sums.moments.wwrr + hidden - 2 * value * sums.crossed + value**2 * log.moments.ww
    below, above, bend = np.average(slopes, axis=0, weights=noises).tolist()
    unseen /= float(places.log[:, 0].sum())
    interval = Interval(
        value, max(squares, 0.0) / total**2, below, above, bend, evidence.scale, unseen
    )
    return Estimate(interval, sums.moments.ess, sums.rewards - value * log.weights)


IIPS = Estimator((by_marginals,), partial(_summed, by_marginals))
RIPS = Estimator((by_prefixes,), partial(_summed, by_prefixes))
PI = Estimator((pseudo_inverse,), partial(_as_ips, pseudo_inverse))
