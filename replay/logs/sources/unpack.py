"""A file's bytes, unpacked if they are gzip, zstd, xz or bzip2."""

import bz2
import io
import lzma
import re
from typing import Any, BinaryIO

from isal import isal_zlib

from bandits.errors import InputError

_GZIP = b"\x1f\x8b"
_ZSTD = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")  # the second starts the output of pzstd
_XZ, _BZIP2 = b"\xfd7zXZ\0", re.compile(rb"BZh[1-9]1AY")


class Unpacked(io.RawIOBase):
    """Reads straight into the caller's buffer, and says so when the file is cut off or damaged."""

    def __init__(self, file: BinaryIO, name: str, max_bytes: int | None) -> None:
        self._name = name
        self._max_bytes = max_bytes
        self._count = 0
        magic = file.read(8)
        file.seek(0)
        self.packing = ""
        self._stream: Any = file
        if magic.startswith(_GZIP):
            # The class behind `igzip.open`, without the layers that copy every byte twice.
            self.packing, self._stream = "gzip", isal_zlib._GzipReader(file, 1 << 18)
        elif magic.startswith(_ZSTD):
            self.packing, self._stream = "zstd", _Zstd(file)
        elif magic.startswith(_XZ):
            self.packing, self._stream = "xz", lzma.LZMAFile(file)  # noqa: SIM115
        elif _BZIP2.match(magic):
            self.packing, self._stream = "bzip2", bz2.BZ2File(file)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count: int = self._stream.readinto(buffer)
        except EOFError:
            raise InputError(
                f"{self._name}: the {self.packing} file is cut off before its end. "
                "Download or copy it again."
            ) from None
        except (OSError, lzma.LZMAError, isal_zlib.error) as error:  # type: ignore[misc]
            if not self.packing:
                raise
            raise InputError(
                f"{self._name}: the {self.packing} data is damaged ({error}). "
                "Download or copy it again."
            ) from None
        self._count += count
        if self._max_bytes is not None and self._count > self._max_bytes:
            raise too_large(self._name, self._max_bytes)
        return count


def too_large(name: str, max_bytes: int) -> InputError:
    return InputError(
        f"{name}: unpacked, the file is larger than the limit of {max_bytes:,} bytes. "
        "Split it. An archive can be unpacked first, and a service's limit raised."
    )


class _Zstd:
    """The library takes a cut-off file for a whole one, so at the end this walks its frames."""

    def __init__(self, file: BinaryIO) -> None:
        import zstandard

        self._error = zstandard.ZstdError
        self._header_size = zstandard.frame_header_size
        decompressor = zstandard.ZstdDecompressor(max_window_size=1 << 27)
        self._reader = decompressor.stream_reader(file, read_across_frames=True, closefd=False)
        self._file = file

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._reader.readinto(buffer)
            if count == 0:
                self._check_whole()
        except self._error as error:
            raise OSError(str(error)) from None
        return count

    def _check_whole(self) -> None:
        size = self._file.seek(0, io.SEEK_END)
        at = 0
        while at < size:
            magic = self._bytes_at(at, 5)
            if not magic.startswith(_ZSTD[0]):  # a skippable frame states its length
                at += 8 + int.from_bytes(self._bytes_at(at + 4, 4), "little")
                continue
            at += self._header_size(magic)
            last = False
            while not last:
                header = int.from_bytes(self._bytes_at(at, 3), "little")
                last, is_run, length = bool(header & 1), (header >> 1) & 3 == 1, header >> 3
                at += 3 + (1 if is_run else length)
            at += magic[4] & 4  # the checksum
        if at > size:
            raise EOFError
        self._file.seek(size)

    def _bytes_at(self, at: int, count: int) -> bytes:
        self._file.seek(at)
        found = self._file.read(count)
        if len(found) < count:
            raise EOFError
        return found
