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
from armchair.paper.traffic_trial import DEMANDS, PERIODS, Trial, tracking_errors
from batchrl.traffic import control, roads
from batchrl.traffic.learning import STEPS
from batchrl.traffic.mdp import Samples
from batchrl.traffic.roads import Grid
from replay.options import usable_cores

GRIDS = (Grid(7, 9), Grid(14, 9), Grid(14, 18), Grid(28, 18))
ON_PAR = 0.03
_MOST_WORKERS = 12


class Size(NamedTuple):
    grids: tuple[Grid, ...]  # those that are simulated
    samples: int  # T, in training
    runs: int  # test simulations of each controller
    seconds: int  # in each of them
    timed_grids: tuple[Grid, ...] = GRIDS
    timed_samples: int = 10_000
    demands: tuple[str, ...] = ("light",)
    ridges: tuple[float, ...] = ()  # values of μ at which to try LSPI, besides the paper's
    mesoscopic: bool = False


FULL = Size(
    GRIDS,
    samples=10_000,
    runs=10,
    seconds=1200,
    demands=tuple(DEMANDS),
    ridges=(0.0001,),
    mesoscopic=True,
)
QUICK = FULL._replace(grids=GRIDS[:2], samples=1000, runs=3, demands=("light",), ridges=())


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
    batches: dict[Grid, Samples] = {}
    training, throughput = [], []
    for grid, demand in product(size.grids, size.demands):
        with roads.build(grid, DEMANDS[demand], size.mesoscopic) as network, _pool() as pool:
            trial = Trial(grid, demand, network, partial(pool.starmap, chunksize=1))
            progress(f"{trial}: simulating {size.samples:,} random decisions")
            samples = control.explore(network, size.samples, seed, trial.starmap)
            rows, controllers = trial.train(samples, size.ridges, seed)
            training += rows
            if batches.setdefault(grid, samples) is samples:
                charts["tracking"].add("batchTDQ", *tracking_errors(samples, seed), str(grid))
            progress(f"{trial}: testing {', '.join(controllers)}")
            seeds = range(seed + 1, seed + 1 + size.runs)
            throughput += trial.test(controllers, size.seconds, seeds, charts["throughput"])

    speed, borrowed = [], []
    for grid in size.timed_grids:
        progress(f"{grid}: timing policy evaluation")
        if grid in batches and size.samples == size.timed_samples:
            samples = batches[grid]
        else:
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
    settings = {
        "samples": size.samples,
        "runs": size.runs,
        "seconds": size.seconds,
        "steps": STEPS,
        "model": "mesoscopic" if size.mesoscopic else "microscopic",
        "seed": seed,
    }
    tables = {"training": training, "throughput": throughput, "evaluation_time": speed}
    claims = _claims(training, throughput, speed)
    return Findings("traffic", settings, tables, claims, charts, notes)


def _pool() -> Pool:
    """SUMO runs one simulation to a process. Ctrl-C is left to this one, which ends the others."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # which the workers inherit
    try:
        return get_context("spawn").Pool(min(usable_cores(), _MOST_WORKERS))
    finally:
        signal.signal(signal.SIGINT, handler)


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
    tracking, widest = max(row["tracking_error_percent"] or 0 for row in training), speed[-1]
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
