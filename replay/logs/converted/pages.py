"""The pages of one Parquet column, in the encodings that `convert` writes.

Numbers in brackets are the fields of `PageHeader` in Apache Parquet's parquet.thrift.
"""

from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from bandits.arrays import Flags
from replay.logs.converted.thrift import Cursor

DTYPES = {2: "<i8", 5: "<f8", 6: "O"}  # by physical type; the last holds bytes
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_PLAIN, _RUNS, _FROM_DICTIONARY = 0, 3, 8


class OtherEncoding(ValueError):
    """The pages may be sound, but `convert` does not write their kind."""


def read_column(stored: bytes, dtype: str, rows: int, size: int) -> tuple[Flags, NDArray[Any]]:
    """Which rows are not null, and their values. `size` is the most that the pages unpack to."""
    pages, dictionary = Cursor(stored), np.empty(0, dtype)
    present, values = list[Flags](), list[NDArray[Any]]()
    while rows:
        header = pages.struct()
        size -= header[2]
        if size < 0:
            raise ValueError("more than the footer says")
        is_dictionary = header[1] == _DICTIONARY_PAGE and header[7][2] == _PLAIN
        if not (is_dictionary or (header[1] == _DATA_PAGE and header[5][3] == _RUNS)):
            raise OtherEncoding
        page = Cursor(_unpacked(pages.take(header[3]), header[2]))
        if is_dictionary:
            dictionary = _plain(page, dtype, header[7][1])
            continue
        count, encoding = header[5][1], header[5][2]
        if not 0 <= count <= rows:
            raise ValueError("more rows than the footer says")
        rows -= count
        present.append(_runs(Cursor(page.take(_length(page))), 1, count) == 1)
        count = int(np.count_nonzero(present[-1]))
        if encoding == _PLAIN or not count:
            values.append(_plain(page, dtype, count))
        elif encoding == _FROM_DICTIONARY:
            values.append(dictionary[_runs(page, page.byte(), count)])
        else:
            raise OtherEncoding
    return np.concatenate(present), np.concatenate(values)


def _unpacked(packed: memoryview, size: int) -> bytes:
    # As a stream, since `decompress` would allocate whatever size the frame claims.
    return zstandard.ZstdDecompressor().stream_reader(packed).read(max(size, 0))


def _length(page: Cursor) -> int:
    return int.from_bytes(page.take(4), "little")


def _plain(page: Cursor, dtype: str, count: int) -> NDArray[Any]:
    if dtype != "O":
        return np.frombuffer(page.take(8 * count), dtype)
    return np.array([bytes(page.take(_length(page))) for _ in range(count)], dtype)


def _runs(page: Cursor, bits: int, count: int) -> NDArray[np.uint32]:
    """Whole numbers of so many bits, stored as runs of one value and as packed groups of eight."""
    if bits > 32:
        raise ValueError("too wide a number")
    numbers, done = np.empty(count, np.uint32), 0
    while done < count:
        length, is_packed = divmod(page.varint(), 2)
        run = numbers[done : done + min(8 * length if is_packed else length, count)]
        if is_packed:
            packed = np.frombuffer(page.take(min(length * bits, len(page.rest))), np.uint8)
            digits = np.unpackbits(packed, bitorder="little")[: len(run) * bits]
            run[:] = digits.reshape(len(run), bits) @ (1 << np.arange(bits))
        else:
            run[:] = int.from_bytes(page.take((bits + 7) // 8), "little")
        done += len(run)
    return numbers
