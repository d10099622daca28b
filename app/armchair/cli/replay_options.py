"""The options that `replay` and `sweep` share, beyond those for reading a log."""

from pathlib import Path
from typing import Annotated, Any

import typer

from replay.estimators import ESTIMATORS


def _file(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, readable=False)


Seed = Annotated[int, typer.Option(metavar="N", help="Keys every random draw.")]
Seeds = Annotated[int, typer.Option(metavar="N", help="Run each policy with this many seeds.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, not a table.")]
Estimator = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help=f"One of {', '.join(ESTIMATORS)}. Default: replay where it is valid, else snips.",
    ),
]
Bootstrap = Annotated[
    int, typer.Option(metavar="N", help="Also run this many replicates of bootstrapped replay.")
]
Trace = Annotated[Path | None, _file("FILE.csv", "Write a row for each matched event.")]
Report = Annotated[Path | None, _file("FILE.html", "Write a report that opens offline.")]
Save = Annotated[Path | None, _file("FILE", "Write the leading policy, trained, as a model file.")]
MemoryMb = Annotated[int, typer.Option(metavar="MB", help="The most that one policy may hold.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="Default: one for each core.")]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Run grid points, seeds and bootstraps on a Dask cluster."
    ),
]
SharedDir = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A folder that the workers see: the log is not sent to them."),
]
