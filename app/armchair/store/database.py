"""Where a store is, its connections and transactions, and where the two databases differ."""

import contextlib
import importlib.util
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from sqlalchemy import URL, Connection, Engine, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from armchair.errors import Unavailable
from bandits.errors import InputError

POOL_SIZE = 6
_PATIENCE_SECONDS = 10

_POSTGRESQL_DEFAULTS = {
    "application_name": "armchair",
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "tcp_user_timeout": str(_PATIENCE_SECONDS * 1000),
}

FILE_NAME = "armchair.db"

_EXPECTED = (
    "--database: expected postgresql://USER:PASSWORD@HOST:PORT/NAME or sqlite:///FILE. "
    "Percent-encode any @, / or : in the password."
)


class Database:
    """One store. Any failure inside a transaction is raised as `Unavailable`."""

    def __init__(self, url: URL) -> None:
        self.url = url
        self.file = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        self._engine = _sqlite_engine(url) if self.file else _postgresql_engine(url)
        # SQLite polls for its write lock. Threads queue here instead, and wake at once.
        self._turn = threading.Lock() if self.file else contextlib.nullcontext()

    def __str__(self) -> str:
        if self.file:
            return str(self.file)
        host = self.url.host or self.url.query.get("host", "localhost")
        return f"PostgreSQL at {host}:{self.url.port or 5432}/{self.url.database or ''}"

    @contextlib.contextmanager
    def reading(self, frozen: bool = False) -> Iterator[Connection]:
        """A connection to read from. If `frozen`, all its statements see one moment."""
        with self._connection() as connection:
            if frozen and self.file:
                connection.exec_driver_sql("BEGIN")
            elif frozen:
                connection.execution_options(isolation_level="REPEATABLE READ")
                _lift_timeouts(connection)
            elif not self.file:
                connection.execution_options(isolation_level="AUTOCOMMIT")
            yield connection

    @contextlib.contextmanager
    def writing(self, patient: bool = False) -> Iterator[Connection]:
        """A transaction that is on disk when the block ends. If `patient`, it may take long."""
        with self._turn, self._connection() as connection:
            if self.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif patient:
                _lift_timeouts(connection)
            yield connection
            connection.commit()

    @contextlib.contextmanager
    def owned(self) -> Iterator[None]:
        """Keep any other server off a SQLite file. PostgreSQL is meant to be shared."""
        if not self.file:
            yield
            return
        self.make_folder()
        try:
            held = FileLock(f"{self.file}.lock").acquire(timeout=1)
        except Timeout:
            raise InputError(
                f"{self.file.parent} is in use by another Armchair process. Stop that one, or pass "
                "another --state. For more processes, use --workers, or --database for PostgreSQL."
            ) from None
        with held:
            yield

    def make_folder(self) -> None:
        """Only its owner may look inside: it will hold what visitors did."""
        if self.file:
            self.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)

    def close(self) -> None:
        self._engine.dispose()

    @contextlib.contextmanager
    def _connection(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except SQLAlchemyError as error:
            cause = str(error.orig if isinstance(error, DBAPIError) else error)
            cause = cause.strip().partition("\n")[0]
            for password in (self.url.password, *self.url.normalized_query.get("password", ())):
                cause = cause.replace(password, "***") if password else cause
            raise Unavailable(f"The database is not available: {cause}") from None


def take_turns(connection: Connection, topic: str) -> None:
    """Wait for other transactions on this topic to end. On SQLite, every writer already has."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(topic.encode()) >> 1)))


def _lift_timeouts(connection: Connection) -> None:
    for timeout in ("lock_timeout", "idle_in_transaction_session_timeout"):
        connection.exec_driver_sql(f"SET LOCAL {timeout} = 0")


def _sqlite_engine(url: URL) -> Engine:
    # With no isolation level, the driver begins no transaction of its own.
    options = {"timeout": _PATIENCE_SECONDS, "isolation_level": None, "cached_statements": 256}
    engine = create_engine(url, connect_args=options, pool_size=POOL_SIZE, pool_use_lifo=True)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA page_size = 8192")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA fullfsync = ON")
        connection.execute(f"PRAGMA journal_size_limit = {64 << 20}")

    return engine


def _postgresql_engine(url: URL) -> Engine:
    url = url.set(query={**_POSTGRESQL_DEFAULTS, **url.query})
    engine = create_engine(
        url, pool_size=POOL_SIZE, pool_use_lifo=True, isolation_level="READ COMMITTED"
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # A replica that freezes inside a transaction must not hold up the others for long.
        connection.execute(f"SET idle_in_transaction_session_timeout = '{_PATIENCE_SECONDS}s'")
        connection.execute(f"SET lock_timeout = '{_PATIENCE_SECONDS}s'")
        connection.execute(
            "SELECT set_config('synchronous_commit', 'on', false) "
            "WHERE current_setting('synchronous_commit') = 'off'"
        )
        connection.commit()

    return engine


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
