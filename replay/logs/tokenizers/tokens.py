"""What the tokenizers write: each distinct text once, and rows that refer to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Bytes, Indices, Matrix, Offsets
from bandits.jit import inline
from replay.logs.limits import MAX_FEATURES
from replay.logs.sources.source import PADDING
from replay.logs.tokenizers.words import byte_at, fingerprint, same

MAX_ROWS, _MOST_CELLS = 1 << 16, 3 << 19  # of one scan
ENOUGH_TOKENS = 1 << 15  # a scan ends with the row that brings this many
_KEPT_TOKENS, _KEPT_BYTES = 1 << 12, 1 << 20  # the most that one scan hands on to the next
_SLOT_BITS = 19
MAX_TOKENS = _KEPT_TOKENS + ENOUGH_TOKENS + 3 * MAX_FEATURES

NO_TEXT = 0  # the token of a cell that is empty, or was read as a number


class Tokens(NamedTuple):
    """Distinct pairs of an owner and a text. Token t's text is `texts[starts[t]:starts[t + 1]]`."""

    used: Offsets  # one number: how many tokens there are
    owners: Offsets
    starts: Offsets
    texts: Bytes
    slots: Indices  # a hash table of token + 1

    @classmethod
    def with_room(cls, text_bytes: int) -> "Tokens":
        starts = np.empty(MAX_TOKENS + 1, np.int64)
        starts[0] = 0
        return cls(
            np.zeros(1, np.int64),
            np.empty(MAX_TOKENS, np.int64),
            starts,
            np.empty(_KEPT_BYTES + text_bytes + PADDING, np.uint8),
            np.zeros(1 << _SLOT_BITS, np.int32),
        )

    def can_take(self, text_bytes: int) -> bool:
        """Whether another scan may add to these, so that Python need not read them again."""
        room = len(self.texts) - PADDING - self.starts[self.used[0]]
        return bool(self.used[0] <= _KEPT_TOKENS and text_bytes <= room)

    def text(self, token: int) -> bytes:
        return self.texts[self.starts[token] : self.starts[token + 1]].tobytes()


@inline
def length_of(tokens: Tokens, token: int) -> int:
    return int(tokens.starts[np.uint64(token + 1)] - tokens.starts[np.uint64(token)])


@inline
def is_at(tokens: Tokens, token: int, owner: int, text: Bytes, at: int) -> bool:
    """Whether the token has this owner, and the text goes on with it."""
    start, length = tokens.starts[np.uint64(token)], length_of(tokens, token)
    return tokens.owners[np.uint64(token)] == owner and same(text, at, tokens.texts, start, length)


@inline
def token_of(tokens: Tokens, owner: int, text: Bytes, start: int, end: int) -> int:
    slot = np.uint64(fingerprint(text, start, end, owner)) >> np.uint64(64 - _SLOT_BITS)
    while tokens.slots[slot]:
        token = int(tokens.slots[slot]) - 1
        if length_of(tokens, token) == end - start and is_at(tokens, token, owner, text, start):
            return token
        slot = (slot + np.uint64(1)) & np.uint64((1 << _SLOT_BITS) - 1)
    token = int(tokens.used[0])
    at = tokens.starts[token]
    for offset in range(end - start):
        tokens.texts[np.uint64(at + offset)] = byte_at(text, start + offset)
    tokens.owners[token] = owner
    tokens.starts[token + 1] = at + end - start
    tokens.slots[slot] = token + 1
    tokens.used[0] = token + 1
    return token


class Scanned(NamedTuple):
    """Rows of text. A cell of a column that was asked for is a number, a token, both or neither."""

    lines: Offsets
    offsets: Offsets  # where each row starts in the text
    faults: Indices  # 0 for a sound row
    tokens: NDArray[np.int32]  # columns × rows
    numbers: Matrix  # rows × columns; NaN for none

    @classmethod
    def with_room(cls, rows: int, columns: int) -> "Scanned":
        # If even, the columns would compete for the same cache.
        rows = min(rows, MAX_ROWS, _MOST_CELLS // max(columns, 1)) | 1
        return cls(
            np.empty(rows, np.int64),
            np.empty(rows, np.int64),
            np.empty(rows, np.int32),
            np.zeros((columns, rows), np.int32),
            np.empty((rows, columns)),
        )


@inline
def clear(out: Scanned, row: int) -> None:
    for column in range(len(out.tokens)):
        out.tokens[column, row], out.numbers[row, column] = NO_TEXT, np.nan
