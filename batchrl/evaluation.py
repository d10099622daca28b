"""The value of the policy that made a batch, as V(s) ≈ θᵀφ(s): LSTD and batchTD."""

from typing import Any

import numpy as np
from scipy import sparse

from bandits.arrays import Vector
from bandits.solvers import checks, direct, tables
from bandits.solvers.checks import Table
from bandits.solvers.descent import Descent, Run
from bandits.solvers.sgd import Schedule


def lstd(
    features: Any,
    rewards: Any,
    next_features: Any,
    discount: float = 0.9,
    ridge: float = 0.0,
    *,
    terminal: Any = None,
) -> Vector:
    """Solve (Ā + μI)θ = b̄, where Ā is the mean of φ(φ − βφ′)ᵀ and b̄ the mean of rφ.

    Args:
        features: φ(s), a row for each transition; dense, or any SciPy sparse matrix.
        rewards: r.
        next_features: φ(s′).
        discount: β, in [0, 1).
        ridge: μ.
        terminal: True where s′ ends an episode, and so is worth 0.

    Two states that lead to each other, of which the first pays 1:

    >>> lstd([[1, 0], [0, 1]], [1, 0], [[0, 1], [1, 0]], discount=0.5).round(3)
    array([1.333, 0.667])
    """
    return direct.solve(*_checked(features, rewards, next_features, discount, ridge, terminal))


def batch_td(
    features: Any,
    rewards: Any,
    next_features: Any,
    discount: float = 0.9,
    ridge: float = 0.0,
    steps: int = 100_000,
    seed: int = 0,
    *,
    terminal: Any = None,
    schedule: Schedule | None = None,
    average: bool = True,
    burn_in: int | None = None,
    radius: float | None = None,
    start: Any = None,
) -> Vector:
    """Approach `lstd`'s θ by TD(0) on transitions that are drawn uniformly from the batch.

    It takes `lstd`'s arguments, and these:

    Args:
        steps: n. Each costs O(entries in a row).
        seed: Decides which transitions are drawn.
        schedule: The step sizes γ. By default they suit features of any scale.
        average: Return the mean of the iterates from `burn_in` on, rather than the last.
        burn_in: By default half of `steps`. The paper's average has 0.
        radius: H. Each iterate is projected on this ball, which has to hold the solution.
        start: θ₀, by default 0.

    >>> batch_td([[1, 0], [0, 1]], [1, 0], [[0, 1], [1, 0]], discount=0.5).round(3)
    array([1.333, 0.667])
    """
    x, y, after, discount, ridge = _checked(
        features, rewards, next_features, discount, ridge, terminal
    )
    run = Run.of(steps, seed, schedule, average, burn_in, radius)
    descent = Descent(x, y, discount, ridge, run.rescales)
    rows = tables.as_rows(descent.units.convert(after))
    return descent.solve(run, start, lambda _: rows)


def pathwise(features: Any) -> Table:
    """The `next_features` of one path: each row's is the next row, and the last's is 0.

    With these, Ā is positive definite whenever the features have full rank (Lazaric, Ghavamzadeh
    and Munos, 2012).

    >>> path = [[1.0], [1.0]]
    >>> lstd(path, [1, 1], pathwise(path), discount=0.5).round(3)
    array([1.333])
    """
    x = checks.table("features", features)
    last = (sparse.csr_array if sparse.issparse(x) else np.zeros)((1, x.shape[1]))
    return tables.stack([x[1:], last])


def check_batch(
    features: Any, rewards: Any, discount: Any, ridge: Any
) -> tuple[Table, Vector, float, float]:
    x = checks.table("features", features)
    return (
        x,
        checks.vector("rewards", rewards, x.shape[0], "row"),
        checks.number("discount", discount, "[0, 1)"),
        checks.number("ridge", ridge, "[0, inf)"),
    )


def _checked(
    features: Any, rewards: Any, next_features: Any, discount: float, ridge: float, terminal: Any
) -> tuple[Table, Vector, Table, float, float]:
    x, y, discount, ridge = check_batch(features, rewards, discount, ridge)
    after = checks.table("next_features", next_features, x.shape)
    if terminal is not None:
        after = tables.times_rows(after, ~checks.flags("terminal", terminal, y.shape))
    return x, y, after, discount, ridge
