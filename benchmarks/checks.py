"""What the checks add to a replay: its time with and without them, in alternate runs.

python -m benchmarks.checks LOG [--context COL] [--policy SPEC ...] [--runs N]
"""

import argparse
import time
from contextlib import ExitStack
from unittest import mock

import numpy as np

from replay import evaluate
from replay.diagnostics.checks import Checks
from replay.logs import Log


def without_checks() -> ExitStack:
    """Nor are the unused columns read."""
    stack, read = ExitStack(), Log.with_others
    stack.enter_context(mock.patch.object(Checks, "add", lambda *_: None))
    stack.enter_context(mock.patch.object(Log, "with_others", lambda log, most=0: read(log, 0)))
    return stack


def seconds(options: argparse.Namespace, checked: bool) -> tuple[float, float]:
    """By the clock, and of CPU."""
    with ExitStack() if checked else without_checks():
        clock, cpu = time.perf_counter(), time.process_time()
        evaluate(options.log, options.policy, context=options.context)
        return time.perf_counter() - clock, time.process_time() - cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log")
    parser.add_argument("--context", action="append")
    parser.add_argument("--policy", action="append", help="Default: the standard comparison.")
    parser.add_argument("--runs", type=int, default=15)
    options = parser.parse_args()
    seconds(options, True)  # loads the kernels
    pairs = np.array([[seconds(options, on) for on in (True, False)] for _ in range(options.runs)])
    for name, (checked, plain) in zip(("Clock", "CPU"), pairs.T, strict=True):
        low, median, high = np.percentile(checked / plain - 1, [25, 50, 75])
        print(
            f"{name}: {np.median(plain):.2f} s without, and {median:+.1%} with "
            f"(the middle half of the pairs: {low:+.1%} to {high:+.1%})"
        )


if __name__ == "__main__":
    main()
