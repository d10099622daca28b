"""The tokenizer of JSON Lines. It walks each object as `bandits.features.flatten` does."""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Bytes, Flags, Indices, Offsets
from bandits.batch import Sparse
from bandits.jit import bare_kernel, inline
from replay.logs.limits import MAX_DEPTH
from replay.logs.tokenizers.floats import MINUS, POINT, read_flag, read_number
from replay.logs.tokenizers.tokens import (
    ENOUGH_TOKENS,
    MAX_TOKENS,
    NO_TEXT,
    Scanned,
    Tokens,
    clear,
    is_at,
    length_of,
    token_of,
)
from replay.logs.tokenizers.words import (
    LINE_FEED,
    QUOTE,
    RETURN,
    SPACE,
    TAB,
    byte_at,
    find,
    line_end,
    word_at,
)

# A token hangs under another: its owner is (place << 32) + 4 × parent + kind. Token 0 is the root.
KEY, PLACE, TEXT, WHOLE = range(4)  # an object's key, a place in a list, a string, unread JSON
MALFORMED, TOO_DEEP, TOO_WIDE = 1, 2, 3

_OPEN_OBJECT, _OPEN_LIST, _COMMA, _COLON, _BACKSLASH = b"{[,:\\"
_TO_CLOSING = ord("}") - ord("{")  # and from "[" to "]"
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
    stack: Offsets  # working space: three numbers for each level of nesting


@bare_kernel
def scan(
    text: Bytes, at: int, line: int, keys: Keys, tokens: Tokens, out: Scanned, cells: Sparse
) -> tuple[int, int, int]:
    """Read rows from `at`. Return their count, and the offset and line at which to go on.

    `cells` gets the rest of each row, as tokens with values.
    """
    for key in range(len(keys.parents)):
        start, end = keys.starts[key], keys.starts[key + 1]
        token_of(tokens, 4 * keys.parents[key] + KEY, keys.texts, start, end)
    enough = tokens.used[0] + ENOUGH_TOKENS
    row = 0
    while at < len(text) and row < len(out.lines) and tokens.used[0] < enough:
        start = at = _after_blanks(text, at)
        if byte_at(text, at) != LINE_FEED:
            clear(out, row)
            fault, at = _read_object(text, at, keys, tokens, out, cells, row)
            if fault or byte_at(text, at) != LINE_FEED:
                fault, at = fault or MALFORMED, line_end(text, start)
                cells.starts[row + 1] = cells.starts[row]
                clear(out, row)
            out.lines[row], out.offsets[row], out.faults[row] = line, start, fault
            row += 1
        at, line = at + 1, line + 1
    return row, at, line


@inline
def _read_object(
    text: Bytes, at: int, keys: Keys, tokens: Tokens, out: Scanned, cells: Sparse, row: int
) -> tuple[int, int]:
    """Return the fault and the end. Each turn of the loop reads one value and what follows it."""
    if byte_at(text, at) != _OPEN_OBJECT:
        return MALFORMED, at
    cell, stack = cells.starts[row], keys.stack
    depth = key = 0
    parent, place, closing = 0, 0, 0  # of the innermost open object or list; `stack` has the rest
    captured, captured_at, captured_depth = -1, 0, -1  # the key whose value is being captured
    while True:
        if tokens.used[0] + 4 > MAX_TOKENS:
            return TOO_WIDE, at
        token, after = parent, at
        if closing == _OPEN_OBJECT + _TO_CLOSING:
            token, at, cell = _read_entries(text, at, parent, key, keys, tokens, cells, cell)
            if at < 0:
                return MALFORMED, at
            key, after = token, at
            if 0 < token < len(keys.captures):
                if keys.captures[token] >= 0:
                    captured, captured_at, captured_depth, token = token, at, depth, _SILENT
                    after = _after_repeat(text, at, captured, keys, tokens, out, row)
                elif not keys.context[token]:
                    token = _SILENT
        elif depth:
            at, place, cell = _read_items(text, at, parent, place, tokens, cells, cell)
            after = at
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
                _put(cells, cell, token, number)
                cell += number != 0
            at, number = after, number if plain else np.nan

        while True:
            if depth == captured_depth:
                capture = keys.captures[captured]
                if repeated:
                    token = out.tokens[capture, row - 1]
                elif keys.numeric[captured] and not np.isnan(number):
                    token = NO_TEXT
                else:
                    token = token_of(tokens, 4 * captured + WHOLE, text, captured_at, at)
                out.tokens[capture, row], out.numbers[row, capture] = token, number
                _put(cells, cell, token or captured, 1.0 if token else number)
                cell += keys.context[captured]
                captured_depth = -1
            at = _after_blanks(text, at)
            if depth == 0:
                cells.starts[row + 1] = cell
                return 0, at
            if byte_at(text, at) == _COMMA:
                at, place = _after_blanks(text, at + 1), place + 1
                break
            if byte_at(text, at) != closing:
                return MALFORMED, at
            at, depth, number = at + 1, depth - 1, np.nan
            parent, place, closing = stack[3 * depth], stack[3 * depth + 1], stack[3 * depth + 2]


@inline
def _after_repeat(
    text: Bytes, at: int, key: int, keys: Keys, tokens: Tokens, out: Scanned, row: int
) -> int:
    """The end of a list or text that is as in the row before, as pools mostly are; or `at`."""
    token = out.tokens[keys.captures[key], row - 1] if row else NO_TEXT
    if token == NO_TEXT or (byte_at(text, at) != _OPEN_LIST and byte_at(text, at) != QUOTE):
        return at
    owner = tokens.owners[token]  # a key has a token for each way to spell it
    return at + length_of(tokens, token) if is_at(tokens, token, owner, text, at) else at


@inline
def _read_entries(
    text: Bytes, at: int, parent: int, key: int, keys: Keys, tokens: Tokens, out: Sparse, cell: int
) -> tuple[int, int, int]:
    """Read entries such as `"f":0,`, which are most of a wide log, and the key of the next.

    Return that key's token, the start of its value or -1 for a fault, and the next free cell.
    """
    while True:
        key, at = _read_key(text, at, parent, key + 1, tokens)
        known = 0 < key < len(keys.captures)
        if at < 0 or (known and keys.captures[key] >= 0) or tokens.used[0] + 4 > MAX_TOKENS:
            return key, at, cell
        value, end = read_flag(text, at)
        if end == at or byte_at(text, end) != _COMMA:
            return key, at, cell
        if keys.context[key] if known else key != _SILENT:
            _put(out, cell, key, value)
            cell += value != 0
        at = _after_blanks(text, end + 1)


@inline
def _read_key(text: Bytes, at: int, parent: int, likely: int, tokens: Tokens) -> tuple[int, int]:
    """The key's token and the start of its value, or -1 for that.

    Tokens are numbered as they first come, and most logs keep their keys in one order.
    """
    if 0 < likely < tokens.used[0] and is_at(tokens, likely, 4 * parent + KEY, text, at):
        token, end = likely, at + length_of(tokens, likely)
    else:
        end = _string_end(text, at) if byte_at(text, at) == QUOTE else at
        if end == at:
            return _SILENT, -1
        token = _SILENT if parent == _SILENT else token_of(tokens, 4 * parent + KEY, text, at, end)
    colon = _after_blanks(text, end)
    return token, _after_blanks(text, colon + 1) if byte_at(text, colon) == _COLON else -1


@inline
def _read_items(
    text: Bytes, at: int, parent: int, place: int, tokens: Tokens, out: Sparse, cell: int
) -> tuple[int, int, int]:
    """Read texts and flags in a list. Return the next item's start and place, and the next cell."""
    token = parent
    while tokens.used[0] + 4 < MAX_TOKENS:
        is_text = byte_at(text, at) == QUOTE
        value, end = (1, _string_end(text, at)) if is_text else read_flag(text, at)
        if end == at or byte_at(text, end) != _COMMA:
            break
        if parent != _SILENT:
            owner = 4 * parent + TEXT if is_text else (place << 32) + 4 * parent + PLACE
            token += 1
            if is_text or token == tokens.used[0] or tokens.owners[np.uint64(token)] != owner:
                token = token_of(tokens, owner, text, at, end if is_text else at)
            _put(out, cell, token, value)
            cell += value != 0
        at, place = _after_blanks(text, end + 1), place + 1
    return at, place, cell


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


@inline
def _put(cells: Sparse, cell: int, token: int, value: float) -> None:
    cells.features[np.uint64(cell)], cells.values[np.uint64(cell)] = token, value
