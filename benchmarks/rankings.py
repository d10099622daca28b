"""Rankings: their stated chances, what learners reach, and speed beside Vowpal Wabbit's CCB.

python -m benchmarks.rankings chances | learners | speed [SLATES]
"""

import math
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from bandits import create
from benchmarks.commands import run
from benchmarks.peer_environments import python_of
from replay.simulate.shelf import Shelf

ARMS, PLACES, FEATURES = 20, 3, 8
TABLE = "--slate", "slate", "--position", "position", "--context", "group,x*"
VW = """import sys, vowpalwabbit
model = vowpalwabbit.Workspace(f"--ccb_explore_adf -q UA --quiet -d {sys.argv[1]}")
assert model.get_weighted_examples() > 0
model.finish()
"""


def chances(requests: int = 100_000) -> None:
    """With scores in three tied groups: the worst gap of any arm at any place."""
    arms = list("abcdefgh")
    for spec in ("ucb", "squarecb:gamma=2", "fixed:arm=d>b"):
        policy, seen, stated = create(spec), Counter[tuple[str, int]](), {}
        for arm, reward in zip(arms, [1, 1, 0.5, 0.5, 0.5, 0, 0, 0], strict=True):
            policy.learn({}, arm, reward)
        for _ in range(requests):
            ranking = policy.rank({}, arms, 4, explore=0.1)
            cells = list(zip(ranking.arms, range(4), strict=True))
            seen.update(cells)
            stated.update(zip(cells, ranking.probabilities or (), strict=True))
        worst = max(
            abs(seen[cell] - requests * p) / math.sqrt(requests * p * (1 - p))
            for cell, p in stated.items()
        )
        print(f"{spec}: {len(stated)} cells, the worst {worst:.2f} standard errors off", flush=True)


def learners(visits: int = 30_000, worlds: int = 3) -> None:
    """The share of the best ranking's clicks, over the whole of a live run."""
    shelves = [Shelf(visits, seed) for seed in range(worlds)]
    for spec in ("random", "auto", "linucb"):
        shares = (shelf.true_ctr(spec) / shelf.best_ctr for shelf in shelves)
        print(f"{spec}: {', '.join(f'{share:.1%}' for share in shares)}", flush=True)


def write(slates: int, folder: Path) -> None:
    """The same events as tables and as CCB text, with features that never repeat."""
    random, shelf = np.random.default_rng(0), Shelf(slates, 0, ARMS, PLACES)
    actions = "".join(f"\nccb action |A {arm}" for arm in shelf.ids)
    with (folder / "log.csv").open("w") as table, (folder / "log.vw").open("w") as text:
        for number, rows in enumerate(shelf.frames()):
            values = random.random((FEATURES, len(rows) // PLACES)).round(3).repeat(PLACES, axis=1)
            rows = rows.with_columns(**{f"x{at}": each for at, each in enumerate(values)})
            table.write(rows.write_csv(include_header=not number))
            numbers = (pl.format(f" x{at}:{{}}", f"x{at}") for at in range(FEATURES))
            shared = pl.concat_str(pl.lit("ccb shared |U "), "group", *numbers, pl.lit(actions))
            action, chance = (
                pl.col("arm").str.slice(1).cast(int) - 1,
                1 / (ARMS + 1 - pl.col("position")),
            )
            slot = pl.format("\nccb slot {}:{}:{} |", action, -pl.col("click"), chance.round(6))
            parts = (
                pl.when(position=1).then(shared),
                slot,
                pl.when(position=PLACES).then(pl.lit("\n\n")),
            )
            text.write(rows.select(pl.concat_str(parts, ignore_nulls=True).str.join()).item())
    pl.scan_csv(folder / "log.csv").sink_parquet(folder / "log.parquet")


def library_rates(calls: int = 20_000) -> None:
    policy, arms = create("linucb"), [f"a{arm}" for arm in range(40)]
    context = {f"x{at}": at / FEATURES for at in range(FEATURES)}
    for step in range(400):
        policy.learn(context, arms[step % 40], step % 3 / 2)
    best = {"one": math.inf, "five": math.inf}
    for name in 3 * list(best):
        began = time.process_time()
        for _ in range(calls // 3):
            policy.decide(context, arms, 0.05) if name == "one" else policy.rank(
                context, arms, 5, 0.05
            )
        best[name] = min(best[name], time.process_time() - began)
    print(f"In the library, 5 of 40 has {best['one'] / best['five']:.0%} of the rate of one of 40.")


def speed(slates: int = 1_000_000, turns: int = 3) -> None:
    """Whole commands, start-up included. Vowpal Wabbit gets the log of a tenth of the slates."""
    library_rates()
    with tempfile.TemporaryDirectory() as long, tempfile.TemporaryDirectory() as short:
        for size, folder in (slates, long), (slates // 10, short):
            run("-c", f"from benchmarks.rankings import *; write({size}, Path({folder!r}))")
        replay = "-m", "armchair", "replay", "-p", "linucb", "--json"
        commands = {
            ("Vowpal Wabbit, CCB text", slates // 10): ("-c", VW, f"{short}/log.vw"),
            ("Armchair, CCB text", slates): (*replay, f"{long}/log.vw"),
            ("Armchair, Parquet", slates): (*replay, f"{long}/log.parquet", *TABLE),
            ("Armchair, CSV", slates): (*replay, f"{long}/log.csv", *TABLE),
            ("Armchair, CSV", slates // 10): (*replay, f"{short}/log.csv", *TABLE),
        }
        pythons = [python_of("vowpalwabbit") or sys.executable, *[sys.executable] * 4]
        turn = list(zip(commands.values(), pythons, strict=True))
        runs = [[run(*words, python=python) for words, python in turn] for _ in range(turns)]
    medians = [sorted(each)[turns // 2] for each in zip(*runs, strict=True)]
    print("| Reads | Slates | Seconds | Slates/s | × VW | Peak MB |\n|---|" + "--:|" * 5)
    for (name, size), took in zip(commands, medians, strict=True):
        rate = size / took.seconds
        cells = f"{rate:,.0f} | {rate * medians[0].seconds / (slates // 10):.1f}"
        print(f"| {name} | {size:,} | {took.seconds:.1f} | {cells} | {took.megabytes:.0f} |")


if __name__ == "__main__":
    parts = {"chances": chances, "learners": learners, "speed": speed}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))  # type: ignore[operator]
