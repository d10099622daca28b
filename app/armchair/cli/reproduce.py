"""`armchair reproduce`: the paper's experiments."""

import gc
import importlib
import sys
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bandits.errors import InputError

if TYPE_CHECKING:
    from armchair.paper.findings import Findings


class Experiment(StrEnum):
    NEWS = "news"
    RATES = "rates"
    CHAIN = "chain"
    TRAFFIC = "traffic"


def reproduce(
    experiment: Annotated[Experiment, typer.Argument(help="Which experiment to run.")],
    logs: Annotated[
        list[str] | None,
        typer.Argument(help="news: Yahoo R6 files. Without them, a log is simulated."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Save the charts and the JSON here."),
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Run at the paper's size. For traffic, that is hours.")
    ] = False,
    grids: Annotated[
        int | None,
        typer.Option(min=1, max=4, help="traffic: simulate only this many of the four grids."),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(min=1, max=1000, help="traffic: test each controller this many times."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32, help="Decides every random draw.")] = 0,
) -> None:
    """Rerun an experiment of the paper, and check its claims."""
    if logs and experiment != Experiment.NEWS:
        raise InputError(f"only news reads logs. Run `armchair reproduce {experiment}` alone.")
    if (grids or runs) and experiment != Experiment.TRAFFIC:
        raise InputError("--grids and --runs apply to traffic only. Leave them out.")
    if output is not None:
        output.mkdir(parents=True, exist_ok=True)
    findings = _run(experiment, logs or [], full, grids, runs, seed)
    if as_json:
        print(findings.to_json())
    else:
        findings.show()
    if output is not None:
        _tell("Saved " + ", ".join(map(str, findings.save(output))))
    elif not as_json:
        _tell("Pass -o DIR to save the charts.")


def _run(
    experiment: Experiment,
    logs: list[str],
    full: bool,
    grids: int | None,
    runs: int | None,
    seed: int,
) -> "Findings":
    module = importlib.import_module(f"armchair.paper.{experiment}")
    size = module.FULL if full else module.QUICK
    if grids:
        size = size._replace(grids=module.GRIDS[:grids])
    if runs:
        size = size._replace(runs=runs)
    with suppress(KeyboardInterrupt):
        findings: Findings = module.run(size, seed, _tell, *logs)
        return findings
    # Ctrl-C ends in an abrupt exit. Free any process pool first, or Python warns of a leak.
    gc.collect()
    raise KeyboardInterrupt


def _tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
