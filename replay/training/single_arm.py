"""The model that ignores the context: each arm's mean reward."""

import numpy as np

from replay.learn.matrix import Rows
from replay.training.space import Fit, Space

_LEAST_SPREAD = 0.25  # of the arms' true means, as a share of a typical arm's error in variance


def fit_single_arm(space: Space, rows: Rows) -> Fit:
    """Means by inverse propensity, each drawn towards the average as far as it is unsure."""
    slots, odds = space.slots_of(rows), rows.weights / np.maximum(rows.propensities, 1e-30)
    weights = odds * rows.counts
    totals, squares, sums = (
        np.bincount(slots, each, space.slots)
        for each in (weights, weights * odds, weights * rows.rewards)
    )
    seen = totals > 0
    seen[-1] = False
    average = sums.sum() / totals.sum()
    noise = np.average((rows.rewards - average) ** 2, weights=weights)
    levels = np.full(space.slots, average)
    if noise > 0 and seen.any():
        gaps, errors = (
            sums[seen] / totals[seen] - average,
            noise * squares[seen] / totals[seen] ** 2,
        )
        spread = np.average(gaps**2 - errors, weights=1 / errors)
        spread = max(spread, _LEAST_SPREAD * np.median(errors))
        levels[seen] += gaps * spread / (spread + errors)
    return Fit(levels, levels[:, None])
