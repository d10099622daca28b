"""One JSON array of objects, rewritten with an object on each line."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any

from bandits.errors import InputError
from replay.logs.limits import MAX_LINE_BYTES
from replay.logs.literals import from_json
from replay.logs.reading import BadRecord
from replay.logs.sources.source import Source

_BETWEEN = re.compile(r"[\s,\ufeff]*")


def is_spread(start: bytes) -> bool:
    """Whether it is one array of objects, or objects that each take several lines."""
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if not re.match(rb"\[\s*\{|\{[ \r]*\n", text):
        return False
    first, _, rest = text.partition(b"\n")
    try:
        from_json(first)
    except BadRecord:
        return True
    return not rest.strip()  # Else it is JSON Lines that starts with one of Personalizer's lists.


def one_to_a_line(source: Source) -> Iterator[bytes]:
    decoder, count = json.JSONDecoder(), 0
    with source.text() as (raw, _):
        stream = io.TextIOWrapper(io.BufferedReader(raw), "utf-8", "surrogateescape")
        text, at, is_open = "", 0, False
        while True:
            at = _BETWEEN.match(text, at).end()  # type: ignore[union-attr]
            if text[at : at + 1] == ("]" if is_open else "["):
                at, is_open = at + 1, not is_open
                continue
            try:
                end = decoder.raw_decode(text, at)[1]
            except (ValueError, RecursionError) as error:
                if len(text) - at <= MAX_LINE_BYTES and (more := stream.read(1 << 20)):
                    text, at = text[at:] + more, 0
                    continue
                if at == len(text) and not is_open:
                    return
                raise _bad_item(source, count + 1, error) from None
            line = text[at:end].replace("\n", " ")
            at, count = end, count + 1
            yield line.encode(errors="surrogateescape") + b"\n"


def _bad_item(source: Source, number: int, error: Any) -> InputError:
    return InputError(
        f"{source.name}, item {number}: the JSON is cut off, not valid or past the limit of "
        f"{MAX_LINE_BYTES >> 20} MB an item ({getattr(error, 'msg', 'too deep')}). Write it again."
    )
