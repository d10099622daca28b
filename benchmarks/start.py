"""How long the command takes to start."""

import statistics

from benchmarks.commands import run

COMMANDS = {
    "Python, importing Typer and Rich": ["-c", "import typer, rich.console"],
    "`armchair --help`": ["-m", "armchair", "--help"],
    "`armchair replay` of 10,000 events": [
        "-m",
        "armchair",
        "replay",
        "data/r6b-sample.gz",
        "-p",
        "linucb",
    ],
}

if __name__ == "__main__":
    rounds = [[run(*command).seconds for command in COMMANDS.values()] for _ in range(11)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    print("| | Seconds | Ratio |\n|---|--:|--:|")
    for name, seconds in zip(COMMANDS, medians, strict=True):
        print(f"| {name} | {seconds:.3f} | {seconds / medians[0]:.1f} |")
