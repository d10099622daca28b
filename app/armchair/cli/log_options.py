"""The arguments and options of every command that reads a log.

Name each parameter like its field of `ReadOptions`, and default it to None (`skip_bad`: False).
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bandits.errors import InputError
from replay.faults import first_fault, flag

if TYPE_CHECKING:
    from replay.logs import ReadOptions


def _column(help: str) -> Any:
    return typer.Option(metavar="COL", help=help)


Logs = Annotated[
    list[str],
    typer.Argument(
        metavar="LOG...",
        help="Files, folders, globs, or - for standard input: one stream, in the order given.",
    ),
]
Format = Annotated[
    str | None, typer.Option(metavar="NAME", help="The log's format. Default: found by content.")
]
SkipBad = Annotated[bool, typer.Option("--skip-bad", help="Count bad lines and go on.")]
Arm = Annotated[str | None, _column("The arm that was shown. Default: arm or action.")]
Reward = Annotated[str | None, _column("The reward. Default: reward or click.")]
Propensity = Annotated[
    str | None, _column("The shown arm's probability. Default: propensity or probability.")
]
Pool = Annotated[str | None, _column("The list of arms on offer. Default: every arm in the log.")]
Context = Annotated[
    list[str] | None, _column("A feature known before the choice. Repeat it, or use a glob.")
]
ArmFeatures = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table with a row of features for each arm.")
]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The code page of text that is not Unicode, such as cp1251."),
]
Decimal = Annotated[
    str | None, typer.Option(metavar="MARK", help="The decimal mark in a CSV file: . or ,")
]


def read_options(**given: Any) -> "ReadOptions":
    from pydantic import ValidationError

    from replay.logs import ReadOptions

    try:
        return ReadOptions(**given)
    except ValidationError as error:
        field, cause = first_fault(error)
        raise InputError(f"{flag(field)}: {cause}.") from None
