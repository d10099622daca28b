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


def _estimate(series: Series, evidence: Evidence) -> Estimate:
    scale, depth = evidence.scale, evidence.depth
    if depth > 1:
        # One matched place stands for all of a slate's, so a value is so many times a reward.
        scale = scale._replace(two_valued=False, skew=depth * scale.skew)
    return ips.estimate(Evidence({weighted: evidence.series[series]}, evidence.log, scale))


IIPS = Estimator((by_marginals,), partial(_estimate, by_marginals))
RIPS = Estimator((by_prefixes,), partial(_estimate, by_prefixes))
PI = Estimator((pseudo_inverse,), partial(_estimate, pseudo_inverse))
