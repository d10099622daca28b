"""What the tokenizers write: each distinct text once, and rows that refer to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Bytes, Indices, Matrix, Offsets, Vector
from bandits.batch import Sparse
from bandits.jit import bare_kernel, inline
from replay.logs.limits import MAX_FEATURES
from replay.logs.scan.words import byte_at, hash_of, same
from replay.logs.source import PADDING

MAX_ROWS = 1 << 15  # of one scan
ENOUGH_TOKENS = 1 << 15  # a scan ends with the row that brings this many
_KEPT_TOKENS, _KEPT_BYTES = 1 << 12, 1 << 20  # the most that one scan hands on to the next
_SLOT_BITS = 19
MAX_TOKENS = _KEPT_TOKENS + ENOUGH_TOKENS + 3 * MAX_FEATURES

ABSENT, NUMBER = -1, -2  # in place of the token of a captured column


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
    slot = hash_of(text, start, end, owner) >> np.uint64(64 - _SLOT_BITS)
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
    """Rows of text. A captured column is kept whole; the context is kept as cells."""

    lines: Offsets
    offsets: Offsets  # where each row starts in the text
    faults: Indices  # 0 for a sound row
    captured_tokens: NDArray[np.int32]  # rows × captured columns
    captured_numbers: Matrix
    cell_starts: Offsets
    cell_tokens: Indices
    cell_values: Vector

    @classmethod
    def with_room(cls, text_bytes: int, captured: int) -> "Scanned":
        cell_starts = np.empty(MAX_ROWS + 1, np.int64)
        cell_starts[0] = 0
        cells = text_bytes // 2 + 2
        return cls(
            np.empty(MAX_ROWS, np.int64),
            np.empty(MAX_ROWS, np.int64),
            np.empty(MAX_ROWS, np.int32),
            np.empty((MAX_ROWS, captured), np.int32),
            np.empty((MAX_ROWS, captured)),
            cell_starts,
            np.empty(cells, np.int32),
            np.empty(cells),
        )

    def cells(self, rows: int) -> Sparse:
        end = self.cell_starts[rows]
        return Sparse(self.cell_starts[: rows + 1], self.cell_tokens[:end], self.cell_values[:end])


@inline
def put(out: Scanned, cell: int, token: int, value: float) -> None:
    out.cell_tokens[np.uint64(cell)], out.cell_values[np.uint64(cell)] = token, value


@bare_kernel
def expand(cells: Sparse, meanings: Sparse, places: Offsets, rows: Sparse) -> None:
    """Replace each cell by the features that its token stands for, times the cell's value.

    Of two values for one feature in a row, the last counts. `places` starts as -1 per feature.
    """
    end = 0
    for row in range(len(cells.starts) - 1):
        rows.starts[row] = first = end
        for cell in _span(cells.starts, row):
            for entry in _span(meanings.starts, cells.features[cell]):
                feature = np.uint32(meanings.features[entry])
                place = places[feature]
                if place < first:
                    places[feature] = place = end
                    end += 1
                rows.features[np.uint64(place)] = feature
                rows.values[np.uint64(place)] = cells.values[cell] * meanings.values[entry]
    rows.starts[-1] = end


@inline
def _span(starts: Offsets, row: int) -> range:
    """A row's entries, unsigned: as an index, a signed number is first checked for its sign."""
    return range(np.uint64(starts[np.uint64(row)]), np.uint64(starts[np.uint64(row + 1)]))
