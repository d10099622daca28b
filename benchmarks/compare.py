"""`make bench`: everything side by side, written into docs/speed.md.

Each figure is of a whole command, start-up included. Kernels are compiled beforehand.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.commands import FORMATS, Run, run, write
from benchmarks.peer_environments import python_of

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
TURNS = 5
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


@dataclass
class Row:
    name: str
    events: int
    command: list[object]
    ctr_in: Callable[[str], float] | None = float  # finds the CTR in the command's output
    python: str | Path = sys.executable
    slow: bool = False  # and so run just once
    runs: list[Run] = field(default_factory=list)

    @property
    def median(self) -> Run:
        return sorted(self.runs)[len(self.runs) // 2]

    @property
    def rate(self) -> float:
        return self.events / self.median.seconds


class Table:
    def __init__(self, folder: str, events: int) -> None:
        self.folder, self.events = folder, events
        self.rows: list[Row] = []
        self.absent: list[str] = []

    def new_folder(self):
        return tempfile.mkdtemp(dir=self.folder)

    def replay(self, name, log, events, policies=("linucb",), options=(), slow=False):
        specs = [word for spec in policies for word in ("-p", spec)]
        command = ["-m", "armchair", "replay", log, "--json", *specs, *options]
        if not slow:
            run(*command)  # compiles the kernels
        self.rows.append(Row(name, events, command, _best_ctr, slow=slow))

    def vowpal_wabbit(self):
        python = python_of("vowpalwabbit")
        if python is None:
            sys.exit("Vowpal Wabbit did not install, and every ratio is against it.")
        events = self.events // 10
        flags = f"-d {write('vw-adf', events, self.new_folder())} {VW_FLAGS}"
        cached = f"{flags} --cache_file {self.folder}/cache"
        run("-c", VW_SCRIPT, cached, python=python)  # writes the cache, which is not counted
        for source, words in [("text", flags), ("its own binary cache", cached)]:
            name = f"Vowpal Wabbit, from {source}"
            self.rows.append(Row(name, events, ["-c", VW_SCRIPT, words], python=python))

    def libraries(self, log):
        for key, (name, events) in LIBRARIES.items():
            python, events = python_of(key), min(events, self.events // 10)
            if python is None:
                self.absent.append(name)
                continue
            command = [Path(__file__).with_name("peers.py"), key, log, events]
            self.rows.append(Row(name, events, command, python=python, slow=True))

    def with_parquet(self, name, log, events):
        self.replay(f"{name}, gzip", log, events)
        run("-m", "armchair", "convert", log, "-o", parquet := log.with_suffix(".parquet"))
        self.replay(f"{name}, Parquet from `convert`", parquet, events)

    def simulate(self, events, *options):
        path = Path(self.new_folder(), "simulated.gz")
        run("-m", "armchair", "simulate", "--events", events, "-o", path, *options)
        return path

    def prepare(self):
        events = self.events
        log = self.simulate(events, "--arms", 40)
        self.libraries(log)
        self.vowpal_wabbit()
        self.rows.append(Row("Unpacking alone", events, ["-c", UNPACK_SCRIPT, log], None))
        self.with_parquet("**R6B**", log, events)
        self.replay("R6B, 8 settings", log, events, settings(8))
        self.replay("R6B, 64 settings", log, events, settings(64), slow=True)
        self.replay("R6B, `auto`", log, events, ["auto"])
        self.replay("R6B, the default set", log, events, [])
        run("-m", "armchair", "replay", "data/r6b-sample.gz", "-p", "flinucb-sa", "--json")
        self.replay("R6B, `flinucb-sa`", log, events, ["flinucb-sa"], slow=True)
        rare = self.simulate(events, "--arms", 40, "--blank-share", 0)
        self.replay("R6B, users that rarely repeat", rare, events)
        crowded = self.simulate(events // 4, "--arms", 900)
        self.replay("R6B, 900 arms", crowded, events // 4, slow=True)
        self.with_parquet("R6A", self.simulate(events, "--format", "r6a"), events)
        for format, share in [("csv", 2), ("jsonl", 2), ("parquet", 2), ("dsjson", 4)]:
            name, options = FORMATS[format]
            log = write(format, events // share, self.new_folder())
            self.replay(f"R6B as {name}", log, events // share, options=options)

    def measure(self):
        """The rows take turns, so that a machine whose speed drifts favours none of them."""
        for turn in range(TURNS):
            for row in self.rows:
                if turn == TURNS // 2 or not row.slow:
                    row.runs.append(run(*row.command, python=row.python))
                    print(f"{row.name}: {row.runs[-1].seconds:.2f} s", file=sys.stderr, flush=True)

    def markdown(self):
        fastest_peer = max(row.rate for row in self.rows if "Vowpal" in row.name)
        lines = ["| | Events | Seconds | Events/s | × VW | Peak MB | CTR |", "|---|" + "--:|" * 6]
        for row in self.rows:
            ctr = f"{row.ctr_in(row.median.output):.4f}" if row.ctr_in else ""
            lines.append(
                f"| {row.name} | {row.events:,} | {row.median.seconds:.1f} "
                f"| {float(f'{row.rate:.3g}'):,.0f} | {float(f'{row.rate / fastest_peer:.2g}'):g} "
                f"| {row.median.megabytes:.0f} | {ctr} |"
            )
        notes = [f"\n{name} did not install, and is left out." for name in self.absent]
        return "\n".join(lines + notes)


def _best_ctr(output):
    return max(result["ctr"] for result in json.loads(output)["results"])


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
                table.prepare()
                table.measure()
            _replace(section, table.markdown())
        else:
            command = [sys.executable, "-m", f"benchmarks.{section}"]
            _replace(section, subprocess.check_output(command, text=True))


if __name__ == "__main__":
    main()
