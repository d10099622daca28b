"""A file that a service hands over, under its own name and limit."""

import os
from dataclasses import dataclass


@dataclass(frozen=True)
class File:
    """Exactly this file: its path is never taken for a glob, a folder or standard input."""

    path: str | os.PathLike[str]
    name: str | None = None  # what messages call it
    max_bytes: int | None = None  # the most that it may unpack to

    def __str__(self) -> str:
        return self.name or os.fspath(self.path)


def as_file(location: File | os.PathLike[str]) -> File:
    return location if isinstance(location, File) else File(location)
