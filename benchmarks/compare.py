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

from benchmarks.commands import FORMATS, Run, run
from benchmarks.peer_environments import python_of

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
END = "<!-- end -->"
SECTIONS = ["replay", "libraries", "width", "service_speed", "start", "first_run"]
# The kind of table, its name, its formats, and how many times fewer events it has than R6B.
TABLES = [
    ("mixed", "Ten mixed columns", ["CSV", "Parquet"], 1),
    ("64", "64 dense features", ["Parquet"], 2),
    ("384", "384 dense features", ["Parquet"], 10),
]
MIXED_COLUMNS = "age visits basket tenure score device browser country source plan".split()  # noqa: SIM905
VW = "Vowpal Wabbit"
VW_FLAGS = "--explore_eval --cb_explore_adf --epsilon 0.05 -q ua --quiet"
VW_SCRIPT = """import sys, vowpalwabbit
model = vowpalwabbit.Workspace(sys.argv[1])
print(-model.get_sum_loss() / model.get_weighted_examples())
model.finish()"""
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
    work: str  # the kind of events, which says what row of VW's it is set against
    ctr_in: Callable[[str], float] = float  # finds the CTR in the command's output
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
    def __init__(self, folder: Path, events: int, turns: int) -> None:
        self.folder, self.events, self.turns = folder, events, turns
        self.rows: list[Row] = []
        self.absent: list[str] = []

    def log(self, name, command):
        """Written by another process, since a child's peak memory starts from its parent's."""
        path = self.folder / name
        if not path.exists():
            run(*command(partial := path.with_name(f"partial-{name}")))
            partial.rename(path)
        return path

    def written(self, module, *arguments):
        start = f"from benchmarks.{module} import Path, write; write(*{arguments!r}, Path"
        name = "-".join(map(str, arguments))
        return self.log(name, lambda path: ["-c", f"{start}({str(path)!r}))"])

    def simulated(self, events, format="r6b", arms=40):
        words = ["-m", "armchair", "simulate", "--events", events, "--format", format]
        words += ["--arms", arms] if format == "r6b" else []
        return self.log(f"{format}-{arms}-{events}.gz", lambda path: [*words, "-o", path])

    def replay(self, name, log, events, policies=("linucb",), options=(), work="r6b", slow=False):
        specs = [word for spec in policies for word in ("-p", spec)]
        command = ["-m", "armchair", "replay", log, "--json", *specs, *options]
        self.rows.append(Row(name, events, command, work, _best_ctr, slow=slow))

    def vowpal_wabbit(self, name, log, events, work, cached=False):
        python = python_of("vowpalwabbit")
        if python is None:
            sys.exit("Vowpal Wabbit did not install, and every ratio is against it.")
        flags = f"-d {log} {VW_FLAGS}" + (f" --cache_file {log}.cache" if cached else "")
        command = ["-c", VW_SCRIPT, flags]
        self.rows.append(Row(f"{VW}, {name}", events, command, work, python=python))

    def add_libraries(self):
        log, events = self.simulated(self.events), self.events // 10
        self.vowpal_wabbit("R6B", self.written("format_logs", "vw-adf", events), events, "r6b")
        for key, (name, most) in LIBRARIES.items():
            if python := python_of(key):
                command = [Path(__file__).with_name("peers.py"), key, log, min(most, events)]
                self.rows.append(Row(name, command[-1], command, "r6b", python=python, slow=True))
            else:
                self.absent.append(name)

    def add_tables(self):
        for work, name, formats, share in TABLES:
            events = self.events // share
            text = self.written("table_logs", work, "vw", events // 10)
            self.vowpal_wabbit(name, text, events // 10, work)
            names = MIXED_COLUMNS if work == "mixed" else ["x*"]
            options = [word for column in names for word in ("--context", column)]
            for format in formats:
                log = self.written("table_logs", work, format.lower(), events)
                self.replay(f"**{name}**, {format}", log, events, options=options, work=work)
            self.replay(f"{name}, VW's text", text, events // 10, work=work)

    def add_r6(self):
        events, log = self.events, self.simulated(self.events)
        text = self.written("format_logs", "vw-adf", events // 10)
        self.vowpal_wabbit("R6B", text, events // 10, "r6b")
        self.vowpal_wabbit("R6B from its own cache", text, events // 10, "r6b", cached=True)
        self.replay("**R6B**, gzip", log, events)
        self.replay("R6B, gzip, a longer log", self.simulated(5 * events), 5 * events)
        convert = ["-m", "armchair", "convert", log, "-o"]
        converted = self.log(f"converted-{events}.parquet", lambda path: [*convert, path])
        self.replay("R6B, Parquet from `convert`", converted, events)
        self.replay("R6B, VW's text", text, events // 10)
        for format, share in [("csv", 4), ("jsonl", 4), ("dsjson", 10)]:
            name, options = FORMATS[format]
            other = self.written("format_logs", format, events // share)
            self.replay(f"R6B as {name}", other, events // share, options=options)
        self.replay("R6B, `auto`", log, events, ["auto"])
        self.replay("R6B, the default set", log, events, [])
        self.replay("R6B, `flinucb-sa`", log, events, ["flinucb-sa"], slow=True)
        self.replay("R6B, 64 settings", log, events, settings(64), slow=True)
        self.replay("R6B, 900 arms", self.simulated(events // 4, arms=900), events // 4)

    def measure(self):
        """The rows take turns, so that a machine whose speed drifts favours none of them."""
        run("-m", "armchair", "replay", "data/r6b-sample.gz", "-p", "flinucb-sa", "--json")
        for turn in range(-1, self.turns):  # The first compiles kernels, and writes VW's cache.
            for row in self.rows:
                if turn == self.turns // 2 or not row.slow:
                    done = run(*row.command, python=row.python)
                    row.runs += [done] if turn >= 0 else []
                    print(f"{row.name}: {done.seconds:.2f} s", file=sys.stderr, flush=True)

    def markdown(self):
        lines = ["| | Events | Seconds | Events/s | × VW | Peak MB | CTR |", "|---|" + "--:|" * 6]
        for row in self.rows:
            peer = max(each.rate for each in self.rows if VW in each.name and each.work == row.work)
            lines.append(
                f"| {row.name} | {row.events:,} | {row.median.seconds:.1f} "
                f"| {float(f'{row.rate:.3g}'):,.0f} | {float(f'{row.rate / peer:.2g}'):g} "
                f"| {row.median.megabytes:.0f} | {row.ctr_in(row.median.output):.4f} |"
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
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--only", choices=SECTIONS)
    parser.add_argument("--logs", type=Path, help="a folder that keeps the logs for the next run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for section in [arguments.only] if arguments.only else SECTIONS:
            table = Table(arguments.logs or Path(scratch), arguments.events, arguments.turns)
            if section == "replay":
                table.add_tables()
                table.add_r6()
            elif section == "libraries":
                table.add_libraries()
            else:
                command = [sys.executable, "-m", f"benchmarks.{section}"]
                _replace(section, subprocess.check_output(command, text=True))
                continue
            table.measure()
            _replace(section, table.markdown())


if __name__ == "__main__":
    main()
