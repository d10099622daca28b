"""The words of Vowpal Wabbit's features. What each distinct word means is left to Python."""

import numpy as np

from bandits.arrays import Bytes, Flags
from bandits.batch import Sparse
from bandits.features import MAX_MAGNITUDE
from bandits.jit import bare_kernel
from replay.logs.tokenizers.floats import POINT, read_number
from replay.logs.tokenizers.tokens import MAX_TOKENS, Tokens, token_of
from replay.logs.tokenizers.words import LINE_FEED, SPACE, byte_at, find

_BAR, _COLON = b"|:"
NAMESPACE, NO_NAMESPACE = -2, -1  # owners; that of any other word is its namespace's token


@bare_kernel
def scan(text: Bytes, tokens: Tokens, rows: Sparse, odd: Flags) -> None:
    """A row for each line, which starts just after a bar. `name:2` is a token and a value.

    A namespace has the value 0. A line is `odd`, and its row of no use, if the meaning of a word
    depends on its place.
    """
    at = end = 0
    for row in range(len(odd)):
        rows.starts[row], owner, opens = end, NO_NAMESPACE, True
        while True:
            stop = find(text, at, SPACE, _BAR)
            if stop > at:
                colon = min(find(text, at, _COLON, SPACE), stop)
                value, after = read_number(text, colon + 1, POINT) if colon < stop else (1.0, stop)
                if not (colon + 1 < after == stop and abs(value) <= MAX_MAGNITUDE):
                    value, name_end = 1.0, stop
                else:
                    name_end = colon
                if colon == at or (opens and colon < stop) or tokens.used[0] == MAX_TOKENS:
                    odd[row] = True
                else:
                    token = token_of(tokens, NAMESPACE if opens else owner, text, at, name_end)
                    owner, value = (token, 0.0) if opens else (owner, value)
                    rows.features[np.uint64(end)], rows.values[np.uint64(end)] = token, value
                    end += 1
            at, opens = stop + 1, byte_at(text, stop) == _BAR
            if opens:
                owner = NO_NAMESPACE
            elif byte_at(text, stop) == LINE_FEED:
                break
    rows.starts[-1] = end
