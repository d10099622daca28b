"""The files in a zip or tar archive, within limits on their size and number."""

import io
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO, Any

from bandits.errors import InputError
from replay.logs.limits import MAX_ARCHIVE_BYTES, MAX_MEMBERS, MAX_PACKING
from replay.logs.reading import quoted
from replay.logs.sources.source import Source, partitions_in
from replay.logs.sources.unpack import too_large

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError, ValueError)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def _limit(source: Source) -> int:
    packed = max(MAX_PACKING * source.size, 1 << 28)
    return min(source.max_bytes or MAX_ARCHIVE_BYTES, MAX_ARCHIVE_BYTES, packed)


def is_workbook(source: Source) -> bool:
    with zipfile.ZipFile(source.unpacked_path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _limit(source):
            raise too_large(source.name, _limit(source))
        return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())


def members(source: Source) -> Iterator[Source]:
    """Each goes to a temporary file of our own naming, whatever path the archive gives it."""
    unpacked = 0
    for count, (name, size, stream) in enumerate(_entries(source), 1):
        if (unpacked := unpacked + size) > _limit(source):
            raise too_large(source.name, _limit(source))
        if count > MAX_MEMBERS:
            raise InputError(f"{source.name} holds more than the limit of {MAX_MEMBERS:,} files.")
        parts = [part for part in PurePosixPath(name).parts if part not in ("..", "/")]
        if "_delta_log" in parts:
            raise InputError(f"{source.name} holds a Delta table. Unpack it, and name its folder.")
        if stream and not any(part.startswith((".", "_")) for part in parts):
            member = source.holding(stream, f"{source.name}/{quoted('/'.join(parts))[1:-1]}")
            member.in_folder, member.partitions = True, partitions_in(parts[:-1])
            member.max_bytes = source.max_bytes and source.max_bytes - unpacked + size
            yield member


def _entries(source: Source) -> Iterator[tuple[str, int, IO[bytes] | None]]:
    if source.start.startswith(ZIP):
        with zipfile.ZipFile(source.unpacked_path) as archive:
            for entry in archive.infolist():
                with archive.open(entry) as stream:
                    yield entry.filename, entry.file_size, None if entry.is_dir() else stream
        return
    with (
        source.unpacked() as (raw, _),
        tarfile.open(fileobj=io.BufferedReader(raw), mode="r|") as tar,
    ):
        for member in tar:  # Links are passed over.
            yield member.name, member.size, tar.extractfile(member) if member.isfile() else None
        # The module takes a header that is cut off or damaged for the blocks of zeros at the end.
        rest: Any = tar.fileobj
        if rest.tell() < tar.offset + tarfile.BLOCKSIZE or any(
            map(any, iter(lambda: rest.read(1 << 16), b""))
        ):
            raise tarfile.ReadError("it has no proper end")
