"""Paths, folders, globs and standard input, turned into a list of files."""

import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from bandits.errors import InputError
from replay.logs.sources.data_frames import FrameSource, is_frame
from replay.logs.sources.file import File
from replay.logs.sources.source import Source, partitions_in, temporary_copy


def find_sources(locations: Iterable[object], encoding: str | None) -> list[Source]:
    found = [source for location in locations for source in _expand(location, encoding)]
    # A folder that holds every file that was named is where the log is, and no column of it.
    named = [source for source in found if not source.in_folder]
    for folder in {each for source in named[1:] for each in source.path.absolute().parents}:
        if (folder / "_delta_log").is_dir():
            raise InputError(
                f"{folder} is a Delta table, which keeps deleted files too. Name its folder."
            )
    for name, value in list(named[0].partitions.items()) if named else ():
        if all(source.partitions.get(name) == value for source in found):
            for source in named:
                del source.partitions[name]
    return found


def _expand(location: object, encoding: str | None) -> Iterator[Source]:
    if isinstance(location, Source):
        yield location
        return
    if isinstance(location, File):
        yield Source(location, encoding)
        return
    if is_frame(location):
        yield FrameSource(location, "the frame")
        return
    if not isinstance(location, (str, os.PathLike)):
        raise InputError(
            f"Expected paths, or a Polars or pandas frame, found {type(location).__name__}."
        )
    name = os.fspath(location)
    path = os.path.expanduser(name)
    if name.startswith("s3://") or os.path.isdir(os.path.join(path, "_delta_log")):
        from replay.logs.sources import stores

        yield from stores.on_s3(name) if name.startswith("s3://") else [stores.delta_table(path)]
    elif name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError('"-" reads standard input, but nothing is piped in.')
        yield _spooled(sys.stdin.buffer, "standard input", encoding)
    elif os.path.isfile(path):
        yield _found(path, encoding)
    elif os.path.isdir(path):
        files = sorted(_files_under(path), key=natural_order)
        if not files:
            raise InputError(f"{name}: the folder holds no files.")
        yield from (_found(file, encoding, folder=path) for file in files)
    elif os.path.exists(path):  # a pipe, which can be read only once
        with open(path, "rb") as pipe:
            yield _spooled(pipe, name, encoding)
    elif matches := sorted(glob.glob(path, recursive=True), key=natural_order):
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
        if os.path.isdir(os.path.join(entry.path, "_delta_log")):
            raise InputError(f"{entry.path} is a Delta table. Name its folder by itself.")
        if entry.is_dir(follow_symlinks=False):
            yield from _files_under(entry.path)
        elif entry.is_file():
            yield entry.path


def natural_order(path: str) -> list[int | str]:
    """day2 comes before day10."""
    parts = re.split(r"(\d+)", path)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _found(path: str, encoding: str | None, folder: str | None = None) -> Source:
    source = Source(File(path), encoding)
    source.alone, source.in_folder = False, folder is not None
    source.partitions = partitions_in(os.path.relpath(path, folder or "/").split(os.sep)[:-1])
    return source


def _spooled(stream: BinaryIO, name: str, encoding: str | None) -> Source:
    source = Source(File("", name), encoding)
    source.path = source.stored = temporary_copy(stream, source)
    return source
