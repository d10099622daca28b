"""A store's connections and transactions, and where the two databases differ."""

import contextlib
import sqlite3
import tempfile
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from filelock import FileLock, Timeout
from sqlalchemy import URL, Connection, Engine, create_engine, event, func, select
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError, SQLAlchemyError

from armchair.errors import Unavailable, Unstorable
from armchair.store import address
from armchair.store.disk import PAGE_BYTES, Disk
from bandits.errors import InputError

POOL_SIZE = 6
_PATIENCE_SECONDS = 10

_POSTGRESQL_DEFAULTS = {
    "application_name": "armchair",
    "client_encoding": "utf8",
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "tcp_user_timeout": str(_PATIENCE_SECONDS * 1000),
}

# Classes of SQLSTATE: bad data, a constraint, a limit on one value, and a trigger's refusal.
_FAULTS_OF_A_VALUE = ("22", "23", "54", "P0")


class Database:
    """One store. A failure is raised as `Unavailable`, or `Unstorable` if a value is at fault.

    With `one_file`, SQLite commits straight into its file, as a copy needs.
    """

    def __init__(self, url: URL, one_file: bool = False) -> None:
        self.url = url
        self.file = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        disk = Disk(self.file) if self.file else None
        self._disk = None if one_file else disk  # A copy serves nothing, so it keeps no margin.
        self._engine = _sqlite_engine(url, disk, one_file) if disk else _postgresql_engine(url)
        # SQLite polls for its write lock. Threads queue here instead, and wake at once.
        self._turn = threading.Lock() if self.file else contextlib.nullcontext()

    def __str__(self) -> str:
        return str(self.file) if self.file else address.describe(self.url)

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
    def writing(self, patient: bool = False, freeing: bool = False) -> Iterator[Connection]:
        """A transaction that is on disk when the block ends.

        If `patient`, it may take long. If `freeing`, it adds nothing, and runs on a full disk.
        """
        with self._turn, contextlib.ExitStack() as stack:
            if self._disk and freeing:
                self._disk.release_if_low()  # Even connecting takes space.
            connection = stack.enter_context(self._connection())
            if self._disk and freeing:
                stack.enter_context(self._disk.deleting(_driver(connection)))
            elif self._disk:
                self._disk.before_adding(_driver(connection))
            if self.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif patient:
                _lift_timeouts(connection)
            yield connection
            connection.commit()

    def check_room(self, size: int, urgent: bool = False) -> None:
        """Raise `TooLarge` if storing this much would crowd out decisions. Only SQLite can tell."""
        if self._disk:
            with self._turn, self._connection() as connection:
                self._disk.check_room(_driver(connection), size, urgent)

    def check_scratch(self, size: int) -> None:
        """The same for a temporary file, which may be on the same disk."""
        if self._disk:
            self._disk.check_scratch(Path(tempfile.gettempdir()), size)

    def keep_reserve(self) -> None:
        if self._disk:
            with self._turn:
                self._disk.keep_reserve()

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
        except (SQLAlchemyError, sqlite3.Error) as error:
            cause = str(error.orig if isinstance(error, DBAPIError) else error)
            cause = cause.strip().partition("\n")[0]
            for password in (self.url.password, *self.url.normalized_query.get("password", ())):
                cause = cause.replace(password, "***") if password else cause
            if _is_fault_of_a_value(error):
                raise Unstorable(
                    f"The database cannot hold a value of this request: {cause}."
                ) from None
            raise Unavailable(f"The database is not available: {cause}") from None


def take_turns(connection: Connection, topic: str) -> None:
    """Wait for other transactions on this topic to end. On SQLite, every writer already has."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(topic.encode()) >> 1)))


def narrow_encoding(connection: Connection) -> str | None:
    """The database's encoding, if it cannot hold every character."""
    if connection.dialect.name != "postgresql":
        return None
    encoding: str = connection.exec_driver_sql("SHOW server_encoding").scalar_one()
    return None if encoding in ("UTF8", "SQL_ASCII") else encoding


def _is_fault_of_a_value(error: Exception) -> bool:
    state = getattr(getattr(error, "orig", None), "sqlstate", None) or ""
    return isinstance(error, (DataError, IntegrityError)) or state.startswith(_FAULTS_OF_A_VALUE)


def _driver(connection: Connection) -> sqlite3.Connection:
    return cast(sqlite3.Connection, connection.connection.driver_connection)


def _lift_timeouts(connection: Connection) -> None:
    for timeout in ("lock_timeout", "idle_in_transaction_session_timeout"):
        connection.exec_driver_sql(f"SET LOCAL {timeout} = 0")


def _sqlite_engine(url: URL, disk: Disk, one_file: bool) -> Engine:
    # With no isolation level, the driver begins no transaction of its own.
    options = {"timeout": _PATIENCE_SECONDS, "isolation_level": None, "cached_statements": 256}
    engine = create_engine(url, connect_args=options, pool_size=POOL_SIZE, pool_use_lifo=True)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute(f"PRAGMA page_size = {PAGE_BYTES}")
        if not one_file:
            connection.execute("PRAGMA journal_mode = WAL")
        # What the journal holds must still fit into the file when the disk is down to its margin.
        connection.execute(f"PRAGMA wal_autocheckpoint = {disk.margin() // 2 // PAGE_BYTES}")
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

    @event.listens_for(engine, "before_cursor_execute")
    def choose_format(
        _: Any, cursor: Any, _sql: str, _values: Any, context: Any, _many: bool
    ) -> None:
        # As text, bytes take twice their size, and PostgreSQL sends no value over 1 GB.
        if context.execution_options.get("binary"):
            cursor.format = type(cursor.format).BINARY

    return engine
