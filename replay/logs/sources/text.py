"""Text in any encoding, with any line ending, turned into UTF-8."""

import codecs
import io
import re
from collections.abc import Callable
from typing import Any

from bandits.errors import InputError

Warn = Callable[[str, str], None]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_STRAY = re.compile("[\udc80-\udcff]")  # how Python holds a byte that is not UTF-8


def encoding_of(start: bytes, stated: str | None) -> str:
    """The encoding that the file marks, or else the one that the user states, or else UTF-8."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte.
    even, odd = start[0:256:2], start[1:256:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 8:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 8:
        return "utf-16-be"
    return stated or "utf-8"


def as_utf8(stream: io.RawIOBase, start: bytes, stated: str | None, name: str) -> io.RawIOBase:
    """The stream itself, where it needs no change. `start` is a copy of its first bytes."""
    encoding = encoding_of(start, stated)
    returns_only = start.count(b"\r") > 2 * start.count(b"\n")
    if encoding == "utf-8" and not returns_only:
        return stream
    return _Recoded(stream, encoding, name)


class _Recoded(io.RawIOBase):
    def __init__(self, stream: io.RawIOBase, encoding: str, name: str) -> None:
        # Bytes that are not UTF-8 pass through, for `mend` to deal with.
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        self._text = io.TextIOWrapper(io.BufferedReader(stream), encoding, errors)
        self._name = name
        self._rest = b""

    def readinto(self, buffer: Any) -> int:
        try:
            ready = self._rest or self._text.read(1 << 18).encode(errors="surrogateescape")
        except UnicodeError:
            raise InputError(
                f"{self._name}: the text is cut off, or is not {self._text.encoding}. "
                "Save it as UTF-8, or name its encoding with --encoding."
            ) from None
        count = min(len(buffer), len(ready))
        buffer[:count], self._rest = ready[:count], ready[count:]
        return count


def mend(lines: bytes, name: str, warn: Warn) -> bytes:
    """Drop byte-order marks, which files joined by `cat` hold midway, and recode legacy bytes."""
    lines = lines.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
    try:
        lines.decode()
    except UnicodeDecodeError:
        warn(
            f"{name} is not UTF-8, and was read as Windows-1252. If names with accents or in "
            "other scripts look wrong, name its code page with --encoding.",
            "encoding",
        )
        return _STRAY.sub(_from_legacy, lines.decode(errors="surrogateescape")).encode()
    return lines


def _from_legacy(stray: re.Match[str]) -> str:
    """Windows-1252 leaves five bytes undefined. They keep their code, so that ids stay distinct."""
    byte = ord(stray[0]) - 0xDC00
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte)
