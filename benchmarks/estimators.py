"""Do IPS and SNIPS agree with vw-estimators, and does DR err less than IPS?

Run as `python -m benchmarks.estimators [LOG...]`, after `pip install vw-estimators`.
Logs that are named are compared too.
"""

import math
import statistics
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from estimators.bandits import ips, snips

from replay import evaluate
from replay.logs import open_log
from tests.replay.helpers import simulated

LOGGING = [[0.7, 0.2, 0.099, 0.001], [0.05, 0.15, 0.4, 0.4]]
WELL = [[0.95, 0.05, 0.9, 0.5], [0.05, 0.9, 0.1, 0.5]]
POORLY = [[0.05, 0.03, 0.04, 0.04], [0.03, 0.05, 0.04, 0.04]]


def examples(source: Any, arm: str | None) -> Iterator[tuple[float, float, float]]:
    """The propensity, the reward, and the chance that `fixed` on that arm, or `random`, gives."""
    for events in open_log(source).batches():
        for event, shown in enumerate(events.shown):
            start, stop = events.pool_starts[events.pools[event] :][:2]
            pool = [events.item_ids[item] for item in events.pool_items[start:stop]]
            uniform = 1 / len(pool)
            stated = uniform if events.propensities is None else events.propensities[event]
            chance = float(events.item_ids[shown] == arm) if arm in pool else uniform
            yield stated, events.rewards[event], chance


def disagreement(source: Any) -> float:
    """The largest relative gap, over both estimators, for `random` and the commonest arm."""
    arm = evaluate(source, "random").log["choices"][0]["arm"]
    gaps = []
    for fixed, spec in ((None, "random"), (arm, f"fixed:arm={arm}")):
        [ours] = evaluate(source, spec).results
        for name, theirs in (("ips", ips.Estimator()), ("snips", snips.Estimator())):
            for example in examples(source, fixed):
                theirs.add_example(*example)
            gaps.append(
                abs(ours.estimates[name]["value"] - theirs.get()) / (abs(theirs.get()) or 1)
            )
    return max(gaps)


def errors(ctr: list[list[float]], logs: int = 200) -> list[float]:
    """The root mean squared error of IPS, SNIPS, DR and DM, for always showing the first arm."""
    truth = statistics.fmean(row[0] for row in ctr)
    rows = [
        evaluate(simulated(5000, ctr, LOGGING, seed), "fixed:arm=0", estimator="dr").results[0]
        for seed in range(logs)
    ]
    return [
        math.sqrt(statistics.fmean((row.estimates[name]["value"] - truth) ** 2 for row in rows))
        for name in ("ips", "snips", "dr", "dm")
    ]


def main(*paths: str) -> None:
    skewed = simulated(20_000, POORLY, LOGGING)
    amounts = np.random.default_rng(1).lognormal(3, 1, len(skewed))
    sources = {
        "Simulated, uniform": simulated(20_000, POORLY),
        "Simulated, skewed": skewed,
        "Simulated, revenue": replace(skewed, rewards=skewed.rewards * amounts),
        **{path: path for path in paths},
    }
    print("| Log | Largest relative gap to vw-estimators |\n|---|--:|")
    for name, source in sources.items():
        print(f"| {name} | {disagreement(source):.1e} |", flush=True)
    print("\n| The context predicts the reward | IPS | SNIPS | DR | DM |\n|---|--:|--:|--:|--:|")
    for name, ctr in (
        ("Well (5% or 95%); the arm is rare where it is good", WELL[::-1]),
        ("Well; the arm is rare where it is bad", WELL),
        ("Poorly (3% or 5%)", POORLY),
    ):
        print(f"| {name} | " + " | ".join(f"{error:.4f}" for error in errors(ctr)) + " |")


if __name__ == "__main__":
    main(*sys.argv[1:])
