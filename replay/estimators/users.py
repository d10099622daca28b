"""Intervals for logs in which users return: the user, not the event, is what chance draws.

An interval is first worked out as if events were independent. Its variance is then multiplied by
the design effect, and judged by Student's t (Korn and Graubard, 1998).
"""

import numpy as np

from replay.estimators.base import Estimate
from replay.estimators.cells import Dealing
from replay.estimators.intervals import Clustering
from replay.estimators.tally import Sums


def by_user(estimate: Estimate, sums: Sums, log: Sums) -> Estimate:
    """`sums` are those of the weights that the estimate rests on. With no users, it is as given."""
    if sums.dealing is not Dealing.BY_USER:
        return estimate
    shares = sums.weights.ravel() / sums.moments.w
    errors = estimate.errors.ravel() / (estimate.total or log.moments.w)
    # A heavy user pulls the mean along, and so shows too little error (Bell and McCaffrey, 2002).
    variance = float(np.sum(errors**2 / np.maximum(1 - shares, 1e-9)))
    users = 1 / float(np.sum(shares**2))
    slope = float(np.sum(errors**3)) / variance if variance else 0.0
    interval = estimate.interval.clustered(Clustering(variance, slope, users - 1))
    return estimate._replace(interval=interval, users=users)
