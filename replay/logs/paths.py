"""Paths, folders, globs and standard input, turned into a list of files."""

import glob
import os
import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from bandits.errors import InputError
from replay.logs.source import File, Source

Location = str | os.PathLike[str] | File


def find_sources(locations: Iterable[Location], encoding: str | None) -> list[Source]:
    return [source for location in locations for source in _expand(location, encoding)]


def _expand(location: Location, encoding: str | None) -> Iterator[Source]:
    if isinstance(location, File):
        yield Source(location, encoding)
        return
    name = os.fspath(location)
    path = os.path.expanduser(name)
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError('"-" reads standard input, but nothing is piped in.')
        yield spool(sys.stdin.buffer, "standard input", encoding)
    elif os.path.isfile(path):
        yield Source(File(path), encoding)
    elif os.path.isdir(path):
        files = sorted(_files_under(path), key=_natural_order)
        if not files:
            raise InputError(f"{name}: the folder holds no files.")
        yield from (Source(File(file), encoding, named=False) for file in files)
    elif os.path.exists(path):  # a pipe, which can be read only once
        with open(path, "rb") as pipe:
            yield spool(pipe, name, encoding)
    elif matches := sorted(glob.glob(path, recursive=True), key=_natural_order):
        # `logs/**` matches folders as well as the files in them, which must not come twice.
        files = [match for match in matches if os.path.isfile(match)]
        for match in files or filter(os.path.isdir, matches):
            yield from _expand(match, encoding)
    elif re.search(r"[*?\[]", name):
        raise InputError(f"{name}: no file matches this pattern.")
    else:
        raise InputError(f"{name}: no such file or folder.")


def _files_under(folder: str) -> Iterator[str]:
    """Hidden files and markers, such as Spark's `_SUCCESS`, are no part of a log."""
    for entry in os.scandir(folder):
        if entry.name.startswith((".", "_")):
            continue
        if entry.is_dir(follow_symlinks=False):
            yield from _files_under(entry.path)
        elif entry.is_file():
            yield entry.path


def _natural_order(path: str) -> list[int | str]:
    """day2 comes before day10."""
    parts = re.split(r"(\d+)", path)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def spool(stream: BinaryIO, name: str, encoding: str | None = None) -> Source:
    """Copy a stream to a file, which lasts as long as the source does."""
    handle, path = tempfile.mkstemp(prefix="armchair-")
    source = Source(File(path, name), encoding)
    remove = weakref.finalize(source, Path(path).unlink, missing_ok=True)
    try:
        with open(handle, "wb") as file:
            shutil.copyfileobj(stream, file, 1 << 20)
    except BaseException:
        remove()
        raise
    return source
