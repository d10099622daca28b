"""The disk under a SQLite file, and who may use the last of it: deleting, serving, then files.

SQLite needs space even to delete. So other writes stop a margin short of a full disk, and in case
another program fills it, a reserve file of the same size is given up when something is deleted.
"""

import contextlib
import os
import shutil
import sqlite3
import sys
from collections.abc import Iterator
from pathlib import Path

from armchair.errors import TooLarge, Unavailable

PAGE_BYTES = 8192

_MB = 1 << 20
_MARGIN = 16 * _MB
_KEPT_FOR_SERVING = 256 * _MB
_ENOUGH_TO_REUSE = _MB // 4
_LARGEST_VALUE = 1024 * _MB


class Disk:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._reserve = Path(f"{file}.reserve")

    def margin(self) -> int:
        return _margin(shutil.disk_usage(self._file.parent).total)

    def before_adding(self, connection: sqlite3.Connection) -> None:
        """Raise `Unavailable` if a write would have to take from the margin."""
        if not self._is_low():
            return
        self._empty_journal(connection)
        if self._is_low() and _reusable(connection) < _ENOUGH_TO_REUSE:
            raise Unavailable(
                "The database's disk is full. Delete a log, a job or a policy, or make room on it."
            )

    def release_if_low(self) -> None:
        if self._is_low():
            self._reserve.unlink(missing_ok=True)

    @contextlib.contextmanager
    def deleting(self, connection: sqlite3.Connection) -> Iterator[None]:
        """Let a transaction delete with as little space as it can."""
        if self._is_low():
            self._empty_journal(connection)
        # Some builds overwrite what is deleted, which takes as much space again in the journal.
        overwrites = connection.execute("PRAGMA secure_delete").fetchone()[0] == 1
        if not overwrites or shutil.disk_usage(self._file.parent).free > _LARGEST_VALUE:
            yield
            return
        connection.execute("PRAGMA secure_delete = FAST")
        try:
            yield
        finally:
            connection.execute("PRAGMA secure_delete = ON")

    def keep_reserve(self) -> None:
        """Take as much of the reserve as the disk can spare."""
        total, _, free = shutil.disk_usage(self._file.parent)
        held, margin = _size(self._reserve), _margin(total)
        if (wanted := min(margin - held, free - 2 * margin)) <= 0:
            return
        with contextlib.suppress(OSError), self._reserve.open("ab") as reserve:
            if sys.platform == "linux":
                os.posix_fallocate(reserve.fileno(), held, wanted)
            else:
                reserve.write(bytes(wanted))

    def check_room(self, connection: sqlite3.Connection, size: int, urgent: bool) -> None:
        """Raise `TooLarge` unless this much fits, and unless `urgent`, leaves room for serving."""
        self._empty_journal(connection)
        total, _, free = shutil.disk_usage(self._file.parent)
        if (limit := _file_size_limit()) is not None:
            total, free = min(total, limit), min(free, limit - _size(self._file))
        _require(size, free + _reusable(connection), total, urgent)

    def check_scratch(self, folder: Path, size: int) -> None:
        """The same for a temporary file, if its folder is on this disk."""
        if folder.stat().st_dev == self._file.parent.stat().st_dev:
            total, _, free = shutil.disk_usage(folder)
            _require(size, free, total)

    def _is_low(self) -> bool:
        total, _, free = shutil.disk_usage(self._file.parent)
        return free < _margin(total)

    def _empty_journal(self, connection: sqlite3.Connection) -> None:
        with contextlib.suppress(sqlite3.OperationalError):  # It is tried again at the next write.
            busy, pages, moved = connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
            # Truncating waits for readers, so not while a backup holds pages back.
            if not busy and pages == moved and _size(Path(f"{self._file}-wal")) > self.margin():
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()


def _margin(total: int) -> int:
    return min(_MARGIN, total // 16)


def _require(size: int, room: int, total: int, urgent: bool = False) -> None:
    kept = _margin(total) if urgent else min(_KEPT_FOR_SERVING, total // 4)
    if size > room - kept:
        raise TooLarge(
            f"The database's disk has no room for this file: {max(room, 0) / _MB:,.0f} MB are "
            f"free, and {kept / _MB:,.0f} MB are kept for decisions. Delete a log or a job, or "
            "make room on the disk."
        )


def _reusable(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA freelist_count").fetchone()[0]) * PAGE_BYTES


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def _file_size_limit() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return None if limit == resource.RLIM_INFINITY else limit
