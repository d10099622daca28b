"""Uploaded logs and the outputs of jobs. They are in the database, so every replica has them."""

import itertools
from collections.abc import Iterator
from typing import IO, NamedTuple

from sqlalchemy import Connection, delete, func, insert, select, update

from armchair.store.database import Database, take_turns
from armchair.store.schema import chunks, jobs, logs

# A transaction for each chunk keeps decisions from waiting behind a large file.
_CHUNK_BYTES = 1 << 20

LOG = "log"
"""The name of the one file that a log owns."""


class StoredLog(NamedTuple):
    id: str
    name: str
    bytes: int
    created: int
    complete: bool


def write(database: Database, owner: str, name: str, source: IO[bytes]) -> None:
    """The owner's row must exist: chunks without one are swept away."""
    for place, data in enumerate(iter(lambda: source.read(_CHUNK_BYTES), b"")):
        database.check_room(len(data))
        with database.writing() as connection:
            row = {"owner": owner, "name": name, "place": place, "data": data}
            connection.execute(insert(chunks), row)


def read(database: Database, owner: str, name: str) -> Iterator[bytes]:
    query = select(chunks.c.data).where(chunks.c.owner == owner, chunks.c.name == name)
    for place in itertools.count():
        with database.reading() as connection:
            data = connection.scalar(query.where(chunks.c.place == place))
        if data is None:
            return
        yield data


def orphans(connection: Connection, count: int) -> list[tuple[str, str, int]]:
    """The keys of some chunks whose owner is gone, or is a job that failed."""
    owned = [
        select(logs.c.id).where(logs.c.id == chunks.c.owner),
        select(jobs.c.id).where(jobs.c.id == chunks.c.owner, jobs.c.status != "failed"),
    ]
    query = select(*chunks.primary_key).where(*(~owner.exists() for owner in owned)).limit(count)
    return [(row.owner, row.name, row.place) for row in connection.execute(query)]


def delete_chunks(connection: Connection, keys: list[tuple[str, str, int]]) -> None:
    for owner, name, place in keys:
        key = (chunks.c.owner == owner, chunks.c.name == name, chunks.c.place == place)
        connection.execute(delete(chunks).where(*key))


def begin_log(connection: Connection, log: StoredLog, quota: int) -> bool:
    """List a log that is about to be written, if all logs together stay within `quota` bytes."""
    take_turns(connection, "logs")
    if (connection.scalar(select(func.sum(logs.c.bytes))) or 0) + log.bytes > quota:
        return False
    connection.execute(insert(logs), log._asdict())
    return True


def complete_log(connection: Connection, log_id: str) -> bool:
    completed = update(logs).where(logs.c.id == log_id).values(complete=True)
    return connection.execute(completed).rowcount > 0


def every_log(connection: Connection) -> list[StoredLog]:
    query = select(logs).where(logs.c.complete).order_by(logs.c.created.desc(), logs.c.id)
    return [StoredLog(*row) for row in connection.execute(query)]


def find_log(connection: Connection, log_id: str) -> StoredLog | None:
    row = connection.execute(select(logs).where(logs.c.complete, logs.c.id == log_id)).first()
    return StoredLog(*row) if row else None


def delete_files(connection: Connection, owner: str) -> None:
    connection.execute(delete(chunks).where(chunks.c.owner == owner))


def delete_log(connection: Connection, log_id: str) -> bool:
    return connection.execute(delete(logs).where(logs.c.id == log_id)).rowcount > 0


def delete_unfinished_logs(connection: Connection, before: int) -> None:
    connection.execute(delete(logs).where(~logs.c.complete, logs.c.created < before))
