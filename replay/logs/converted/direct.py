"""A converted file's rows, read without Polars, whose import and threads would slow a replay.

It knows only the Parquet that `convert` writes, and leaves any other to Polars.
Numbers in brackets are fields in Apache Parquet's parquet.thrift.
"""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from zstandard import ZstdError

from replay.logs.converted.pages import DTYPES, read_column
from replay.logs.converted.rows import Rows
from replay.logs.converted.summary import BATCH_COLUMN
from replay.logs.converted.thrift import Cursor, Struct

UNREADABLE = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RecursionError,
    OverflowError,
    OSError,
    ZstdError,
)
_OPTIONAL, _ZSTD = 1, 6
_MOST_ROWS, _MOST_BYTES = 1 << 20, 1 << 28  # in one column of a row group


class _Chunk(NamedTuple):
    """One column of one row group."""

    dtype: str
    rows: int
    start: int
    stored: int
    unpacked: int


def footer_of(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(-8, os.SEEK_END)
        length, magic = int.from_bytes(file.read(4), "little"), file.read(4)
        if magic != b"PAR1":
            raise ValueError("no footer")
        file.seek(-8 - length, os.SEEK_END)
        return file.read(length)


class Direct:
    """Anything that it cannot read raises one of `UNREADABLE`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        footer = Cursor(footer_of(path)).struct()
        fields = footer[2][1:]
        if any(field[3] != _OPTIONAL or 5 in field for field in fields):
            raise ValueError("not flat columns that may be null")
        self.columns: list[str] = [field[4].decode() for field in fields]
        self.notes = {pair[1].decode(): pair[2].decode() for pair in footer[5]}
        self._groups = [
            {name: _chunk(chunk[3]) for name, chunk in zip(self.columns, group[1], strict=True)}
            for group in footer[4]
        ]

    def rows(self, numbers: Sequence[str]) -> Iterator[Rows]:
        with self._path.open("rb") as file:
            for group in self._groups:
                present, values = {}, {}
                for name in (*numbers, BATCH_COLUMN):
                    dtype, rows, start, stored, unpacked = group[name]
                    if (dtype == "O") != (name == BATCH_COLUMN) or rows != group["event"].rows:
                        raise ValueError("another kind of column")
                    file.seek(start)
                    present[name], values[name] = read_column(
                        file.read(stored), dtype, rows, unpacked
                    )
                if not all(present[name].all() for name in numbers):
                    raise ValueError("a number is missing")
                places = present[BATCH_COLUMN].nonzero()[0].tolist()
                batches = dict(zip(places, values.pop(BATCH_COLUMN), strict=True))
                yield Rows(values, batches)


def _chunk(stated: Struct) -> _Chunk:
    start = stated.get(11) or stated[9]  # of the dictionary, if there is one
    chunk = _Chunk(DTYPES[stated[1]], stated[5], start, stated[7], stated[6])
    sizes_fit = 0 <= chunk.stored <= _MOST_BYTES and chunk.unpacked <= _MOST_BYTES
    if stated[4] != _ZSTD or not sizes_fit or not 0 < chunk.rows <= _MOST_ROWS:
        raise ValueError("another codec, or too large a row group")
    return chunk
