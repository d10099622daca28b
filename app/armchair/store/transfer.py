"""Copying a whole store: into a backup, or from one database to another."""

import contextlib
import tempfile
from pathlib import Path

from sqlalchemy import insert, select

from armchair.store.database import FILE_NAME, Database, locate, take_turns
from armchair.store.migrate import migrate, require_current
from armchair.store.schema import chunks, metadata, snapshots, store_format
from bandits.errors import InputError

_ROWS_AT_ONCE = {snapshots: 1, chunks: 8}


def back_up(source: Database, folder: Path) -> dict[str, int]:
    """Write a SQLite state into `folder`. It has its name only once it is whole."""
    if (folder / FILE_NAME).exists():
        raise InputError(f"{folder} already holds a state. Give a new folder.")
    require_current(source)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix="partial-") as partial:
        counts = _copy(source, Database(locate(Path(partial))))
        Path(partial, FILE_NAME).rename(folder / FILE_NAME)
    return counts


def move(source: Database, target: Database) -> dict[str, int]:
    """Copy a state that no server is using, so that nothing acknowledged is left behind."""
    require_current(source)
    with source.owned():
        return _copy(source, target)


def describe(counts: dict[str, int]) -> str:
    return ", ".join(f"{name}: {counts[name]:,}" for name in ("policies", "events", "logs", "jobs"))


def _copy(source: Database, target: Database) -> dict[str, int]:
    with contextlib.closing(source), contextlib.closing(target):
        migrate(target)
        return _copy_rows(source, target)


def _copy_rows(source: Database, target: Database) -> dict[str, int]:
    """Copy one moment of `source` into an empty `target`, all or nothing. Count rows by table."""
    counts = {table.name: 0 for table in metadata.sorted_tables if table is not store_format}
    with source.reading(frozen=True) as reader, target.writing(patient=True) as writer:
        take_turns(writer, "policies")
        tables = [metadata.tables[name] for name in counts]
        if any(writer.execute(select(table).limit(1)).first() for table in tables):
            raise InputError(f"{target} already holds a state. Give an empty one.")
        for table in tables:
            query = select(table).execution_options(yield_per=_ROWS_AT_ONCE.get(table, 500))
            for rows in reader.execute(query).partitions():
                writer.execute(insert(table), [row._asdict() for row in rows])
                counts[table.name] += len(rows)
    return counts
