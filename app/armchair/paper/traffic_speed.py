"""The time of one policy evaluation: LSTDQ on BLAS against batchTDQ."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from armchair.paper.findings import Row
from bandits.arrays import Matrix, Vector
from batchrl import batch_tdq
from batchrl.traffic.learning import DISCOUNT, RIDGE, STEPS, prepare
from batchrl.traffic.mdp import Samples

# By the number of features: the paper's milliseconds for LSPI and fLSPI.
PAPER = {504: (4917, 66), 1008: (30144, 159), 2016: (190865, 287), 4032: (604647, 2164)}
CLOSE = 0.05
_SEEDS = range(7)
_MOST_STEPS = 100_000


def compare(samples: Samples, clock: Callable[[], float] = time.perf_counter) -> Row:
    """Both sides find their greedy actions inside the timed step, and batchTDQ starts from 0."""

    def milliseconds(call: Callable[[], Any]) -> float:
        start = clock()
        call()
        return 1000 * (clock() - start)

    transitions, options = prepare(samples)
    policy = batch_tdq(transitions, np.zeros(transitions.width), steps=STEPS, seed=0, **options)
    solve = partial(_plain_lstdq, samples, samples.features(), policy)
    start = clock()
    exact = solve()
    slow = min(1000 * (clock() - start), milliseconds(solve))

    def sampled(steps: int, seed: int) -> Vector:
        return batch_tdq(transitions, policy, steps, seed, **options)

    def error(steps: int) -> float:
        gaps = [np.linalg.norm(sampled(steps, seed) - exact) for seed in _SEEDS]
        return float(np.mean(gaps) / np.linalg.norm(exact))

    def sampled_ms(steps: int) -> float:
        return median(milliseconds(partial(sampled, steps, seed)) for seed in _SEEDS)

    enough = 50
    while error(enough) > CLOSE and enough < _MOST_STEPS:
        enough += max(50, enough // 500 * 50)
    fast, close = sampled_ms(STEPS), sampled_ms(enough)
    paper = PAPER.get(transitions.width)
    return {
        "features": transitions.width,
        "lstdq_ms": slow,
        "batchtdq_ms": fast,
        "ratio": slow / fast,
        "paper_ratio": paper and paper[0] / paper[1],
        "error_percent": 100 * error(STEPS),
        "steps_to_5_percent": enough if enough < _MOST_STEPS else None,
        "ratio_at_5_percent": slow / close if enough < _MOST_STEPS else None,
    }


def _plain_lstdq(samples: Samples, features: Matrix, policy: Vector) -> Vector:
    """One product and one solve. `lstdq` also checks and scales, which would flatter the ratio."""
    count, width = features.shape
    differences = samples.greedy_features(policy, np.arange(count))
    differences *= -DISCOUNT
    differences += features
    matrix = features.T @ differences
    matrix[np.diag_indices(width)] += count * RIDGE
    return np.asarray(np.linalg.solve(matrix, samples.costs @ features), np.float64)
