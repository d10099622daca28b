"""The tokenizer of CSV and its kin. docs/speed.md sets it beside Polars' own reader."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from bandits.arrays import Bytes, Flags, Indices
from bandits.jit import bare_kernel, inline
from replay.logs.limits import MAX_LINE_BYTES
from replay.logs.tokenizers.floats import ZERO, is_digit, read_field
from replay.logs.tokenizers.tokens import ENOUGH_TOKENS, Scanned, Tokens, clear, token_of
from replay.logs.tokenizers.words import (
    LINE_FEED,
    QUOTE,
    RETURN,
    SPACE,
    TAB,
    byte_at,
    find,
    line_end,
    plain_ends,
    same,
)

UNCLOSED = -1  # a fault; any other is the number of fields that the row has
_NEEDS_MORE = -2


class Layout(NamedTuple):
    """The table's shape, and what to keep of each column. A token's owner is 1 if it was quoted."""

    separator: int
    point: int
    header: Bytes  # a line that repeats it, as in files joined by `cat`, is passed over
    escape: int  # what comes before a quote inside quotes: another, or a backslash
    least_fields: int
    captures: Indices  # the column's place among the captured ones, or -1
    as_text: Flags  # whether a number needs a token too


@bare_kernel
def scan(
    text: Bytes, at: int, line: int, last: bool, layout: Layout, tokens: Tokens, out: Scanned
) -> tuple[int, int, int]:
    """Read rows from `at`. Return their count, and the offset and line at which to go on.

    Unless the text is the file's `last`, stop before a row whose quote is still open at its end.
    """
    token_of(tokens, 0, text, at, at)  # the first is NO_TEXT
    row = 0
    while at < len(text) and row < len(out.lines) and tokens.used[0] < ENOUGH_TOKENS:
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
            clear(out, row)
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
    width = len(layout.captures)
    reach = at + MAX_LINE_BYTES
    column, lines = 0, 1
    ends = origin = 0  # of the next fields that need no closer look, as bits from that offset
    filled = overfull = False
    while True:
        first_column = column
        if not ends:
            at, column = _read_digits(text, at, column, layout, out, row)
            ends, origin = plain_ends(text, at, layout.separator), at
        if ends:
            start, quoted, breaks = at, False, 0
            end = at = origin + int(trailing_zeros(ends))
            ends &= ends - 1
        else:
            start, end, at, quoted, breaks = _read_field(
                text, at, reach, layout.separator, layout.escape
            )
        if at < 0:
            return at, 1, at, True
        lines += breaks
        filled |= end > start or column > first_column
        if column >= width:
            overfull |= end > start
        elif layout.captures[np.uint64(column)] >= 0:
            capture = layout.captures[np.uint64(column)]
            number = read_field(text, start, end, layout.point)
            out.numbers[np.uint64(row), np.uint64(capture)] = number
            if end > start and (layout.as_text[np.uint64(column)] or np.isnan(number)):
                token = token_of(tokens, int(quoted), text, start, end)
                out.tokens[np.uint64(capture), np.uint64(row)] = token
        column += 1
        at += 1
        if byte_at(text, at - 1) == LINE_FEED:
            return at, lines, column if overfull or column < layout.least_fields else 0, filled


@inline
def _read_digits(
    text: Bytes, at: int, column: int, layout: Layout, out: Scanned, row: int
) -> tuple[int, int]:
    """Read fields of one digit, which are most of a wide log. Return the next start and column."""
    while column < len(layout.captures) and byte_at(text, at + 1) == layout.separator:
        byte, capture = byte_at(text, at), layout.captures[np.uint64(column)]
        if not is_digit(byte) or layout.as_text[np.uint64(column)]:
            break
        if capture >= 0:
            out.numbers[np.uint64(row), np.uint64(capture)] = byte - ZERO
        at, column = at + 2, column + 1
    return at, column


@inline
def _is_blank(byte: int, separator: int) -> bool:
    return byte != separator and (byte == SPACE or byte == RETURN or byte == TAB)  # noqa: SIM109


@inline
def _read_field(
    text: Bytes, at: int, reach: int, separator: int, escape: int
) -> tuple[int, int, int, bool, int]:
    """Return the content's start and end, the field's end or a fault, `quoted`, and line breaks."""
    while _is_blank(byte_at(text, at), separator) or byte_at(text, at) == SPACE:
        at += 1
    if byte_at(text, at) == QUOTE:
        close, breaks = at + 1, 0
        while True:
            close = find(text, close, QUOTE, escape)
            if byte_at(text, close) == LINE_FEED:
                close, breaks = close + 1, breaks + 1
                if close > reach or close == len(text):
                    return 0, 0, UNCLOSED if close > reach else _NEEDS_MORE, True, 0
            elif byte_at(text, close) != QUOTE:
                close += 1 + (byte_at(text, close + 1) != LINE_FEED)
            elif escape == QUOTE and byte_at(text, close + 1) == QUOTE:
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
