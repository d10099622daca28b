"""One grid under one demand: training its controllers, and testing them on the same vehicles."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from armchair.paper.charts import Chart
from armchair.paper.findings import Row
from armchair.paper.ratios import paired_ratio
from bandits.arrays import Vector
from batchrl import batch_tdq, flspi, lspi, lstdq
from batchrl.traffic import control
from batchrl.traffic.learning import RIDGE, STEPS, TOLERANCE, prepare
from batchrl.traffic.lights import DECISION_SECONDS
from batchrl.traffic.mdp import Samples
from batchrl.traffic.roads import LIGHT, Demand, Grid, Network

# Under Fixed20, the two smaller grids carry "near capacity", and jam with a tenth more.
DEMANDS = {
    "light": LIGHT,
    "near capacity": Demand(0.2, 0.1),
    "uneven": Demand(0.24, 0.03, through=0.8),
}
PERIODS = (10, 20, 30)
UNLEARNED = "θ = 1"


@dataclass(frozen=True)
class Trial:
    grid: Grid
    demand: str
    network: Network
    starmap: control.Starmap

    def __str__(self) -> str:
        return f"{self.grid}, {self.demand}"

    def train(
        self, samples: Samples, ridges: Sequence[float], seed: int
    ) -> tuple[list[Row], dict[str, control.Controller]]:
        """A row for each μ, and the controllers. fLSPI runs at the paper's μ alone."""
        transitions, options = prepare(samples)
        fast = flspi(transitions, STEPS, seed, tolerance=TOLERANCE, **options)
        exact = {RIDGE: lspi(transitions, tolerance=TOLERANCE)}
        exact |= {ridge: lspi(prepare(samples, ridge)[0], tolerance=TOLERANCE) for ridge in ridges}
        _, errors = tracking_errors(samples, seed)
        sampled = {
            "tracking_error_percent": float(100 * errors[-1] / errors[0]),
            "flspi_iterations": len(fast.changes),
            "flspi_converged": fast.converged,
        }
        rows = [
            {
                "grid": str(self.grid),
                "demand": self.demand,
                "features": self.grid.lanes,
                "ridge": ridge,
                "lspi_iterations": len(found.changes),
                "lspi_converged": found.converged,
                "theta_spread_percent": float(100 * found.theta.std() / abs(found.theta.mean())),
                "negative_percent": float(100 * np.mean(found.theta < 0)),
                **(sampled if ridge == RIDGE else dict.fromkeys(sampled)),
            }
            for ridge, found in exact.items()
        ]
        return rows, {
            "LSPI": control.Greedy(exact[RIDGE].theta),
            "fLSPI": control.Greedy(fast.theta),
            **{f"LSPI, μ = {ridge:g}": control.Greedy(exact[ridge].theta) for ridge in ridges},
            UNLEARNED: control.Greedy(np.ones(self.grid.lanes)),
            **{f"Fixed{period}": control.FixedTiming(period) for period in PERIODS},
        }

    def test(
        self, controllers: dict[str, control.Controller], seconds: int, seeds: range, chart: Chart
    ) -> list[Row]:
        tests = product([self.network], controllers.values(), [seconds], seeds)
        curves = np.reshape(
            list(self.starmap(control.arrivals, tests)), (len(controllers), len(seeds), -1)
        )
        times = DECISION_SECONDS * np.arange(1, curves.shape[2] + 1)
        for name, runs in zip(controllers, curves, strict=True):
            chart.add(name, times[2::3], runs.mean(axis=0)[2::3], str(self))
        totals = dict(zip(controllers, curves[:, :, -1], strict=True))
        rows = []
        for name, arrived in totals.items():
            over_lspi, error, margin = _percent_over(arrived, totals["LSPI"])
            over_unlearned, _, its_margin = _percent_over(arrived, totals[UNLEARNED])
            rows.append(
                {
                    "grid": str(self.grid),
                    "demand": self.demand,
                    "controller": name,
                    "arrived": float(arrived.mean()),
                    "percent_over_lspi": over_lspi,
                    "standard_error": error,
                    "margin_95": margin,
                    "percent_over_unlearned": over_unlearned,
                    "its_margin_95": its_margin,
                }
            )
        return rows


def _percent_over(totals: Vector, reference: Vector) -> tuple[float, float | None, float | None]:
    """With its error and margin. Every controller meets the same vehicles, so runs are paired."""
    ratio, error, margin = paired_ratio(totals, reference)
    return 100 * (ratio - 1), error and 100 * error, margin and 100 * margin


def tracking_errors(samples: Samples, seed: int) -> tuple[range, Vector]:
    """Steps of batchTDQ in fLSPI's first iteration, and its distance from LSTDQ after each."""
    transitions, options = prepare(samples)
    policy, steps = np.zeros(transitions.width), range(0, STEPS + 1, 10)
    path = [batch_tdq(transitions, policy, k, seed, **options) if k else policy for k in steps]
    return steps, np.linalg.norm(path - lstdq(transitions, policy), axis=1)
