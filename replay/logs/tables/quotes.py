"""Rows of a CSV file that two stray quotes have joined into one."""

import csv
import re

import numpy as np

from bandits.arrays import Bytes, Offsets
from replay.logs.tables.dialect import Dialect


def swallowed_rows(
    text: Bytes, offsets: Offsets, lines: Offsets, dialect: Dialect
) -> tuple[int, int] | None:
    """The first and last line of the first row whose lines each look like a whole row.

    `offsets` and `lines` say where each row starts, and then where the last one ends.
    """
    mark = re.escape(dialect.separator)
    whole_field = re.compile(f'(?<![^{mark}]) *"(?:[^"]|"")*" *(?![^{mark}])')
    for row in np.flatnonzero(np.diff(lines) > 1).tolist():
        span = text[offsets[row] : offsets[row + 1]].tobytes()
        if b'"' not in span:
            continue
        parts = span.decode().replace("\r", "").split("\n")[:-1]
        parts = parts[: _lines_in_row(parts, dialect.separator)]
        widths = (whole_field.sub("", part).count(dialect.separator) + 1 for part in parts if part)
        if len(parts) > 1 and all(width == len(dialect.names) for width in widths):
            return int(lines[row]), int(lines[row]) + len(parts) - 1
    return None


def _lines_in_row(lines: list[str], separator: str) -> int:
    """Empty rows or a repeated header may follow it."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        next(reader)
    except csv.Error:  # a field too long for this module
        return len(lines)
    return reader.line_num
