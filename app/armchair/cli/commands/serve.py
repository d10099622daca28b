from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from armchair.cli.store_options import DatabaseUrl, State


def command(
    host: Annotated[
        str | None, Option(metavar="ADDRESS", help="Where to listen. [default: 127.0.0.1]")
    ] = None,
    port: Annotated[int | None, Option(metavar="N", help="[default: 8000]")] = None,
    state: State = None,
    database: DatabaseUrl = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Processes that answer requests. [default: 1]")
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
    from armchair.config import Config
    from armchair.server import serve

    config = Config.of(
        host=host,
        port=port,
        state=state,
        database=database,
        workers=workers,
        allow_no_key=allow_no_key or None,
        retention_days=retention_days,
        logs_dir=logs_dir,
        cluster=cluster,
        personalizer_policy=personalizer_policy,
        access_log=access_log or None,
    )
    if not serve(config):
        raise typer.Exit(1)
