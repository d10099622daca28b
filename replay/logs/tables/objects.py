"""A look at lines of JSON, to tell formats apart and to find their keys."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import Any

from replay.logs.reading import BadRecord
from replay.logs.source import Source
from replay.logs.tables.values import from_json


def objects_in(lines: Iterable[str]) -> Iterator[dict[str, Any]]:
    """The lines that are JSON objects. The others are reported when the log is read."""
    for line in lines:
        if line.lstrip().startswith("{"):
            with contextlib.suppress(BadRecord):
                yield from_json(line)


def looks_like_json(source: Source) -> bool:
    lines = source.first_lines
    if lines and re.match(r'\[?\s*\{\s*("|$)|\[$', lines[0]):
        return True
    return 2 * sum(1 for _ in objects_in(lines)) >= max(len(lines), 1)
