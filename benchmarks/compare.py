"""`make bench`: everything side by side, written into docs/speed.md.

Each figure is of a whole command, start-up included. A median leaves out the run that compiles.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import FORMATS, Run, run, write
from benchmarks.peer_environments import python_of

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
END = "<!-- end -->"
VW_FLAGS = "--explore_eval --cb_explore_adf --epsilon 0.05 -q ua --quiet"
VW_SCRIPT = """import sys, vowpalwabbit
model = vowpalwabbit.Workspace(sys.argv[1])
print(-model.get_sum_loss() / model.get_weighted_examples())
model.finish()"""
UNPACK_SCRIPT = """import sys
from isal import igzip
file, buffer = igzip.open(sys.argv[1]), bytearray(1 << 20)
while file.readinto(buffer): pass"""
# Each on as many events as it gets through in some ten seconds.
LIBRARIES = {
    "obp": ("Open Bandit Pipeline", 12_000),
    "mabwiser": ("MABWiser", 10_000),
    "river": ("river", 4000),
}


def settings(count):
    return [f"linucb:kappa={(1 + n % 8) / 8},ridge={3 ** (n // 8)}" for n in range(count)]


class Table:
    def __init__(self, folder: str, events: int) -> None:
        self.folder, self.events = folder, events
        self.rows: list[tuple[str, int, Run, float | None]] = []
        self.absent: list[str] = []

    def add(self, name, events, measured, ctr=None):
        self.rows.append((name, events, measured, ctr))
        print(f"{name}: {measured.seconds:.2f} s", file=sys.stderr, flush=True)

    def replay(self, name, log, events, policies=("linucb",), options=(), repeats=3):
        specs = [word for spec in policies for word in ("-p", spec)]
        command = ["-m", "app", "replay", log, "--json", *specs, *options]
        measured = _median([run(*command) for _ in range(repeats)])
        ctr = max(result["ctr"] for result in json.loads(measured.output)["results"])
        self.add(name, events, measured, ctr)

    def vowpal_wabbit(self):
        python = python_of("vowpalwabbit")
        if python is None:
            sys.exit("Vowpal Wabbit did not install, and every ratio is against it.")
        events = self.events // 10
        flags = f"-d {write('vw-adf', events, self.folder)} {VW_FLAGS}"
        cached = f"{flags} --cache_file {self.folder}/cache"
        run("-c", VW_SCRIPT, cached, python=python)  # writes the cache, which is not counted
        for name, words in [("text", flags), ("its own binary cache", cached)]:
            measured = _median([run("-c", VW_SCRIPT, words, python=python) for _ in range(3)])
            self.add(f"Vowpal Wabbit, from {name}", events, measured, float(measured.output))

    def libraries(self, log):
        for key, (name, events) in LIBRARIES.items():
            python, events = python_of(key), min(events, self.events // 10)
            if python is None:
                self.absent.append(name)
                continue
            measured = run(Path(__file__).with_name("peers.py"), key, log, events, python=python)
            self.add(name, events, measured, float(measured.output))

    def with_parquet(self, name, log, events):
        self.replay(f"{name}, gzip", log, events)
        run("-m", "app", "convert", log, "-o", parquet := Path(self.folder, "log.parquet"))
        self.replay(f"{name}, Parquet from `convert`", parquet, events)

    def simulate(self, events, *options):
        path = Path(self.folder, "simulated.gz")
        run("-m", "app", "simulate", "--events", events, "-o", path, *options)
        return path

    def measure(self):
        events = self.events
        log = self.simulate(events, "--arms", 40)
        self.libraries(log)
        self.vowpal_wabbit()
        self.add("Unpacking alone", events, _median([run("-c", UNPACK_SCRIPT, log) for _ in "123"]))
        self.with_parquet("**R6B**", log, events)
        self.replay("R6B, 8 settings", log, events, settings(8))
        self.replay("R6B, 64 settings", log, events, settings(64), repeats=1)
        self.replay("R6B, `auto`", log, events, ["auto"])
        self.replay("R6B, the default set", log, events, [])
        run("-m", "app", "replay", "data/r6b-sample.gz", "-p", "flinucb-sa", "--json")
        self.replay("R6B, `flinucb-sa`", log, events, ["flinucb-sa"], repeats=1)
        rare = self.simulate(events, "--arms", 40, "--blank-share", 0)
        self.replay("R6B, users that rarely repeat", rare, events)
        self.replay("R6B, 900 arms", self.simulate(events // 4, "--arms", 900), events // 4)
        self.with_parquet("R6A", self.simulate(events, "--format", "r6a"), events)
        for format, share in [("csv", 2), ("jsonl", 2), ("parquet", 2), ("dsjson", 4)]:
            name, options = FORMATS[format]
            log = write(format, events // share, self.folder)
            self.replay(f"R6B as {name}", log, events // share, options=options)

    def markdown(self):
        fastest_peer = max(row[1] / row[2].seconds for row in self.rows if "Vowpal" in row[0])
        lines = ["| | Events | Seconds | Events/s | × VW | Peak MB | CTR |", "|---|" + "--:|" * 6]
        for name, events, measured, ctr in self.rows:
            rate = events / measured.seconds
            lines.append(
                f"| {name} | {events:,} | {measured.seconds:.1f} | {float(f'{rate:.3g}'):,.0f} "
                f"| {float(f'{rate / fastest_peer:.2g}'):g} | {measured.megabytes:.0f} "
                f"| {'' if ctr is None else f'{ctr:.4f}'} |"
            )
        notes = [f"\n{name} did not install, and is left out." for name in self.absent]
        return "\n".join(lines + notes)


def _median(runs):
    return sorted(runs)[len(runs) // 2]


def _replace(section, text):
    before, start, rest = PAGE.read_text("utf-8").partition(f"<!-- {section} -->")
    PAGE.write_text(f"{before}{start}\n\n{text.strip()}\n\n{rest[rest.index(END) :]}", "utf-8")
    print(text, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=2_000_000)
    parser.add_argument("--only", choices=["replay", "width", "service_speed", "start"])
    arguments = parser.parse_args()
    for section in (
        [arguments.only] if arguments.only else ["replay", "width", "service_speed", "start"]
    ):
        if section == "replay":
            with tempfile.TemporaryDirectory() as folder:
                table = Table(folder, arguments.events)
                table.measure()
            _replace(section, table.markdown())
        else:
            command = [sys.executable, "-m", f"benchmarks.{section}"]
            _replace(section, subprocess.check_output(command, text=True))


if __name__ == "__main__":
    main()
