"""A 27-point sweep against 27 separate commands, on a simulated R6B log.

Run as `python -m benchmarks.sweep [EVENTS]`.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from replay.adapters.grids import expand
from replay.diagnostics.checks import Checks
from replay.diagnostics.profile import Profile
from replay.engine.prepare import prepare
from replay.engine.recording import record
from replay.engine.run import Plan
from replay.logs import open_log
from replay.simulate import World

GRID = "linucb:kappa=0.05|0.1|0.2|0.3|0.4|0.5|0.7|1|2,ridge=1|30|300"


def cost(*commands: list[str]) -> tuple[float, float]:
    """The seconds that the commands take one after another: on the clock, and of CPU."""
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    for command in commands:
        subprocess.run(
            [sys.executable, "-m", "armchair", *command], check=True, capture_output=True
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - began, sum(after[:2]) - sum(before[:2])


def reading_cost(log: str, copy: Path) -> tuple[float, int]:
    """The CPU seconds to parse and record the log once kernels are loaded, and the copy's size."""
    for _ in range(2):
        began = time.process_time()
        opened = open_log(log)
        for _ in record(prepare(opened, Profile(), Checks(opened), Plan(None, False, 1024)), copy):
            pass
    return time.process_time() - began, copy.stat().st_size


def main(events: int = 1_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        log = str(Path(folder) / "day.gz")
        World("r6b", events, arms=40).write(log)
        separate = [["replay", log, "-p", point.candidate.name] for point in expand(GRID)]
        cost(separate[0])  # compiles, if need be
        swept, apart = cost(["sweep", log, "-p", GRID]), cost(*separate)
        parsing, size = reading_cost(log, Path(folder) / "copy")
    print(f"| {events:,} events | Seconds | CPU seconds |\n|---|--:|--:|")
    print(f"| 27 `replay` commands | {apart[0]:.1f} | {apart[1]:.1f} |")
    print(f"| One `sweep` | {swept[0]:.1f} | {swept[1]:.1f} |")
    print(f"| Ratio | {swept[0] / apart[0]:.2f} | {swept[1] / apart[1]:.2f} |")
    print("\n| Cost | For each event |\n|---|--:|")
    print(f"| Parsing, once | {parsing / events * 1e6:.1f} µs of CPU |")
    print(f"| The copy of the log | {size / events:.0f} bytes |")
    print(f"| One point | {(swept[1] - parsing) / 27 / events * 1e6:.1f} µs of CPU |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
