"""Traffic control: batchTDQ's tracking error, throughput, and the time of policy evaluation."""

import signal
from functools import partial
from itertools import product
from multiprocessing import get_context
from multiprocessing.pool import Pool
from typing import NamedTuple

import numpy as np

from armchair.paper import traffic_speed
from armchair.paper.charts import Chart
from armchair.paper.findings import Claim, Findings, Progress, Row
from bandits.arrays import Matrix
from batchrl import batch_tdq, flspi, lspi, lstdq
from batchrl.traffic import control, roads
from batchrl.traffic.learning import STEPS, TOLERANCE, prepare
from batchrl.traffic.lights import DECISION_SECONDS
from batchrl.traffic.mdp import Samples
from batchrl.traffic.roads import Grid
from replay.options import usable_cores

GRIDS = (Grid(7, 9), Grid(14, 9), Grid(14, 18), Grid(28, 18))
PERIODS = (10, 20, 30)
ON_PAR = 0.03
_MOST_WORKERS = 12


class Size(NamedTuple):
    grids: tuple[Grid, ...]  # those that are simulated
    samples: int  # T, in training
    runs: int  # test simulations of each controller
    seconds: int  # in each of them
    timed_grids: tuple[Grid, ...] = GRIDS
    timed_samples: int = 10_000


QUICK = Size(GRIDS[:2], samples=500, runs=1, seconds=1800)
FULL = Size(GRIDS, samples=10_000, runs=10, seconds=1800)


def run(size: Size, seed: int, progress: Progress) -> Findings:
    roads.require_sumo()
    charts = {
        "tracking": Chart(
            "Tracking error in fLSPI's first iteration",
            "step of batchTDQ",
            "distance to LSTDQ's solution",
        ),
        "throughput": Chart("Total arrived road users (mean of the runs)", "seconds", "vehicles"),
    }
    batches, training, throughput = {}, [], []
    for grid in size.grids:
        with roads.build(grid) as network, _pool() as pool:
            starmap = partial(pool.starmap, chunksize=1)
            progress(f"{grid}: simulating {size.samples:,} random decisions")
            batches[grid] = control.explore(network, size.samples, seed, starmap)
            row, controllers = _train(grid, batches[grid], seed, charts["tracking"])
            training.append(row)
            progress(f"{grid}: testing {', '.join(controllers)}")
            seeds = range(seed + 1, seed + 1 + size.runs)
            tests = product([network], controllers.values(), [size.seconds], seeds)
            curves = np.reshape(starmap(control.arrivals, tests), (len(controllers), size.runs, -1))
            named = dict(zip(controllers, curves, strict=True))
            throughput += _throughput(grid, named, charts["throughput"])

    speed, borrowed = [], []
    for grid in size.timed_grids:
        progress(f"{grid}: timing policy evaluation")
        samples = batches.get(grid)
        if samples is None or size.samples != size.timed_samples:
            districts = grid.junctions // size.grids[0].junctions
            samples = control.side_by_side(
                batches[size.grids[0]], districts, size.timed_samples, seed
            )
            borrowed.append(str(grid))
        speed.append({"grid": str(grid), **traffic_speed.compare(samples)})
    charts["time"] = _time_chart(speed)

    notes = [
        "Traffic is simulated by SUMO. The paper gives neither its simulator nor its demand, and "
        "its throughput only as a curve, so only the order of the controllers compares with it.",
        "'θ = 1' uses the same features as LSPI and learns nothing.",
    ]
    if borrowed:
        notes.append(
            f"The timed batches of {', '.join(borrowed)} have {size.timed_samples:,} rows, made by "
            f"putting moments of the {size.grids[0]} grid side by side."
        )
    settings = {"samples": size.samples, "runs": size.runs, "seconds": size.seconds, "steps": STEPS}
    tables = {"training": training, "throughput": throughput, "evaluation_time": speed}
    claims = _claims(training, throughput, speed)
    return Findings("traffic", {**settings, "seed": seed}, tables, claims, charts, notes)


def _train(
    grid: Grid, samples: Samples, seed: int, chart: Chart
) -> tuple[Row, dict[str, control.Controller]]:
    transitions, options = prepare(samples)
    policy = np.zeros(grid.lanes)
    target, steps = lstdq(transitions, policy), range(0, STEPS + 1, 10)
    path = [batch_tdq(transitions, policy, k, seed, **options) if k else policy for k in steps]
    errors = np.linalg.norm(path - target, axis=1)
    chart.add("batchTDQ", steps, errors, str(grid))

    exact = lspi(transitions, tolerance=TOLERANCE)
    fast = flspi(transitions, STEPS, seed, tolerance=TOLERANCE, **options)
    row = {
        "grid": str(grid),
        "features": grid.lanes,
        "tracking_error_percent": float(100 * errors[-1] / errors[0]),
        "lspi_iterations": len(exact.changes),
        "lspi_converged": exact.converged,
        "flspi_iterations": len(fast.changes),
        "flspi_converged": fast.converged,
        "theta_spread_percent": float(100 * exact.theta.std() / exact.theta.mean()),
    }
    return row, {
        "LSPI": control.Greedy(exact.theta),
        "fLSPI": control.Greedy(fast.theta),
        "θ = 1": control.Greedy(np.ones(grid.lanes)),
        **{f"Fixed{period}": control.FixedTiming(period) for period in PERIODS},
    }


def _pool() -> Pool:
    """SUMO runs one simulation to a process. Ctrl-C is left to this one, which ends the others."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # which the workers inherit
    try:
        return get_context("spawn").Pool(min(usable_cores(), _MOST_WORKERS))
    finally:
        signal.signal(signal.SIGINT, handler)


def _throughput(grid: Grid, curves: dict[str, Matrix], chart: Chart) -> list[Row]:
    """`curves` has, for each controller, a row for each run."""
    for name, each in curves.items():
        seconds = DECISION_SECONDS * np.arange(1, each.shape[1] + 1)
        chart.add(name, seconds[2::3], each.mean(axis=0)[2::3], str(grid))
    totals = {name: each[:, -1] for name, each in curves.items()}
    reference = totals["LSPI"].mean()
    # Every controller meets the same vehicles, so the runs are compared in pairs.
    gaps = {name: 100 * (each - totals["LSPI"]) / reference for name, each in totals.items()}
    return [
        {
            "grid": str(grid),
            "controller": name,
            "arrived": float(totals[name].mean()),
            "percent_over_lspi": float(gap.mean()),
            "standard_error": float(gap.std(ddof=1) / len(gap) ** 0.5) if len(gap) > 1 else None,
        }
        for name, gap in gaps.items()
    ]


def _time_chart(speed: list[Row]) -> Chart:
    papers = ("paper's LSPI", "paper's fLSPI")
    chart = Chart("Time of policy evaluation", "features", "milliseconds", True, True, papers)
    widths = [row["features"] for row in speed]
    chart.add("LSTDQ on BLAS", widths, [row["lstdq_ms"] for row in speed])
    chart.add("batchTDQ", widths, [row["batchtdq_ms"] for row in speed])
    for name, times in zip(papers, zip(*traffic_speed.PAPER.values(), strict=True), strict=True):
        chart.add(name, traffic_speed.PAPER, times)
    return chart


def _claims(training: list[Row], throughput: list[Row], speed: list[Row]) -> list[Claim]:
    def gaps(name: str) -> list[float]:
        return [row["percent_over_lspi"] for row in throughput if row["controller"] == name]

    def listed(percents: list[float]) -> str:
        return ", ".join(f"{percent:+.1f}%" for percent in percents)

    fixed = np.max([gaps(f"Fixed{period}") for period in PERIODS], axis=0).tolist()
    tracking, widest = max(row["tracking_error_percent"] for row in training), speed[-1]
    paper_ratio = widest["paper_ratio"]
    return [
        Claim(
            f"After {STEPS} steps, batchTDQ is close to LSTDQ",
            "a curve",
            f"within {tracking:.1f}%; {widest['error_percent']:.1f}% on {widest['grid']}",
            tracking <= 100 * traffic_speed.CLOSE,
        ),
        Claim(
            "fLSPI's throughput is on a par with LSPI's",
            "a curve",
            listed(gaps("fLSPI")),
            max(map(abs, gaps("fLSPI"))) <= 100 * ON_PAR,
        ),
        Claim(
            "LSPI beats fixed timing", "a curve", f"the best fixed: {listed(fixed)}", max(fixed) < 0
        ),
        Claim(
            f"fLSPI evaluates a policy faster, at {widest['features']:,} features",
            f"{paper_ratio:.0f}×" if paper_ratio else "not tried",
            f"{widest['ratio']:,.0f}×",
            widest["ratio"] >= (paper_ratio or 1),
        ),
    ]
