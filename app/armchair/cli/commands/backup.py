from pathlib import Path
from typing import Annotated

import typer

from armchair.cli.store_options import DatabaseUrl, State


def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="A new folder for the copy.")
    ],
    state: State = None,
    database: DatabaseUrl = None,
) -> None:
    """Copy the service's state, even while it serves. `serve --state DIR` opens the copy."""
    from armchair.config import Config
    from armchair.store.transfer import back_up, describe

    counts = back_up(Config.of(state=state, database=database).open_database(), output)
    print(f"Copied to {output} ({describe(counts)}).")
