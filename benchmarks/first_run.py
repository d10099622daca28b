"""The README's first replay in a new environment, against the same command run again.

It is installed from source, and from the wheel if `make wheel` has left one in dist/.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import run

ROOT = Path(__file__).parents[1]
REPLAY = ["replay", ROOT / "data" / "shop-sample.csv", "--context", "device", "--context", "visits"]


def measure(package: Path, python: Path) -> str:
    pip = [python, "-I", "-m", "pip", "--quiet"]
    subprocess.run([*pip, "install", "-c", ROOT / "constraints.txt", package], check=True)
    command = ["-I", "-m", "armchair", *REPLAY, "--report", python.with_name("report.html")]
    first, *later = (run(*command, python=python) for _ in range(6))
    warm = statistics.median(each.seconds for each in later)
    subprocess.run([*pip, "uninstall", "--yes", "armchair"], check=True)
    return (
        f"{first.seconds:.1f} | {first.cpu_seconds:.1f} | {warm:.2f} | {first.seconds / warm:.1f}"
    )


if __name__ == "__main__":
    print("| Installed from | First run, s | Its CPU, s | Later runs, s | Ratio |")
    print("|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        for package in [*ROOT.glob("dist/*.whl"), ROOT]:
            name = "Source" if package == ROOT else "The wheel"
            os.environ["NUMBA_CACHE_DIR"] = str(Path(folder, name))
            print(f"| {name} | {measure(package, Path(folder, 'bin', 'python'))} |", flush=True)
