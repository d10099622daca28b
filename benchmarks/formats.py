"""Speed and memory of `armchair replay -p linucb` on the same events in every format.

Each format is run at two sizes, ten times apart. Vowpal Wabbit reads its multi-line format.

    python -m benchmarks.formats [--events N] [--formats csv,jsonl]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

TABLE_OPTIONS = ["--pool", "pool", "--context", "[0-9]*"]
FORMATS = {
    "r6b": ("R6B, gzip", []),
    "converted": ("Parquet from `convert`", []),
    "parquet": ("Parquet table", TABLE_OPTIONS),
    "csv": ("CSV", TABLE_OPTIONS),
    "jsonl": ("JSON Lines", TABLE_OPTIONS),
    "dsjson": ("DSJSON", []),
    "vw-adf": ("VW multi-line", []),
    "vw": ("VW single-line", []),
}
VW_FLAGS = "--explore_eval --cb_explore_adf --epsilon 0.05 -q ua --quiet"
VW_EVENTS = 100_000


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def run(*arguments: str | Path) -> Run:
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"Failed: {arguments}")
    cpu = usage.ru_utime + usage.ru_stime
    return Run(time.perf_counter() - start, cpu, usage.ru_maxrss / 1024, output)


def write(format: str, events: int, folder: str) -> Path:
    """In a process of its own, since a child's peak memory starts from its parent's."""
    path = Path(folder, "log.gz" if format == "r6b" else "log")
    call = f"write({format!r}, {events}, Path({str(path)!r}))"
    run("-c", f"from benchmarks.format_logs import Path, write; {call}")
    return path


def replay(format: str, events: int, folder: str) -> Run:
    log = write(format, events, folder)
    return run("-m", "app", "replay", log, "-p", "linucb", "--json", *FORMATS[format][1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--formats", default=",".join(FORMATS))
    arguments = parser.parse_args()
    events = arguments.events
    with tempfile.TemporaryDirectory() as folder:
        count = min(events, VW_EVENTS)
        flags = f"-d {write('vw-adf', count, folder)} {VW_FLAGS}"
        peer = run("-c", f"import vowpalwabbit; vowpalwabbit.Workspace({flags!r}).finish()")
        peer_rate = count / peer.seconds
        print(f"| Format | Events/s | × VW | CPU seconds | MB | MB at {events // 10:,} | CTR |")
        print("|---|--:|--:|--:|--:|--:|--:|")
        print(f"| Vowpal Wabbit itself | {peer_rate:,.0f} | 1 | | {peer.megabytes:.0f} | | |")
        for format in arguments.formats.split(","):
            replay(format, 1000, folder)  # compiles the kernels
            short, long = replay(format, events // 10, folder), replay(format, events, folder)
            rate, ctr = events / long.seconds, json.loads(long.output)["results"][0]["ctr"]
            print(
                f"| {FORMATS[format][0]} | {rate:,.0f} | {rate / peer_rate:.1f} "
                f"| {long.cpu_seconds:.1f} | {long.megabytes:.0f} | {short.megabytes:.0f} "
                f"| {ctr:.5f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
