"""`armchair serve`, and the commands that look after its state: `backup` and `move`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from bandits.errors import InputError

State = Annotated[
    Path | None,
    Option(metavar="DIR", help="The folder of the SQLite state. [default: armchair-state]"),
]
DatabaseUrl = Annotated[
    str | None,
    Option(metavar="URL", help="postgresql://USER:PASSWORD@HOST/NAME, in place of SQLite."),
]


def serve(
    host: Annotated[
        str | None, Option(metavar="ADDRESS", help="Where to listen. [default: 127.0.0.1]")
    ] = None,
    port: Annotated[int | None, Option(metavar="N", help="[default: 8000]")] = None,
    state: State = None,
    database: DatabaseUrl = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Processes that answer requests. [default: 1]")
    ] = None,
    root_path: Annotated[
        str | None, Option(metavar="PATH", help="The prefix under which a proxy serves it.")
    ] = None,
    allow_no_key: Annotated[
        bool, Option("--allow-no-key", help="Listen beyond this machine with no API key.")
    ] = False,
    retention_days: Annotated[
        float | None, Option(metavar="DAYS", help="Delete older events. [default: keep all]")
    ] = None,
    logs_dir: Annotated[
        Path | None, Option(metavar="DIR", help="A folder of logs that jobs may read.")
    ] = None,
    cluster: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler for sweeps and bootstraps.")
    ] = None,
    personalizer_policy: Annotated[
        str | None,
        Option(
            metavar="NAME", help="The policy behind Personalizer's API. [default: personalizer]"
        ),
    ] = None,
    access_log: Annotated[bool, Option("--access-log", help="Log every request.")] = False,
) -> None:
    """Serve policies, replay jobs and the console over HTTP.

    Every option is also a variable, such as ARMCHAIR_PORT. The API key is ARMCHAIR_API_KEY.
    Limits are variables too: see docs/deployment.md.
    """
    # A switch that is left out must not overrule its variable.
    given = {name: value for name, value in locals().items() if value is not False}
    from armchair.config import Config
    from armchair.server import processes

    if not processes.serve(Config.of(**given)):
        raise typer.Exit(1)


def backup(
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="A new folder for the copy.")
    ],
    state: State = None,
    database: DatabaseUrl = None,
) -> None:
    """Copy the service's state, even while it serves. `serve --state DIR` opens the copy."""
    from armchair.config import Config
    from armchair.store.transfer import back_up, describe

    counts = back_up(Config.of(state=state, database=database).open_database(), output)
    print(f"Copied to {output} ({describe(counts)}).")


def move(state: State = None, database: DatabaseUrl = None) -> None:
    """Move a stopped service's SQLite state into an empty PostgreSQL database.

    All of it arrives, or none. The SQLite file is left as it was.
    """
    from armchair.config import Config
    from armchair.store import transfer

    config = Config.of(state=state, database=database)
    if config.database is None:
        raise InputError("--database: give the URL of the PostgreSQL database to move to.")
    source, target = config.model_copy(update={"database": None}), config.open_database()
    counts = transfer.move(source.open_database(), target)
    print(f"Moved to {target} ({transfer.describe(counts)}).")
