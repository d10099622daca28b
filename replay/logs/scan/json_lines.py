"""The tokenizer of JSON Lines. It walks each object as `bandits.features.flatten` does."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Bytes, Flags, Indices, Offsets
from bandits.jit import bare_kernel, inline
from replay.logs.limits import MAX_DEPTH
from replay.logs.scan.floats import MINUS, POINT, read_number
from replay.logs.scan.tokens import (
    ABSENT,
    ENOUGH_TOKENS,
    MAX_ROWS,
    MAX_TOKENS,
    NUMBER,
    Scanned,
    Tokens,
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

# A token hangs under another: its owner is (place << 32) + 4 × parent + kind. Token 0 is the root.
KEY, PLACE, TEXT, WHOLE = range(4)  # an object's key, a place in a list, a string, unread JSON
MALFORMED, TOO_DEEP, TOO_WIDE = 1, 2, 3

_OPEN_OBJECT, _OPEN_LIST, _COMMA, _COLON, _BACKSLASH = b"{[,:\\"
_TO_CLOSING = ord("}") - ord("{")  # and from "[" to "]"
_WHOLE_ZERO, _FLOAT_ZERO = (np.uint64(int.from_bytes(z, "little")) for z in (b"0,", b"0.0,"))
_SILENT = -1  # in place of a token, inside a value of which nothing is kept

# Python's `json` writes the last two, though they are not JSON.
_LITERALS = {b"true": 1.0, b"false": 0.0, b"null": 0.0, b"NaN": np.nan, b"Infinity": np.nan}
_LITERAL_WORDS = np.array([int.from_bytes(word, "little") for word in _LITERALS], np.uint64)
_LITERAL_MASKS = np.array([256 ** len(word) - 1 for word in _LITERALS], np.uint64)
_LITERAL_LENGTHS = np.array([len(word) for word in _LITERALS])
_LITERAL_VALUES = np.array(list(_LITERALS.values()))


class Keys(NamedTuple):
    """The keys that are known beforehand, which become tokens 1, 2, ... in this order.

    A key that is not among them is flattened into cells, unless its parent is not.
    """

    texts: Bytes
    starts: Offsets
    parents: Offsets
    captures: Indices  # the key's place among the captured columns, or -1
    numeric: Flags  # whether to capture a number as such
    context: Flags  # whether its value goes into cells
    maybe_captured: Flags  # 256 flags that `scan` sets, to rule out most keys without a look-up


@bare_kernel
def scan(
    text: Bytes, at: int, line: int, keys: Keys, tokens: Tokens, out: Scanned, stack: Offsets
) -> tuple[int, int, int]:
    """Read rows from `at`. Return their count, and the offset and line at which to go on."""
    for key in range(len(keys.parents)):
        start, end = keys.starts[key], keys.starts[key + 1]
        token_of(tokens, 4 * keys.parents[key] + KEY, keys.texts, start, end)
        keys.maybe_captured[_mark(keys.texts, start, end)] |= keys.captures[key] >= 0
    enough = tokens.used[0] + ENOUGH_TOKENS
    row = 0
    while at < len(text) and row < MAX_ROWS and tokens.used[0] < enough:
        start = at = _after_blanks(text, at)
        if byte_at(text, at) != LINE_FEED:
            out.captured_tokens[row] = ABSENT
            fault, at = _read_object(text, at, keys, tokens, out, row, stack)
            if fault or byte_at(text, at) != LINE_FEED:
                fault, at = fault or MALFORMED, line_end(text, start)
                out.cell_starts[row + 1] = out.cell_starts[row]
                out.captured_tokens[row] = ABSENT
            out.lines[row], out.offsets[row], out.faults[row] = line, start, fault
            row += 1
        at, line = at + 1, line + 1
    return row, at, line


@inline
def _read_object(
    text: Bytes, at: int, keys: Keys, tokens: Tokens, out: Scanned, row: int, stack: Offsets
) -> tuple[int, int]:
    """Return the fault and the end. Each turn of the loop reads one value and what follows it."""
    if byte_at(text, at) != _OPEN_OBJECT:
        return MALFORMED, at
    cell = out.cell_starts[row]
    depth = 0
    parent, place, closing = 0, 0, 0  # of the innermost open object or list; `stack` has the rest
    captured, captured_at, captured_depth = -1, 0, -1  # the key whose value is being captured
    while True:
        if tokens.used[0] + 4 > MAX_TOKENS:
            return TOO_WIDE, at
        token, after = parent, at
        if closing == _OPEN_OBJECT + _TO_CLOSING:
            token, at = _read_key(text, _after_zeros(text, at, keys), parent, tokens)
            if at < 0:
                return MALFORMED, at
            after = at
            if 0 < token < len(keys.captures):
                if keys.captures[token] >= 0:
                    captured, captured_at, captured_depth, token = token, at, depth, _SILENT
                    after = _after_repeat(text, at, tokens, out, row, keys.captures[captured])
                elif not keys.context[token]:
                    token = _SILENT
        first, number = byte_at(text, at), np.nan
        in_list = closing == _OPEN_LIST + _TO_CLOSING
        if in_list and token != _SILENT and first != QUOTE and first != _OPEN_OBJECT:
            token = token_of(tokens, (place << 32) + 4 * token + PLACE, text, at, at)

        repeated = after > at
        if repeated:
            at = after
        elif first | 32 == _OPEN_OBJECT:  # or a list
            if depth == MAX_DEPTH:
                return TOO_DEEP, at
            stack[3 * depth], stack[3 * depth + 1], stack[3 * depth + 2] = parent, place, closing
            depth, parent, place, closing = depth + 1, token, 0, first + _TO_CLOSING
            at = _after_blanks(text, at + 1)
            if byte_at(text, at) != closing:
                continue
        else:
            number, after, plain = _read_scalar(text, at)
            if after <= at:
                return MALFORMED, at
            if token != _SILENT:
                if np.isnan(number):
                    kind = TEXT if first == QUOTE else WHOLE
                    token, number = token_of(tokens, 4 * token + kind, text, at, after), 1.0
                out.cell_tokens[cell], out.cell_values[cell] = token, number
                cell += number != 0
            at, number = after, number if plain else np.nan

        while True:
            if depth == captured_depth:
                capture = keys.captures[captured]
                if repeated:
                    token = out.captured_tokens[row - 1, capture]
                elif keys.numeric[captured] and not np.isnan(number):
                    token = NUMBER
                else:
                    token = token_of(tokens, 4 * captured + WHOLE, text, captured_at, at)
                out.captured_tokens[row, capture] = token
                out.captured_numbers[row, capture] = number
                out.cell_tokens[cell], out.cell_values[cell] = token, 1.0
                cell += keys.context[captured]
                captured_depth = -1
            at = _after_blanks(text, at)
            if depth == 0:
                out.cell_starts[row + 1] = cell
                return 0, at
            if byte_at(text, at) == _COMMA:
                at, place = _after_blanks(text, at + 1), place + 1
                break
            if byte_at(text, at) != closing:
                return MALFORMED, at
            at, depth, number = at + 1, depth - 1, np.nan
            parent, place, closing = stack[3 * depth], stack[3 * depth + 1], stack[3 * depth + 2]


@inline
def _after_repeat(text: Bytes, at: int, tokens: Tokens, out: Scanned, row: int, place: int) -> int:
    """The end of a list that is the same as in the row before, as pools mostly are; or `at`."""
    token = out.captured_tokens[row - 1, place] if row else ABSENT
    if token < 0 or byte_at(text, at) != _OPEN_LIST:
        return at
    start = tokens.starts[token]
    length = int(tokens.starts[token + 1] - start)
    if at + length < len(text) and same(text, at, tokens.texts, start, length):
        return at + length
    return at


@inline
def _after_zeros(text: Bytes, at: int, keys: Keys) -> int:
    """Pass over entries such as `"f":0,`, which are most of a wide log and add no feature."""
    while byte_at(text, at) == QUOTE:
        end = _string_end(text, at)
        if byte_at(text, end) != _COLON or keys.maybe_captured[_mark(text, at, end)]:
            break
        value = end + 1 + (byte_at(text, end + 1) == SPACE)
        word = word_at(text, value)
        if word & np.uint64(0xFFFF) == _WHOLE_ZERO:
            at = _after_blanks(text, value + 2)
        elif word & np.uint64(0xFFFFFFFF) == _FLOAT_ZERO:
            at = _after_blanks(text, value + 4)
        else:
            break
    return at


@inline
def _mark(text: Bytes, start: int, end: int) -> int:
    """A byte that stands for a quoted key."""
    return int(byte_at(text, start + 1) + 67 * (end - start)) & 255


@inline
def _read_key(text: Bytes, at: int, parent: int, tokens: Tokens) -> tuple[int, int]:
    """The key's token and the start of its value, or -1 for that."""
    end = _string_end(text, at) if byte_at(text, at) == QUOTE else at
    colon = _after_blanks(text, end)
    if end == at or byte_at(text, colon) != _COLON:
        return _SILENT, -1
    token = _SILENT if parent == _SILENT else token_of(tokens, 4 * parent + KEY, text, at, end)
    return token, _after_blanks(text, colon + 1)


@inline
def _read_scalar(text: Bytes, at: int) -> tuple[float, int, bool]:
    """Its value (NaN if Python has to read it), its end (`at` for none), and if it is a number."""
    if byte_at(text, at) == QUOTE:
        return np.nan, _string_end(text, at), False
    number, end = read_number(text, at, POINT)
    if end > at:
        return number, end, True
    negative = byte_at(text, at) == MINUS
    word = word_at(text, at + negative)
    for literal in range(len(_LITERAL_WORDS) - 1 if negative else 0, len(_LITERAL_WORDS)):
        if word & _LITERAL_MASKS[literal] == _LITERAL_WORDS[literal]:
            return _LITERAL_VALUES[literal], at + negative + _LITERAL_LENGTHS[literal], False
    return np.nan, at, False


@inline
def _string_end(text: Bytes, start: int) -> int:
    """The offset after the closing quote, or `start` if the line ends first."""
    at = find(text, start + 1, QUOTE, _BACKSLASH)
    while byte_at(text, at) == _BACKSLASH and byte_at(text, at + 1) != LINE_FEED:
        at = find(text, at + 2, QUOTE, _BACKSLASH)
    return at + 1 if byte_at(text, at) == QUOTE else start


@inline
def _after_blanks(text: Bytes, at: int) -> int:
    byte = byte_at(text, at)
    while byte <= SPACE and (byte == SPACE or byte == RETURN or byte == TAB):  # noqa: SIM109
        at += 1
        byte = byte_at(text, at)
    return at
