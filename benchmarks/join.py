"""Time and peak memory of a join of impressions to conversions, beside the same log without one.

python -m benchmarks.join [IMPRESSIONS]
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.commands import run


def write(count: int, folder: Path) -> None:
    """One impression in twenty converts. The conversions are in another order."""
    draw, conversions = np.random.default_rng(0), []
    with (folder / "shown.csv").open("wb") as shown, (folder / "whole.csv").open("wb") as whole:
        for first in range(0, count, 1_000_000):
            numbers = np.arange(first, min(first + 1_000_000, count))
            rows = pl.DataFrame(
                {
                    "id": pl.Series(numbers * 2654435761 % 2**40)
                    .cast(pl.String)
                    .str.pad_start(20, "e"),
                    "arm": pl.Series(list("abcd")).gather(draw.integers(0, 4, len(numbers))),
                    "reward": (draw.random(len(numbers)) < 0.05)
                    * draw.integers(1, 99, len(numbers)),
                }
            )
            rows.drop("reward").write_csv(shown, include_header=first == 0)
            rows.write_csv(whole, include_header=first == 0)
            conversions.append(rows.filter(pl.col("reward") > 0).drop("arm"))
    pl.concat(conversions).sample(fraction=1, shuffle=True, seed=0).write_csv(folder / "orders.csv")


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run("-c", f"from benchmarks.join import Path, write; write({count}, Path({name!r}))")
        join = ["--join", folder / "orders.csv", "--on", "id", "--default-reward", 0]
        print(
            "| | Seconds | Peak MB | Matches of `egreedy` | Their reward |\n|---|--:|--:|--:|--:|"
        )
        for label, arguments in [("One table", ["whole.csv"]), ("Joined", ["shown.csv", *join])]:
            log, *options = arguments
            done = run(
                "-m", "armchair", "replay", folder / log, *options, "-p", "egreedy", "--json"
            )
            [row] = json.loads(done.output)["results"]
            found = f"{row['matched']:,} | {row['clicks']:,.0f}"
            print(f"| {label} | {done.seconds:.0f} | {done.megabytes:.0f} | {found} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20_000_000)
