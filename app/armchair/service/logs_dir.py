"""The logs in the operator's folder, which jobs may read without an upload."""

import os
from collections.abc import Iterator
from pathlib import Path

from armchair.service.shapes import LogState
from armchair.store import clock

PREFIX = "folder:"


def path_of(folder: Path | None, log_id: str) -> Path | None:
    """The file that an id names, if it is inside the folder once links are followed."""
    name = log_id.removeprefix(PREFIX)
    if folder is None or name == log_id or not name.isprintable():
        return None
    if any(part.startswith(".") for part in Path(name).parts):
        return None
    path = Path(os.path.realpath(folder / name))
    return path if path.is_relative_to(folder.resolve()) and os.path.isfile(path) else None


def find(folder: Path | None, log_id: str) -> LogState | None:
    path = path_of(folder, log_id)
    if path is None:
        return None
    stat = path.stat()
    name, created = log_id.removeprefix(PREFIX), clock.to_datetime(stat.st_mtime_ns // 1000)
    return LogState(id=log_id, name=name, bytes=stat.st_size, created=created, uploaded=False)


def every(folder: Path | None) -> Iterator[LogState]:
    """In order of name."""
    if folder:
        for name in sorted(entry.relative_to(folder).as_posix() for entry in folder.rglob("*")):
            if log := find(folder, PREFIX + name):
                yield log
