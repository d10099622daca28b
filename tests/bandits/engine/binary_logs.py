"""Batches whose features are 0 or 1, but for any `odd_values`."""

import numpy as np

from bandits.batch import Batch, Sparse


def binary_log(random, first_arm, width, odd_values, arms=8, events=500):
    """Features are in no order, some of them common and some rare."""
    present = random.random((events, width)) < np.linspace(0.7, 0.01, width) ** 2
    present[random.random(events) < 0.15] = False
    features = np.concatenate([random.permutation(np.flatnonzero(row)) for row in present])
    values = np.ones(len(features))
    if odd_values:
        values[random.integers(len(values), size=40)] = random.choice(odd_values, 40)
    starts = np.concatenate([[0], np.cumsum(present.sum(axis=1))])
    shown = random.integers(arms, size=events).astype(np.int32)
    return Batch(
        np.arange(1, width + 1),
        Sparse(starts, features.astype(np.int32), values),
        np.arange(first_arm, first_arm + arms),
        Sparse.empty(arms),
        np.array([0, arms]),
        np.arange(arms, dtype=np.int32),
        np.zeros(events, np.int32),
        shown,
        (random.random(events) < 0.1 + 0.5 * present[np.arange(events), shown]).astype(float),
    )
