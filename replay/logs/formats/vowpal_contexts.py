"""The features of many lines at once, exactly as `features_in` would give them."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from bandits.batch import Sparse
from replay.logs.formats.vowpal_lines import features_in
from replay.logs.frames.chunk import read_each
from replay.logs.frames.contexts import Names, column_of, sparse_of, take
from replay.logs.frames.pools import repeats
from replay.logs.frames.series import own_categories
from replay.logs.reading import BadRecord
from replay.logs.sources.source import padded
from replay.logs.tokenizers import vowpal
from replay.logs.tokenizers.tokens import Tokens


def contexts_in(lines: Sequence[str]) -> tuple[pl.Series, dict[int, str]]:
    """A list of features for each line, and what is wrong with each bad one."""
    text, names = padded("\n".join([*lines, ""]).encode()), Names()
    tokens, room, odd = Tokens.with_room(len(text)), len(text) // 2, np.zeros(len(lines), np.bool_)
    rows = Sparse(np.empty(len(lines) + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    vowpal.scan(text, tokens, rows, odd)

    found = [_name_of(tokens, token) for token in range(tokens.used[0])]
    codes = np.array([-1 if name is None else names[name] for name in found], np.int32)
    features = codes[rows.features[: rows.starts[-1]]]
    odd[np.searchsorted(rows.starts, np.flatnonzero(features < 0), "right") - 1] = True
    entries = rows.values[: len(features)] != 0
    starts = np.concatenate([[0], np.cumsum(entries)])[rows.starts]
    rows = Sparse(starts, features[entries], rows.values[: len(features)][entries])
    odd |= repeats(rows.starts, rows.features, len(names) + 1) >= 0
    plain = take(rows, ~odd)

    places = np.flatnonzero(odd)
    nothing: dict[str, float] = {}
    others, causes = read_each([lines[place] for place in places.tolist()], features_in, nothing)
    parts, dtype = [plain, sparse_of(others, names)], own_categories()
    column = pl.concat([column_of(part, list(names), dtype) for part in parts])
    faults = {int(places[place]): cause for place, cause in causes.items()}
    return column[np.argsort(np.argsort(odd, stable=True))] if len(places) else column, faults


def _name_of(tokens: Tokens, token: int) -> str | None:
    """The feature that a word is, unless it is bad, or none, or several."""
    word, owner = tokens.text(token).decode(), tokens.owners[token]
    if word.split() != [word]:
        return None
    namespace = tokens.text(owner).decode() if owner >= 0 else ""
    with suppress(BadRecord):
        for name, value in features_in(f"{namespace} {word}").items():
            return name if value == 1 else None
    return None
