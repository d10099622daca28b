"""The report's size, and the time that it adds to a run.

python -m benchmarks.report [--events N] [--runs N]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from replay.simulate import World

THIRTY = [f"egreedy:epsilon={step / 100:g}" for step in range(1, 31)]
CASES = [  # the file, the policies' description, and their specs
    ("log.gz", "random, linucb", ["random", "linucb"]),
    ("log.gz", "30 of egreedy", THIRTY),
    ("log.txt", "random, linucb", ["random", "linucb"]),
]


def timed(*arguments: str | Path) -> tuple[float, float]:
    """The wall and CPU seconds of `armchair replay`."""
    before, started = os.times(), time.perf_counter()
    command = [sys.executable, "-m", "armchair", "replay", *arguments]
    subprocess.run(command, check=True, capture_output=True)
    after = os.times()
    cpu = sum(after[2:4]) - sum(before[2:4])  # the children's user and system time
    return time.perf_counter() - started, cpu


def measure(log: Path, specs: list[str], runs: int) -> str:
    report = log.with_name("report.html")
    arguments = [log, *(word for spec in specs for word in ("-p", spec))]
    timed(*arguments)  # compiles the kernels, as does the next
    timed(*arguments, "--report", report)
    pairs = [(timed(*arguments), timed(*arguments, "--report", report)) for _ in range(runs)]
    plain = statistics.median(without[0] for without, _ in pairs)
    wall, cpu = (statistics.median(b[kind] - a[kind] for a, b in pairs) for kind in (0, 1))
    return (
        f"{report.stat().st_size / 1e3:,.0f} kB | {plain:.1f} s | {wall:.2f} s | {cpu:.2f} s | "
        f"{max(2, plain / 4):.1f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=2_000_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        print("| Log | Policies | Report | Run without | Added | Added CPU | Allowed |")
        print("|---|---|--:|--:|--:|--:|--:|")
        for name, policies, specs in CASES:
            log = folder / name
            if not log.exists():
                World("r6b", options.events, arms=40).write(log)
            size = (
                f"{'gzip' if log.suffix == '.gz' else 'plain'}, {log.stat().st_size / 1e6:,.0f} MB"
            )
            print(f"| {size} | {policies} | {measure(log, specs, options.runs)} |", flush=True)


if __name__ == "__main__":
    main()
