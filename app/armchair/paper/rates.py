"""The error of every variant against its number of steps, and the bounds on it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from armchair.paper import printed
from armchair.paper.charts import Chart
from armchair.paper.findings import Claim, Findings, Progress, Row
from bandits.arrays import Matrix, Vector
from bandits.solvers import (
    Constants,
    Schedule,
    averaging_schedule,
    error_bound,
    fls_sa,
    measure,
    theorem_schedule,
)
from batchrl import batch_td, lstd, pathwise

STATES, FEATURES, SAMPLES, DISCOUNT, RIDGE = 50, 4, 1000, 0.9, 0.1
DELTA = 0.05
SLOPE_TOLERANCE = 0.1
_FITTED = 4  # The slope is fitted to this many of the last points, once the start is forgotten.
_MEAN, _QUANTILE = "mean error", f"{1 - DELTA:.0%} quantile"
_BOUNDS = {_MEAN: "bound in expectation", _QUANTILE: f"bound at δ = {DELTA}"}


class Size(NamedTuple):
    seeds: int
    most_steps: int


QUICK = Size(seeds=200, most_steps=300_000)
FULL = Size(seeds=200, most_steps=10_000_000)


class Variant(NamedTuple):
    solve: Callable[..., Vector]
    solution: Vector
    constants: Constants | None = None  # None where no theorem applies
    schedule: Schedule | None = None
    radius: float | None = None


def run(size: Size, seed: int, progress: Progress) -> Findings:
    count = round(2 * math.log10(size.most_steps / 10)) + 1
    steps = [round(n) for n in np.geomspace(10, size.most_steps, count)]
    chart = Chart(
        f"Error against steps, over {size.seeds} seeds",
        "steps",
        "distance to the exact solution",
        log_x=True,
        log_y=True,
        dashed=tuple(_BOUNDS.values()),
    )
    errors, bounds = [], []
    for name, variant in variants(seed).items():
        progress(f"{name}: {size.seeds} seeds")
        seeds = range(seed, seed + size.seeds)
        found = np.array([[variant.solve(steps=n, seed=s) for s in seeds] for n in steps])
        gaps = np.linalg.norm(found - variant.solution, axis=2)
        measured = {_MEAN: gaps.mean(axis=1), _QUANTILE: np.quantile(gaps, 1 - DELTA, axis=1)}
        for series, values in measured.items():
            chart.add(series, steps, values, name)
        slope = np.polyfit(np.log(steps[-_FITTED:]), np.log(measured[_MEAN][-_FITTED:]), 1)[0]
        error = measured[_MEAN][-1] / np.linalg.norm(variant.solution)
        errors.append({"variant": name, "error_percent": float(100 * error), "slope": float(slope)})
        bounds += _compare(name, variant, steps, measured, chart)
    notes = [
        f"The batch is simulated: a path of {SAMPLES:,} steps through a random Markov chain of "
        f"{STATES} states, with {FEATURES} features and a discount of {DISCOUNT}.",
        f"Slopes are fitted from {steps[-_FITTED]:,} steps on. Looseness is the bound ÷ the "
        "measured error, so below 1 a bound has failed. The library repairs the printed bounds: "
        "see docs/paper.md. A dash is a printed bound that overflows or does not apply yet.",
    ]
    tables = {"errors": errors, "looseness": bounds}
    settings = {**size._asdict(), "delta": DELTA, "seed": seed}
    return Findings("rates", settings, tables, _claims(errors, bounds), {"errors": chart}, notes)


def variants(seed: int) -> dict[str, Variant]:
    x, y = _path(seed)
    td, regularised, regression = (x, y, pathwise(x), DISCOUNT), {"ridge": RIDGE}, (x, y)
    plain, ridged, squares = measure(*td), measure(*td, **regularised), measure(*regression)
    theta, fit = lstd(*td), np.asarray(np.linalg.lstsq(x, y)[0], np.float64)
    on_td, on_squares = partial(batch_td, *td), partial(fls_sa, *regression)
    return {
        "batchTD, projected": _under_theorem(on_td, theta, plain, projected=True),
        "batchTD, projection-free": _under_theorem(on_td, theta, plain),
        "batchTD, regularised": _under_theorem(
            partial(on_td, **regularised), lstd(*td, **regularised), ridged, projected=True
        ),
        "batchTD, averaged": _under_theorem(on_td, theta, plain, projected=True, averaged=True),
        "fLS-SA": _under_theorem(on_squares, fit, squares),
        "fLS-SA, averaged": _under_theorem(on_squares, fit, squares, averaged=True),
        "batchTD, defaults": Variant(on_td, theta),
        "fLS-SA, defaults": Variant(on_squares, fit),
    }


def _under_theorem(
    solve: Callable[..., Vector],
    solution: Vector,
    constants: Constants,
    projected: bool = False,
    averaged: bool = False,
) -> Variant:
    schedule = averaging_schedule(constants.safe_step) if averaged else theorem_schedule(constants)
    options: dict[str, Any] = {"burn_in": 0} if averaged else {"average": False}
    if projected:
        options["radius"] = 1.1 * constants.least_radius
    solve = partial(solve, schedule=schedule, **options)
    return Variant(solve, solution, constants, schedule, options.get("radius"))


def _path(seed: int) -> tuple[Matrix, Vector]:
    """Features of length 1, and rewards that they partly explain."""
    random = np.random.default_rng(seed)
    moves = random.dirichlet(np.full(STATES, 0.2), STATES)
    basis = random.normal(size=(STATES, FEATURES))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    states = [0]
    while len(states) < SAMPLES:
        states.append(int(random.choice(STATES, p=moves[states[-1]])))
    features = basis[states]
    return features, features.sum(axis=1) / 4 + random.uniform(-0.5, 0.5, SAMPLES)


def _compare(
    name: str, variant: Variant, steps: list[int], measured: dict[str, Vector], chart: Chart
) -> list[Row]:
    _, _, constants, schedule, radius = variant
    if constants is None or schedule is None:
        return []
    rows = []
    has_confidence = radius is not None or constants.residual is not None
    for series, delta in [(_MEAN, None), (_QUANTILE, DELTA)][: 1 + has_confidence]:
        bounds = [error_bound(constants, schedule, n, delta=delta, radius=radius) for n in steps]
        chart.add(_BOUNDS[series], steps, bounds, name)
        ours = bounds / measured[series]
        papers = [printed.bound(constants, schedule, n, delta, radius) for n in steps] / measured[
            series
        ]
        rows.append(
            {
                "variant": name,
                "bound_on": series,
                "least": float(ours.min()),
                "at_the_end": float(ours[-1]),
                "least_as_printed": _finite(papers.min()),
                "at_the_end_as_printed": _finite(papers[-1]),
            }
        )
    return rows


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _claims(errors: list[Row], bounds: list[Row]) -> list[Claim]:
    last = ("batchTD, projected", "batchTD, projection-free", "batchTD, regularised", "fLS-SA")
    slopes = [row["slope"] for row in errors if row["variant"] in last]
    averaged = [row["slope"] for row in errors if row["variant"].endswith("averaged")]
    least, most = min(row["least"] for row in bounds), max(row["at_the_end"] for row in bounds)
    return [
        Claim(
            "Under the theorems' steps, the error falls as 1/√n",
            "slope −0.5",
            f"{min(slopes):.2f} to {max(slopes):.2f}",
            all(abs(slope + 0.5) <= SLOPE_TOLERANCE for slope in slopes),
        ),
        Claim(
            "With averaging and α = 0.75, it falls at least as n^(−α/2)",
            "slope −0.375",
            f"{min(averaged):.2f} to {max(averaged):.2f}",
            max(averaged) <= -0.375,
        ),
        Claim(
            "The errors respect every bound",
            "looseness ≥ 1",
            f"{least:.1f} to {most:,.0f}",
            least >= 1,
        ),
    ]
