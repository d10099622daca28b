"""Time and peak memory of `armchair replay -p linucb` at two sizes, ten times apart.

python -m benchmarks.growth [FORMAT=EVENTS]...
"""

import sys
import tempfile

from benchmarks.commands import FORMATS, run, write

SIZES = {"r6b": 30_000_000, "vw-adf": 200_000, "vw": 500_000}
USUAL_SIZE = 2_000_000


def replay(format, events, folder):
    log = write(format, events, folder)
    return run("-m", "armchair", "replay", log, "-p", "linucb", "--json", *FORMATS[format][1])


def main():
    asked = dict(argument.split("=") for argument in sys.argv[1:])
    sizes = asked or {format: SIZES.get(format, USUAL_SIZE) for format in FORMATS}
    print("| Log | Events | Seconds | Peak MB | Ten times as many: seconds | Peak MB |")
    print("|---|--:|--:|--:|--:|--:|")
    for format, events in sizes.items():
        with tempfile.TemporaryDirectory() as folder:
            # The first run compiles the kernels.
            _, *runs = (replay(format, n, folder) for n in (1000, int(events) // 10, int(events)))
        cells = " | ".join(f"{each.seconds:.1f} | {each.megabytes:.0f}" for each in runs)
        print(f"| {FORMATS[format][0]} | {int(events) // 10:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
