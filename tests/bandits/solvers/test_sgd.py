"""The compiled loop against the update as the paper writes it."""

import math

import numpy as np
import pytest

from bandits.solvers.descent import draws
from bandits.solvers.rows import DENSE, Rows
from bandits.solvers.sgd import Problem, Schedule, run


def scattered(matrix, dtype):
    """The rows in reverse order with gaps between them, every other one sparse."""
    starts, sizes, column_starts, columns, values = [], [], [], [], []
    for i, row in reversed(list(enumerate(matrix))):
        kept = np.flatnonzero(row) if i % 2 else np.arange(len(row))
        starts.append(len(values))
        sizes.append(len(kept))
        column_starts.append(len(columns) if i % 2 else DENSE)
        columns += list(kept) if i % 2 else []
        values += [*row[kept], np.nan]
    return Rows(
        np.array(starts[::-1]),
        np.array(sizes[::-1], np.int32),
        np.array(column_starts[::-1]),
        np.array(columns, np.int32),
        np.array(values, dtype),
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("discount", [0.0, 0.9])
@pytest.mark.parametrize("ridge", [0.0, 0.01, 5.0, 20.0, 30.0])  # γμ = 1 wipes θ; more flips it
@pytest.mark.parametrize("radius", [math.inf, 0.05])
@pytest.mark.parametrize("power", [0.0, 0.6, 1.0])
def test_lazy_loop_equals_the_plain_update(dtype, discount, ridge, radius, power):
    random = np.random.default_rng(0)
    x, after = random.integers(-4, 5, (2, 30, 11)) / 8 * (random.random((2, 30, 11)) < 0.5)
    y, members = random.normal(size=30), np.arange(3, 28, dtype=np.int32)
    start = random.normal(size=11)
    expected, iterates = start, []
    for k, i in enumerate(members[draws(5, 7, 300, len(members))], 8):
        error = y[i] + discount * expected @ after[i] - expected @ x[i]
        expected = expected + 0.05 * (40 / (40 + k)) ** power * (error * x[i] - ridge * expected)
        expected = expected * min(1, radius / max(np.linalg.norm(expected), 1e-300))
        iterates.append(expected)

    problem = Problem(scattered(x, dtype), scattered(after, dtype), y, members, discount, ridge)
    theta, mean = start.copy(), np.full(11, np.nan)
    run(problem, Schedule(0.05, 40.0, power), 5, 300, theta, mean, 100, 7, radius)

    np.testing.assert_allclose(theta, expected, atol=1e-10)
    np.testing.assert_allclose(mean, np.mean(iterates[100:], axis=0), atol=1e-10)
