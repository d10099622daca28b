"""fLS-SA: least squares by SGD on uniformly drawn samples."""

from typing import Any

from bandits.arrays import Vector
from bandits.solvers import checks
from bandits.solvers.descent import Descent, Run
from bandits.solvers.sgd import Schedule


def fls_sa(
    features: Any,
    targets: Any,
    ridge: float = 0.0,
    steps: int = 100_000,
    seed: int = 0,
    *,
    schedule: Schedule | None = None,
    average: bool = True,
    burn_in: int | None = None,
    start: Any = None,
) -> Vector:
    """Approach the θ that minimises the mean of (y − θᵀx)², plus ridge·‖θ‖².

    Args:
        features: x, a row for each sample; dense, or any SciPy sparse matrix.
        targets: y.
        ridge: μ. For a penalty λ on the *sum* of squares, pass λ ÷ the number of samples.
        steps: n. Each costs O(entries in a row).
        seed: Decides which samples are drawn.
        schedule: The step sizes γ. By default they suit features of any scale.
        average: Return the mean of the iterates from `burn_in` on, rather than the last.
        burn_in: By default half of `steps`. The paper's average has 0.
        start: θ₀, by default 0.

    >>> fls_sa([[1, 0], [1, 100], [1, 200]], [3, 5, 7]).round(3)
    array([3.  , 0.02])
    """
    x = checks.table("features", features)
    y = checks.vector("targets", targets, x.shape[0], "row")
    ridge = checks.number("ridge", ridge, "[0, inf)")
    run = Run.of(steps, seed, schedule, average, burn_in)
    return Descent(x, y, 0.0, ridge, run.rescales).solve(run, start)
