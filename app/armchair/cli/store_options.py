"""The options that say where the service's state is."""

from pathlib import Path
from typing import Annotated

import typer

State = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder of the SQLite state. [default: armchair-state]"),
]
DatabaseUrl = Annotated[
    str | None,
    typer.Option(metavar="URL", help="postgresql://USER:PASSWORD@HOST/NAME, in place of SQLite."),
]
