"""The logs that a job may read: uploads, files in the operator's folder, and live policies'."""

import asyncio
import itertools
import tempfile
from collections.abc import AsyncIterable, Callable, Iterable
from pathlib import Path
from typing import IO

from sqlalchemy import Connection

from armchair.config import MB, Config
from armchair.errors import Conflict, NotFound, TooLarge, Unavailable
from armchair.service import logs_dir
from armchair.service.export import export, settled_until
from armchair.service.gateway import Gateway
from armchair.service.shapes import FILE_OPTIONS, LogState
from armchair.store import clock, files, jobs, policies
from armchair.store.database import Database
from armchair.store.names import PRINTABLE, is_id, new_id
from bandits.errors import InputError
from replay.logs import File

POLICY_PREFIX = "policy:"


class Logs:
    def __init__(self, config: Config, store: Gateway) -> None:
        self._config = config
        self._store = store

    async def upload(self, name: str, parts: AsyncIterable[bytes]) -> LogState:
        name = name.replace("\\", "/").rpartition("/")[2]
        if not PRINTABLE.fullmatch(name):
            raise InputError("name: expected a file name of 1 to 256 printable characters.")
        try:
            # Nothing reaches the database until all of the file has arrived.
            with tempfile.TemporaryFile() as spool:
                async for part in parts:
                    if spool.tell() + len(part) > self._config.max_upload_mb * MB:
                        raise TooLarge(
                            f"body: a log may be up to {self._config.max_upload_mb:,} MB. "
                            "Compress it, or split it."
                        )
                    self._store.database.check_scratch(len(part))
                    await asyncio.to_thread(spool.write, part)
                if not spool.tell():
                    raise InputError(f"body: {name} is empty. Send the file's bytes as the body.")
                log = files.StoredLog(new_id(), name, spool.tell(), clock.now(), complete=False)
                await self._keep(log, spool)
        except OSError as error:
            raise Unavailable(f"The upload could not be written: {error.strerror}.") from None
        return _state(log)

    async def all(self, limit: int | None = None, offset: int = 0) -> list[LogState]:
        """Uploads, newest first, and then the files in the operator's folder."""
        uploads = [_state(log) for log in await self._store.read(files.every_log)]
        every = itertools.chain(uploads, logs_dir.every(self._config.logs_dir))
        page = itertools.islice(every, offset, None if limit is None else offset + limit)
        return await asyncio.to_thread(lambda: list(page))

    async def get(self, log_id: str) -> LogState:
        return await self._store.read(find, self._config, log_id)

    async def fetch(self, log_id: str, folder: Path) -> File:
        """The log as a file for `replay.logs`, copied into the caller's `folder` if need be."""
        return await asyncio.to_thread(fetch, self._store.database, self._config, log_id, folder)

    async def delete(self, log_id: str) -> None:
        def write(connection: Connection) -> None:
            unfinished = jobs.hold_unfinished(connection)
            if not find(connection, self._config, log_id).uploaded:
                raise Conflict("id: only an uploaded log can be deleted.")
            for job in unfinished:
                if log_id in (*job.request["logs"], *map(job.request.get, FILE_OPTIONS)):
                    raise Conflict(f"id: the job {job.id} needs this log. Cancel it, or wait.")
            files.delete_log(connection, log_id)

        await self._store.free(write)

    async def _keep(self, log: files.StoredLog, spool: IO[bytes]) -> None:
        quota = self._config.max_stored_logs_mb
        await asyncio.to_thread(self._store.database.check_room, log.bytes)
        if not await self._store.write(files.begin_log, log, quota * MB):
            raise TooLarge(f"body: all logs together may take {quota:,} MB. Delete some first.")
        try:
            spool.seek(0)
            await asyncio.to_thread(files.write, self._store.database, log.id, files.LOG, spool)
            if not await self._store.write(files.complete_log, log.id):
                raise Unavailable("The upload took too long to store. Send it again.")
        except (InputError, OSError):
            await self._store.free(files.delete_log, log.id)
            raise


def find(connection: Connection, config: Config, log_id: str, field: str = "id") -> LogState:
    if log_id.startswith(logs_dir.PREFIX):
        if state := logs_dir.find(config.logs_dir, log_id):
            return state
    elif log_id.startswith(POLICY_PREFIX):
        if record := _policy(connection, log_id):
            name, created = f"the log of {record.name}", clock.to_datetime(record.created)
            return LogState(id=log_id, name=name, bytes=0, created=created, uploaded=False)
    elif is_id(log_id) and (log := files.find_log(connection, log_id)):
        return _state(log)
    raise NotFound(f'{field}: there is no log "{log_id[:100]}". GET /v1/logs lists the ids.')


def fetch(
    database: Database,
    config: Config,
    log_id: str,
    folder: Path,
    warn: Callable[[str], None] = lambda _: None,
) -> File:
    with database.reading() as connection:
        log = find(connection, config, log_id, "logs")
        policy = _policy(connection, log_id)
    path = logs_dir.path_of(config.logs_dir, log_id)
    if path is None:
        # A reader may take a hint from the suffix. The rest of a user's name stays out of paths.
        suffix = Path(log.name).suffix
        path = folder / (new_id() + (suffix if suffix[1:].isalnum() and len(suffix) < 10 else ""))
        if policy:
            _copy_live_log(database, policy, path, warn)
        elif _copy(database, files.read(database, log_id, files.LOG), path) != log.bytes:
            raise NotFound(f"logs: {log.name} was deleted while it was being read.")
    return File(path, name=log.name, max_bytes=config.max_unpacked_mb * MB)


def _copy_live_log(
    database: Database, policy: policies.Record, path: Path, warn: Callable[[str], None]
) -> None:
    until, left_out = settled_until(database, policy.id)
    if not _copy(database, export(database, policy.id, until=until), path):
        why = left_out or (
            "An event enters it when it is decided or, with a default reward, when its wait ends."
        )
        raise InputError(f"the log of {policy.name} is empty. {why}")
    if left_out:
        warn(f"In the log of {policy.name}: {left_out}")


def _copy(database: Database, parts: Iterable[bytes], path: Path) -> int:
    with path.open("wb") as copy:
        for part in parts:
            database.check_scratch(len(part))
            copy.write(part)
        return copy.tell()


def _policy(connection: Connection, log_id: str) -> policies.Record | None:
    return next((r for r in policies.every(connection) if POLICY_PREFIX + r.name == log_id), None)


def _state(log: files.StoredLog) -> LogState:
    created = clock.to_datetime(log.created)
    return LogState(id=log.id, name=log.name, bytes=log.bytes, created=created, uploaded=True)
