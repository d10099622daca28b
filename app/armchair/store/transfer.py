"""Copying a whole store: into a backup, or from one database to another.

A copy has its source's format, so a backup from before an upgrade is a way back to that release.
"""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, Table, insert, inspect, select

from armchair.errors import Unavailable
from armchair.store.address import FILE_NAME, locate
from armchair.store.database import Database, take_turns
from armchair.store.migrate import format_of, migrate
from armchair.store.schema import chunks, metadata, snapshots, store_format, versions
from bandits.errors import InputError

_TABLES = [table for table in metadata.sorted_tables if table is not store_format]
_ROWS_AT_ONCE = {snapshots: 1, versions: 1, chunks: 8}


@dataclass
class _Contents:
    """A table's rows in brief, whatever their order. It holds within one process."""

    rows: int = 0
    checksum: int = 0

    def add(self, rows: Sequence[Row[Any]]) -> None:
        self.rows += len(rows)
        for row in rows:
            self.checksum += hash(tuple(repr(v) if isinstance(v, (dict, list)) else v for v in row))


def back_up(source: Database, folder: Path) -> dict[str, int]:
    """Write a SQLite state into `folder`. It has its name only once it has been read back."""
    if (folder / FILE_NAME).exists():
        raise InputError(f"{folder} already holds a state. Give a new folder.")
    format_of(source)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix="partial-") as partial:
        counts = _copy(source, Database(locate(Path(partial)), one_file=True), str(folder))
        Path(partial, FILE_NAME).rename(folder / FILE_NAME)
    _sync(folder)
    return counts


def move(source: Database, target: Database) -> dict[str, int]:
    """Copy a state that no server is using, so that nothing acknowledged is left behind."""
    format_of(source)
    with source.owned():
        return _copy(source, Database(target.url, one_file=True), str(target))


def describe(counts: dict[str, int]) -> str:
    return ", ".join(f"{name}: {counts[name]:,}" for name in ("policies", "events", "logs", "jobs"))


def _copy(source: Database, target: Database, place: str) -> dict[str, int]:
    """Count the rows by table."""
    try:
        with contextlib.closing(source), contextlib.closing(target):
            migrate(target, version := format_of(source))
            if format_of(target) != version:
                raise InputError(f"{target} is in a later format than {source}. Give an empty one.")
            copied = _copy_rows(source, target)
            if target.file:
                target.close()  # so that what is checked comes from the file
                _check_file(target)
    except Unavailable as error:
        raise Unavailable(
            f"The copy to {place} failed, and the state is as it was. {str(error).rstrip('.')}. "
            "Check that there is room for the whole state, and try again."
        ) from None
    return {table.name: contents.rows for table, contents in copied.items()}


def _copy_rows(source: Database, target: Database) -> dict[Table, _Contents]:
    """Copy one moment of `source` into an empty `target`: all of it, read back, or nothing."""
    with target.writing(patient=True) as writer:
        take_turns(writer, "policies")
        copied = {table: _Contents() for table in _TABLES if inspect(writer).has_table(table.name)}
        if any(writer.scalar(select(1).select_from(table).limit(1)) for table in copied):
            raise InputError(f"{target} already holds a state. Give an empty one.")
        with source.reading(frozen=True) as reader:
            for table in copied:
                for rows in _rows(reader, table):
                    writer.execute(insert(table), [row._asdict() for row in rows])
                    copied[table].add(rows)
        for table in copied:
            found = _Contents()
            for rows in _rows(writer, table):
                found.add(rows)
            if found != copied[table]:
                raise Unavailable(f"Read back, the table {table.name} differs from its source.")
    return copied


def _rows(connection: Connection, table: Table) -> Iterator[Sequence[Row[Any]]]:
    options = {"yield_per": _ROWS_AT_ONCE.get(table, 500), "binary": table in (snapshots, versions)}
    stored = {column["name"] for column in inspect(connection).get_columns(table.name)}
    query = select(*(column for column in table.c if column.name in stored))
    return connection.execute(query.execution_options(**options)).partitions()


def _check_file(database: Database) -> None:
    with database.reading() as connection:
        verdict = connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar()
    if verdict != "ok":
        raise Unavailable(f"Read back, the file is damaged: {verdict}.")


def _sync(folder: Path) -> None:
    """Make a new name in the folder outlast a power cut."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
