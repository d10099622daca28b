"""One file of a log, and its text in blocks of whole lines."""

import io
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote

import numpy as np

from bandits.arrays import Bytes
from bandits.errors import InputError
from replay.logs.limits import MAX_LINE_BYTES
from replay.logs.sources.file import File
from replay.logs.sources.text import Warn, as_utf8, mend
from replay.logs.sources.unpack import Unpacked

BLOCK_BYTES = 4 << 20
HEAD_BYTES = 1 << 18
_SHORT_LINE = 256
PADDING = 64  # bytes after a block that a kernel may load


class Source:
    frame: Any = None  # where Polars holds the log or finds it by itself
    label: str | None = None  # the format to report, where the file was turned into another
    notes: Sequence[str] = ()  # warnings from opening it
    _unit = "line"
    _outer: "Source | None" = None  # kept, since `stored` may be its temporary file

    def __init__(self, file: File, encoding: str | None = None) -> None:
        self.path = Path(file.path)
        self.stored = self.path if file.path else None  # the user's file, which may be an archive
        self.name = file.name or str(file.path)
        self.max_bytes = file.max_bytes
        self.encoding = encoding
        self.alone = True  # whether the files beside it are out of bounds
        self.in_folder = False  # whether it was found in a folder, rather than named
        self.partitions: dict[str, str | None] = {}  # from folders with names such as country=FR

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    @cached_property
    def is_parquet(self) -> bool:
        return self.start.startswith(b"PAR1\x15")

    @cached_property
    def unpacked_path(self) -> Path:
        """For formats that need to seek: the file itself, or a copy if it is packed."""
        with self.unpacked() as (stream, _):
            return temporary_copy(stream, self) if stream.packing else self.path

    def holding(
        self, content: Any, name: str | None = None, label: str | None = None, unit: str = "line"
    ) -> "Source":
        """A log from inside this one, given as a stream or as pieces of bytes."""
        inner = Source(File("", name or self.name, self.max_bytes), self.encoding)
        inner.path, inner.stored = temporary_copy(content, inner), self.stored
        inner.in_folder, inner.partitions = self.in_folder, self.partitions
        inner.label, inner._unit, inner._outer = label, unit, self
        return inner

    def release(self) -> None:
        """Forget the file's start, so that a log of many files takes no more memory than one."""
        for cached in ("head", "first_lines", "start"):
            vars(self).pop(cached, None)

    @property
    def unit(self) -> str:
        return "row" if self.is_parquet or self.frame is not None else self._unit

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"

    @cached_property
    def head(self) -> str:
        """The first whole lines, some 256 KB of them. It is empty for a Parquet file."""
        head = ""
        if not self.is_parquet and self.frame is None:
            for block, _ in self.blocks(lambda message, topic: None, HEAD_BYTES):
                head += str(block.data, "utf-8")
                if len(head) > MAX_LINE_BYTES or head.strip().count("\n") >= 2:
                    break
        return head

    @cached_property
    def first_lines(self) -> list[str]:
        """Up to 50 lines from the start, stripped, and without the blank ones."""
        return [line for line in map(str.strip, self.head.split("\n")) if line][:50]

    @property
    def scale(self) -> int:
        """For `blocks`. Long lines need larger blocks, since each block has a cost of its own."""
        return min(max(len(self.head) // (self.head.count("\n") + 1) // _SHORT_LINE, 1), 4)

    def blocks(
        self, warn: Warn, size: int | None = None, scale: int = 1
    ) -> Iterator[tuple[Bytes, int]]:
        """Blocks of whole lines, each with the number of stored bytes that it took."""
        with self.text() as (text, file):
            before = 0
            for block in self._whole_lines(text, size or scale * BLOCK_BYTES):
                if block.max() > 127:
                    block = padded(mend(block.tobytes(), self.name, warn))
                yield block, file.tell() - before
                before = file.tell()

    @contextmanager
    def unpacked(self) -> Iterator[tuple[Unpacked, BinaryIO]]:
        try:
            file = self.path.open("rb", buffering=0)
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror}.") from None
        with file:
            yield Unpacked(file, self.name, self.max_bytes), file

    @cached_property
    def start(self) -> bytes:
        with self.unpacked() as (stream, _):
            return io.BufferedReader(stream).read(1 << 16)

    @contextmanager
    def text(self) -> Iterator[tuple[io.RawIOBase, BinaryIO]]:
        with self.unpacked() as (stream, file):
            yield as_utf8(stream, self.start, self.encoding, self.name), file

    def _whole_lines(self, text: io.RawIOBase, size: int) -> Iterator[Bytes]:
        buffer = bytearray(size + size // 16 + PADDING)  # with room for the line carried over
        filled = passed = 0
        while True:
            if filled + size + PADDING > len(buffer):
                buffer = buffer[:filled] + bytes(size + filled + PADDING)
            carried, goal = filled, filled + size
            while filled < goal and (count := text.readinto(memoryview(buffer)[filled:goal])):
                filled += count
            ended = filled < goal
            if ended and filled and buffer[filled - 1] != ord("\n"):
                buffer[filled] = ord("\n")
                filled += 1
            self._check_lengths(buffer, filled, passed)
            if end := buffer.rfind(b"\n", carried, filled) + 1:
                yield np.frombuffer(buffer, np.uint8, end)
                buffer[: filled - end] = buffer[end:filled]
                filled -= end
                passed += end
            if ended:
                return

    def _check_lengths(self, buffer: bytearray, filled: int, passed: int) -> None:
        start = 0
        while filled - start > MAX_LINE_BYTES:
            end = buffer.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
            if end < 0:
                raise InputError(
                    f"{self.name}, line {self._line_at(passed + start)}: the line is longer than "
                    f"the limit of {MAX_LINE_BYTES >> 20} MB. A log has one event to a line."
                )
            start = end + 1

    def _line_at(self, offset: int) -> int:
        """Count lines only when a message needs it, which spares every other read the scan."""
        line = 1
        with self.text() as (text, _):
            while offset and (chunk := text.read(min(offset, BLOCK_BYTES))):
                line += chunk.count(b"\n")
                offset -= len(chunk)
        return line


def partitions_in(folders: Sequence[str]) -> dict[str, str | None]:
    """
    >>> partitions_in(["logs", "city=S%C3%A3o Paulo", "day=__HIVE_DEFAULT_PARTITION__"])
    {'city': 'São Paulo', 'day': None}
    """
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder[1:])
    return {name: None if value == "__HIVE_DEFAULT_PARTITION__" else value for name, value in pairs}


def temporary_copy(stream: Any, owner: object) -> Path:
    """Copy a stream to a file, which lasts as long as its owner."""
    handle, name = tempfile.mkstemp(prefix="armchair-")
    remove = weakref.finalize(owner, Path(name).unlink, missing_ok=True)
    try:
        with open(handle, "wb") as file:
            pieces = iter(lambda: stream.read(1 << 20), b"") if hasattr(stream, "read") else stream
            file.writelines(pieces)
    except BaseException:
        remove()
        raise
    return Path(name)


def padded(text: bytes) -> Bytes:
    """The text as a block that kernels can take."""
    return np.frombuffer(bytearray(text) + bytes(PADDING), np.uint8, len(text))


def line_length(text: Bytes) -> int:
    """The length of a block's first line, with its line feed."""
    size = 1 << 10
    while not (ends := text[:size] == ord("\n")).any():
        size *= 8
    return int(ends.argmax()) + 1
