"""How closely fLS-SA tracks the ridge solution at LinUCB's iteration n = 165."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from armchair.paper.charts import Chart
from armchair.paper.findings import Row
from bandits.arrays import Matrix, Vector
from bandits.solvers import Schedule, fls_sa, sgd
from bandits.solvers.tables import as_rows, largest_norm

N, TAU = 165, 100
RIDGE = 1 / N  # λ = 1, on the sum of squares
PRINTED = Schedule(0.5, 1.33 * N, 1.0)  # c/(2(c + k))
_SEEDS = range(20)
_STEPS = (1, 2, 3, 5, 10, 20, 30, 50, TAU, 300, 1000, 3000, 10_000, 30_000, 100_000)


def track(x: Matrix, y: Vector) -> tuple[list[Row], Chart]:
    """From θ₀ = 0, with the squared error as a share of ‖θ̂‖², so that the start is at 1."""
    exact = np.linalg.solve(x.T @ x / len(x) + RIDGE * np.eye(x.shape[1]), x.T @ y / len(x))
    scaled = PRINTED._replace(size=PRINTED.size / largest_norm(x) ** 2)
    solvers: dict[str, Callable[[int, int], Vector]] = {
        "as printed": lambda k, seed: _unguarded(x, y, k, seed),
        "as printed, ÷ Φmax²": lambda k, seed: fls_sa(
            x, y, RIDGE, k, seed, schedule=scaled, average=False
        ),
        "fls_sa's defaults": lambda k, seed: fls_sa(x, y, RIDGE, k, seed),
    }
    y_title = "squared distance to the ridge solution, as a share of that at the start"
    chart = Chart(f"fLS-SA's tracking error at n = {N}", "step", y_title, log_x=True, log_y=True)
    rows = []
    for name, solve in solvers.items():
        steps: Sequence[int] = [k for k in _STEPS if k <= TAU or name != "as printed"]
        found = np.array([[solve(k, seed) for seed in _SEEDS] for k in steps])
        errors = np.median(((found - exact) ** 2).sum(axis=2), axis=1) / (exact @ exact)
        chart.add(name, steps, errors, "Steps as printed" if steps[-1] == TAU else "Stable steps")
        after = dict(zip(steps, errors.tolist(), strict=True))
        rows.append({"steps": name, **{f"after_{k}": after.get(k) for k in (TAU, 10_000, 100_000)}})
    return rows, chart


def _unguarded(x: Matrix, y: Vector, steps: int, seed: int) -> Vector:
    """`fls_sa` would raise where these steps diverge, and the point here is to show by how much."""
    rows, theta = as_rows(x), np.zeros(x.shape[1])
    problem = sgd.Problem(rows, rows, y, np.arange(len(y)), 0.0, RIDGE)
    sgd.run(problem, PRINTED, seed, steps, theta, theta, steps, 0, math.inf, None)
    return theta
