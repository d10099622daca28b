"""Where a store is. No message repeats the URL, which may hold a password."""

import importlib.util
import re
import sqlite3
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from bandits.errors import InputError

FILE_NAME = "armchair.db"

_OLDEST_SQLITE = (3, 35)  # the first with RETURNING
_EXPECTED = (
    "--database: expected postgresql://USER:PASSWORD@HOST:PORT/NAME or sqlite:///FILE. "
    "Percent-encode any @, / or : in the password."
)
_SEVERAL_HOSTS = re.compile(r"([\w+]+://(?:[^@/]*@)?)([^@/?]*,[^@/?]*)([/?].*)?")
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:]+))(?::(\d+))?")


def locate(state: Path, database: str | None = None) -> URL:
    """The store that `--state` and `--database` name."""
    if database is None:
        return _sqlite(state / FILE_NAME)
    several = _SEVERAL_HOSTS.fullmatch(database)
    try:
        url = make_url(f"{several[1]}host{several[3] or ''}" if several else database)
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
    url = _with_hosts(url, several[2]) if several else url
    if "," in _listed(url, "host"):  # A standby would take the connection, and then no write.
        url = url.set(query={"target_session_attrs": "read-write", **url.query})
    return url.set(drivername="postgresql+psycopg")


def describe(url: URL) -> str:
    host = url.host or _listed(url, "host") or "localhost"
    return f"PostgreSQL at {host}:{url.port or _listed(url, 'port') or 5432}/{url.database or ''}"


def _with_hosts(url: URL, hosts: str) -> URL:
    """SQLAlchemy takes several hosts only in the query."""
    names, ports = [], []
    for host in hosts.split(","):
        if not (found := _HOST.fullmatch(host)):
            raise InputError(_EXPECTED)
        names.append(found[1] or found[2])
        ports.append(found[3] or _listed(url, "port") or "5432")
    query = {**url.query, "host": ",".join(names), "port": ",".join(ports)}
    return URL.create(url.drivername, url.username, url.password, None, None, url.database, query)


def _listed(url: URL, key: str) -> str:
    return ",".join(url.normalized_query.get(key, ()))


def _sqlite(path: Path) -> URL:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        found, oldest = (
            ".".join(map(str, v)) for v in (sqlite3.sqlite_version_info, _OLDEST_SQLITE)
        )
        raise InputError(
            f"This Python has SQLite {found}, and Armchair needs {oldest} or later. "
            "Use a newer Python or Armchair's container, or pass --database for PostgreSQL."
        )
    return URL.create("sqlite", database=str(path.resolve()))
