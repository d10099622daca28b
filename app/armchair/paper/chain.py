"""The chain walks: whether LSPI and fLSPI find policies that are known to be optimal."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from armchair.paper.charts import Chart
from armchair.paper.findings import Claim, Findings, Progress, Row
from bandits.arrays import Matrix
from batchrl import DivergenceError, flspi, lspi
from batchrl.chain import CHAINS, Chain

# Off-policy, some policies on the way have an unstable Ā. Many more steps than this would diverge
# on them before the policy improved.
STEPS = 10_000
REQUIRED = {4: 4, 20: 20, 50: 46}


class Size(NamedTuple):
    samples: int
    batches: int


QUICK = Size(samples=20_000, batches=20)
FULL = Size(samples=20_000, batches=200)


def run(size: Size, seed: int, progress: Progress) -> Findings:
    chart = Chart(
        "What moving right gains over moving left, on the first batch",
        "state",
        "Q(s, right) - Q(s, left)",
        dashed=("optimal",),
    )
    rows, claims = [], []
    for states, chain in CHAINS.items():
        progress(f"{states} states: {size.batches} batches")
        found = [_solve(chain, size.samples, s) for s in range(seed, seed + size.batches)]
        compared = []
        for method in ("LSPI", "fLSPI"):
            values = [each[method] for each in found if method in each]
            compared.append(_row(chain, method, values, size.batches))
        first = {**found[0], "optimal": chain.optimal_q_values()}
        for method, q in first.items():
            chart.add(method, range(1, states + 1), q[:, 1] - q[:, 0], f"{states} states")
        rows += compared
        claims += [
            Claim(
                f"{row['method']} is optimal in {REQUIRED[states]} or more of {states} states",
                _runs(first["optimal"]),
                f"{row['fewest_optimal']} in the worst batch",
                row["fewest_optimal"] >= REQUIRED[states],
            )
            for row in compared
        ]
    notes = [
        "The chains and their optimal policies are from Lagoudakis and Parr (2003). Transitions "
        "are simulated. States 10 and 41 of 50 tie, so either action counts there."
    ]
    settings = {**size._asdict(), "steps": STEPS, "seed": seed}
    return Findings("chain", settings, {"policies": rows}, claims, {"policies": chart}, notes)


def _solve(chain: Chain, samples: int, seed: int) -> dict[str, Matrix]:
    transitions = chain.sample(samples, seed)
    found = {"LSPI": chain.q_values(lspi(transitions).theta)}
    with suppress(DivergenceError):
        found["fLSPI"] = chain.q_values(flspi(transitions, STEPS, seed).theta)
    return found


def _row(chain: Chain, method: str, values: list[Matrix], batches: int) -> Row:
    diverged = batches - len(values)
    optimal = [int(chain.is_optimal(q.argmax(axis=1)).sum()) for q in values] + [0] * diverged
    return {
        "states": len(chain.rewards),
        "method": method,
        "first_policy": _runs(values[0]) if values else None,
        "mean_optimal": float(np.mean(optimal)),
        "fewest_optimal": min(optimal),
        "diverged": diverged,
    }


def _runs(q: Matrix) -> str:
    """The greedy policy, like "R 1–2, L 3–4"."""
    actions = q.argmax(axis=1)
    stretches = np.split(np.arange(len(q)), np.flatnonzero(np.diff(actions)) + 1)
    return ", ".join(f"{'LR'[actions[s[0]]]} {s[0] + 1}–{s[-1] + 1}" for s in stretches)
