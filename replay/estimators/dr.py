"""Doubly robust: a reward model, corrected by its weighted errors (Dudík, Langford and Li, 2011).

The model has learned from earlier events only, so the estimate is unbiased however poor it is.
"""

from bandits.arrays import Vector
from replay.estimators.base import Estimate, Estimator, Evidence, Outcome, weighted
from replay.estimators.intervals import mean_interval


def residuals(outcome: Outcome) -> tuple[Vector, Vector]:
    return outcome.weights, outcome.rewards - outcome.predicted


def corrected(outcome: Outcome) -> tuple[Vector, Vector]:
    weights, errors = residuals(outcome)
    return outcome.event_weights, outcome.expected + weights / outcome.event_weights * errors


def estimate(evidence: Evidence) -> Estimate:
    terms, errors = evidence.series[corrected], evidence.series[residuals].moments
    moments, value, total = evidence.series[weighted].moments, terms.moments.mean, terms.moments.w
    # Add what is missing if the model happened to be right on the heavy events.
    spared = max(evidence.scale.evenness * errors.ww * errors.wrr / errors.w - errors.wwrr, 0.0)
    variance = (terms.moments.scatter + spared) / total**2
    interval = mean_interval(value, variance, moments, evidence.scale, total, evidence.unseen)
    return Estimate(interval, moments.ess, terms.rewards - value * terms.weights)


DR = Estimator((weighted, residuals, corrected), estimate, needs_model=True)
