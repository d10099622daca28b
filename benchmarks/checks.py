"""What the checks add to a replay: CPU time with and without them, side by side.

python -m benchmarks.checks LOG [--context COL] [--policy SPEC ...] [--runs N]
"""

import argparse
import time
from contextlib import ExitStack
from unittest import mock

from replay import evaluate
from replay.diagnostics.checks import Checks
from replay.logs import Log


def without_checks() -> ExitStack:
    """Nor are the unused columns read."""
    stack, read = ExitStack(), Log.with_others
    stack.enter_context(mock.patch.object(Checks, "add", lambda *_: None))
    stack.enter_context(mock.patch.object(Log, "with_others", lambda log, most=0: read(log, 0)))
    return stack


def seconds(options: argparse.Namespace, checked: bool) -> float:
    with ExitStack() if checked else without_checks():
        began = time.process_time()
        evaluate(options.log, options.policy, context=options.context)
        return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log")
    parser.add_argument("--context", action="append")
    parser.add_argument("--policy", action="append", help="Default: the standard comparison.")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    pairs = [(seconds(options, True), seconds(options, False)) for _ in range(options.runs)]
    checked, plain = map(min, zip(*pairs, strict=True))
    print(f"{plain:.2f} s without, {checked:.2f} s with: {checked / plain - 1:+.1%}")


if __name__ == "__main__":
    main()
