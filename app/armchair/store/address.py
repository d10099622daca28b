"""Where a store is: a SQLite file or a PostgreSQL URL."""

import importlib.util
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from bandits.errors import InputError

FILE_NAME = "armchair.db"

_EXPECTED = (
    "--database: expected postgresql://USER:PASSWORD@HOST:PORT/NAME or sqlite:///FILE. "
    "Percent-encode any @, / or : in the password."
)


def locate(state: Path, database: str | None = None) -> URL:
    """The store that `--state` and `--database` name. No message repeats the URL."""
    if database is None:
        return _sqlite(state / FILE_NAME)
    try:
        url = make_url(database)
    except (ArgumentError, ValueError):
        raise InputError(_EXPECTED) from None
    backend = url.get_backend_name()
    if backend == "sqlite" and url.database and url.database != ":memory:":
        return _sqlite(Path(url.database))
    # After a bare @ in the password, its tail would be taken for an address, and be printed.
    misread = "@" in f"{url.host}{url.database}" or ("@" in database.partition("?")[2] and url.host)
    if backend not in ("postgres", "postgresql") or misread:
        raise InputError(_EXPECTED)
    if importlib.util.find_spec("psycopg") is None:
        raise InputError("PostgreSQL needs an extra. In the checkout: pip install '.[postgres]'")
    return url.set(drivername="postgresql+psycopg")


def _sqlite(path: Path) -> URL:
    return URL.create("sqlite", database=str(path.resolve()))
