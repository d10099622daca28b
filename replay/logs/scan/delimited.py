"""The tokenizer of CSV and its kin."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Bytes, Flags, Indices
from bandits.jit import bare_kernel, inline
from replay.logs.limits import MAX_LINE_BYTES
from replay.logs.scan.floats import ZERO, is_digit, read_flag, read_number
from replay.logs.scan.tokens import (
    ABSENT,
    ENOUGH_TOKENS,
    MAX_ROWS,
    NUMBER,
    Scanned,
    Tokens,
    put,
    token_of,
)
from replay.logs.scan.words import (
    LINE_FEED,
    QUOTE,
    RETURN,
    SPACE,
    TAB,
    byte_at,
    find,
    line_end,
    same,
    word_at,
)

UNUSED, AS_TEXT, AS_NUMBER = range(3)  # how a column serves as context
UNCLOSED = -1  # a fault; any other is the number of fields that the row has
_NEEDS_MORE = -2
_PAIRS = np.uint64(0x0001000100010001)


class Layout(NamedTuple):
    """The table's shape, and what to keep of each column.

    A number in column c is a cell with token c. A text is a token whose owner is 2c, or 2c + 1 if
    it was quoted.
    """

    separator: int
    point: int
    header: Bytes  # a line that repeats it, as in files joined by `cat`, is passed over
    least_fields: int
    context: Indices
    captures: Indices  # the column's place among the captured ones, or -1
    numeric: Flags  # whether to capture a number as such
    quick: Indices  # how many columns from this one on are neither captured nor text
    booleans: bool  # whether `true` is the number 1, rather than nothing


@bare_kernel
def scan(
    text: Bytes, at: int, line: int, last: bool, layout: Layout, tokens: Tokens, out: Scanned
) -> tuple[int, int, int]:
    """Read rows from `at`. Return their count, and the offset and line at which to go on.

    Unless the text is the file's `last`, stop before a row whose quote is still open at its end.
    """
    width = len(layout.context)
    if tokens.used[0] == 0:
        tokens.used[0] = width
        tokens.starts[: width + 1] = 0
    row = 0
    while at < len(text) and row < MAX_ROWS and tokens.used[0] < width + ENOUGH_TOKENS:
        start = at
        after, lines, fault, filled = at, 1, 0, False
        if not _is_header(text, at, layout.header):
            after, lines, fault, filled = _read_row(text, at, layout, tokens, out, row)
        if fault == _NEEDS_MORE and not last:
            break
        # A bad row costs its first line alone, since a stray quote may have swallowed the others.
        rereads = filled and fault != 0 and (fault < 0 or lines > 1)
        if rereads or after == start:
            after, lines = line_end(text, start) + 1, 1
        if fault:
            out.cell_starts[row + 1] = out.cell_starts[row]
            out.captured_tokens[row] = ABSENT
        if filled:
            out.lines[row], out.offsets[row], out.faults[row] = line, start, max(fault, UNCLOSED)
            row += 1
        at, line = after, line + lines
        if rereads:  # `tokens` has room for each byte only once
            break
    return row, at, line


@inline
def _is_header(text: Bytes, at: int, header: Bytes) -> bool:
    end = at + len(header)
    if end >= len(text) or not same(text, at, header, 0, len(header)):
        return False
    return bool(byte_at(text, end) == LINE_FEED or byte_at(text, end) == RETURN)


@inline
def _read_row(
    text: Bytes, at: int, layout: Layout, tokens: Tokens, out: Scanned, row: int
) -> tuple[int, int, int, bool]:
    """Return the row's end, its lines, its fault, and whether it holds anything."""
    width = len(layout.context)
    reach = at + MAX_LINE_BYTES
    cell = out.cell_starts[row]
    column, lines = 0, 1
    filled = overfull = False
    while True:
        if column < width and layout.quick[column]:
            at, column, cell, any_flags = _read_flags(text, at, column, layout, out, cell)
            filled |= any_flags
        start, end, at, quoted, breaks = _read_field(text, at, reach, layout.separator)
        if at < 0:
            return at, 1, at, True
        lines += breaks
        filled |= end > start
        if column >= width:
            overfull |= end > start
        elif layout.context[column] != UNUSED or layout.captures[column] >= 0:
            cell = _keep(text, start, end, quoted, column, layout, tokens, out, row, cell)
        column += 1
        at += 1
        if byte_at(text, at - 1) == LINE_FEED:
            out.cell_starts[row + 1] = cell
            return at, lines, column if overfull or column < layout.least_fields else 0, filled


@inline
def _read_flags(
    text: Bytes, at: int, column: int, layout: Layout, out: Scanned, cell: int
) -> tuple[int, int, int, bool]:
    """Read fields that are empty or hold a flag, which are most of a wide log.

    Return the next field's start and column, the next free cell, and whether any was not empty.
    """
    last, filled = column + layout.quick[column], False
    while column + 4 <= last and _four_digits(text, at, layout.separator):
        for place in range(4):
            digit = byte_at(text, at + 2 * place) - ZERO
            put(out, cell, column + place, digit)
            cell += (digit != 0) & (layout.context[np.uint64(column + place)] == AS_NUMBER)
        at, column, filled = at + 8, column + 4, True
    while column < last:
        start = at + 1 if byte_at(text, at) == QUOTE else at
        value, end = read_flag(text, start, layout.point, True)
        after = end + start - at
        if byte_at(text, after) != layout.separator or (start > at and byte_at(text, end) != QUOTE):
            break
        kept = layout.booleans | is_digit(byte_at(text, start))
        put(out, cell, column, value)
        cell += (value != 0) & kept & (layout.context[np.uint64(column)] == AS_NUMBER)
        at, column, filled = after + 1, column + 1, filled | (end > start)
    return at, column, cell, filled


@inline
def _four_digits(text: Bytes, at: int, separator: int) -> bool:
    """Whether the next eight bytes are four digits, each followed by the separator."""
    rest = word_at(text, at) ^ (_PAIRS * np.uint64(ZERO + (separator << 8)))
    # What is left of a digit stays below 16 when 6 is added, and nothing is left of a separator.
    return not (rest | (rest + _PAIRS * np.uint64(6))) & (_PAIRS * np.uint64(0xFFF0))


@inline
def _is_blank(byte: int, separator: int) -> bool:
    return byte != separator and (byte == SPACE or byte == RETURN or byte == TAB)  # noqa: SIM109


@inline
def _read_field(
    text: Bytes, at: int, reach: int, separator: int
) -> tuple[int, int, int, bool, int]:
    """Return the content's start and end, the field's end or a fault, `quoted`, and line breaks."""
    while _is_blank(byte_at(text, at), separator):
        at += 1
    if byte_at(text, at) == QUOTE:
        close, breaks = at + 1, 0
        while True:
            close = find(text, close, QUOTE, QUOTE)
            if byte_at(text, close) == LINE_FEED:
                close, breaks = close + 1, breaks + 1
                if close > reach or close == len(text):
                    return 0, 0, UNCLOSED if close > reach else _NEEDS_MORE, True, 0
            elif byte_at(text, close + 1) == QUOTE:
                close += 2
            else:
                break
        after = close + 1
        while _is_blank(byte_at(text, after), separator):
            after += 1
        if byte_at(text, after) == separator or byte_at(text, after) == LINE_FEED:
            return at + 1, close, after, True, breaks
        if breaks:
            return 0, 0, UNCLOSED, True, 0
        # Text goes on after the quotes, as in `"Best" offer`, so they are part of it.
    end = after = find(text, at, separator, separator)
    while end > at and _is_blank(byte_at(text, end - 1), separator):
        end -= 1
    return at, end, after, False, 0


@inline
def _keep(
    text: Bytes,
    start: int,
    end: int,
    quoted: bool,
    column: int,
    layout: Layout,
    tokens: Tokens,
    out: Scanned,
    row: int,
    cell: int,
) -> int:
    """Store one field, and return the next free cell."""
    use, capture = layout.context[column], layout.captures[column]
    number, token = np.nan, ABSENT
    if end > start:
        if use == AS_NUMBER or layout.numeric[column]:
            number, stop = read_number(text, start, layout.point)
            if stop != end:
                number = np.nan
        if np.isnan(number) or use == AS_TEXT or (capture >= 0 and not layout.numeric[column]):
            token = token_of(tokens, 2 * column + quoted, text, start, end)
        if use == AS_NUMBER and not np.isnan(number):
            put(out, cell, column, number)
            cell += number != 0
        elif use != UNUSED:
            put(out, cell, token, 1.0)
            cell += 1
    if capture >= 0:
        out.captured_tokens[row, capture] = NUMBER if token == ABSENT and end > start else token
        out.captured_numbers[row, capture] = number
    return cell
