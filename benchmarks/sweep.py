"""A 27-point sweep against 27 separate commands, on a simulated R6B log.

Run as `python -m benchmarks.sweep [EVENTS]`.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from replay.grid import expand
from replay.simulate import World

GRID = "linucb:kappa=0.05|0.1|0.2|0.3|0.4|0.5|0.7|1|2,ridge=1|30|300"


def cost(*commands: list[str]) -> tuple[float, float]:
    """The seconds that the commands take one after another: on the clock, and of CPU."""
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    for command in commands:
        subprocess.run([sys.executable, "-m", "app", *command], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - began, sum(after[:2]) - sum(before[:2])


def main(events: int = 1_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        log = str(Path(folder) / "day.gz")
        World("r6b", events, arms=40).write(log)
        separate = [["replay", log, "-p", point.candidate.name] for point in expand(GRID)]
        cost(separate[0])  # compiles, if need be
        swept, apart = cost(["sweep", log, "-p", GRID]), cost(*separate)
    print(f"| {events:,} events | Seconds | CPU seconds |\n|---|--:|--:|")
    print(f"| 27 `replay` commands | {apart[0]:.1f} | {apart[1]:.1f} |")
    print(f"| One `sweep` | {swept[0]:.1f} | {swept[1]:.1f} |")
    print(f"| Ratio | {swept[0] / apart[0]:.2f} | {swept[1] / apart[1]:.2f} |")
    print(f"\nIn the sweep, a point costs {swept[1] / 27 / events * 1e6:.2f} µs of CPU an event.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
