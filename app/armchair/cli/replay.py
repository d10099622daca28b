"""`armchair replay` and `armchair sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from armchair.cli.options import Logs, flags_of
from replay.options import Options, Resources

_SPEC = (
    "A policy, such as linucb:kappa=0.5, model:path=FILE, column:name=COL, "
    "column:probability=COL or py:module.Class. "
    "Repeat it to compare several. Default: a standard set."
)
_GRID = (
    "A spec with values split by |, such as 'linucb:kappa=0.1|0.5|1,ridge=1|30|300'. "
    "Repeat it to join grids."
)
_SAVE = "Write the leading policy as a model file. `armchair train` makes a better one."


def _file(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, readable=False)


Specs = Annotated[list[str] | None, typer.Option("-p", "--policy", metavar="SPEC", help=_SPEC)]
Grids = Annotated[list[str] | None, typer.Option("-p", "--policy", metavar="GRID", help=_GRID)]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, not a table.")]
Trace = Annotated[Path | None, _file("FILE.csv", "Write a row for each matched event.")]
Report = Annotated[Path | None, _file("FILE.html", "Write a report that opens offline.")]
Save = Annotated[Path | None, _file("FILE", _SAVE)]

# The specs say which columns hold choices, and --report says whether segments are wanted.
_with_flags = flags_of(Options, Resources, but=("choices", "segments"))


@_with_flags
def replay(
    logs: Logs,
    policies: Specs = None,
    json: Json = False,
    trace: Trace = None,
    report: Report = None,
    save: Save = None,
    **options: Any,
) -> None:
    """Estimate how policies would have done on a log, and say which is best."""
    from armchair.cli.replaying import replay_and_print

    replay_and_print(logs, policies, json, trace, report, save, options, sweep=False)


@_with_flags
def sweep(
    logs: Logs,
    policies: Grids = None,
    json: Json = False,
    trace: Trace = None,
    report: Report = None,
    save: Save = None,
    **options: Any,
) -> None:
    """Try a grid of settings, choose one on half of a log, and judge it on the rest.

    --trace, --save and --bootstrap apply to the chosen point.
    """
    from armchair.cli.replaying import replay_and_print

    replay_and_print(logs, policies, json, trace, report, save, options, sweep=True)
