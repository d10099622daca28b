"""Comparing two methods that were run on the same inputs."""

import numpy as np
from scipy.special import stdtrit

from bandits.arrays import Vector


def paired_ratio(ours: Vector, reference: Vector) -> tuple[float, float | None, float | None]:
    """The ratio of the means, its standard error by the delta method, and its 95% margin.

    >>> paired_ratio(np.array([2.0, 4.0, 9.0]), np.array([1.0, 2.0, 4.5]))
    (2.0, 0.0, 0.0)
    """
    runs, ratio = len(ours), float(ours.mean() / reference.mean())
    if runs == 1:
        return ratio, None, None
    error = float(np.std(ours - ratio * reference, ddof=1) / reference.mean() / runs**0.5)
    return ratio, error, error * float(stdtrit(runs - 1, 0.975))
