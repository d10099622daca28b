"""Whole commands, timed, and logs for them to read."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

TABLE_OPTIONS = ["--pool", "pool", "--context", "[0-9]*"]
FORMATS = {
    "r6b": ("R6B text, gzip", []),
    "converted": ("Parquet from `convert`", []),
    "parquet": ("a Parquet table", TABLE_OPTIONS),
    "csv": ("a CSV of 138 columns", TABLE_OPTIONS),
    "jsonl": ("JSON Lines", TABLE_OPTIONS),
    "dsjson": ("DSJSON", []),
    "vw-adf": ("VW multi-line", []),
    "vw": ("VW single-line", []),
}


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def run(*arguments: object, python: str | Path = sys.executable) -> Run:
    command, start = [python, *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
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
