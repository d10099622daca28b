"""Vowpal Wabbit's events of several lines, many at a time, with their shared features."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bandits.arrays import Bytes, Flags, Indices, Offsets
from bandits.batch import Sparse
from replay.logs.formats.vowpal_lines import features_in
from replay.logs.frames.chunk import Chunk, Coded, read_each
from replay.logs.frames.contexts import Names, sparse_of, take
from replay.logs.frames.pools import repeats
from replay.logs.frames.series import renumbered, starts_of
from replay.logs.reading import BadRecord, Reading
from replay.logs.sources.source import Source, padded
from replay.logs.tokenizers import vowpal
from replay.logs.tokenizers.tokens import Tokens
from replay.logs.values import NO_FEATURES

_MOST_EVENTS = 1 << 15
_MOST_HELD = 2 * vowpal.MOST_LINES + 1  # lines of an event that goes on in the next block


class Paragraphs(NamedTuple):
    chunk: Chunk  # with a row for each event, and no roles yet
    parts: vowpal.Split
    tokens: Tokens

    def distinct(self, tokens: Indices) -> tuple[Indices, list[str]]:
        """The code of each of these parts, and the texts."""
        codes, firsts = renumbered(tokens)
        return codes, [self.tokens.text(token).decode() for token in tokens[firsts].tolist()]


def paragraphs(source: Source, reading: Reading, kind: str = "") -> Iterator[Paragraphs]:
    """`kind` is the word that starts every line of a ranking."""
    shared, slot = padded(f"{kind} shared".strip().encode()), padded(b"")
    if kind:
        slot = padded(f"{kind} slot".encode())
    line, held, dropped = 1, b"", 0
    for block, last in reading.blocks_then_end(source):
        text, at = padded(held + block.tobytes()) if held else block, 0
        while True:
            tokens, out = Tokens.with_room(len(text) - at), vowpal.Split.with_room(_MOST_EVENTS)
            count, at, line = vowpal.split(text, at, line, last, shared, slot, tokens, out)
            if not count:
                break
            out = out.first(count)
            out.lines[1:] += dropped
            out.action_lines[1:] += dropped
            line, dropped, chunk = line + dropped, 0, Chunk(source, out.lines)
            add_contexts(chunk, text, out.spans)
            yield Paragraphs(chunk, out, tokens)
        held = text[at:].tobytes()
        if (extra := held.count(b"\n") - _MOST_HELD) > 0:
            held, dropped = held.rsplit(b"\n", extra + 1)[0] + b"\n", dropped + extra


def add_contexts(chunk: Chunk, text: Bytes, spans: Offsets) -> None:
    """Each row's features, exactly as `features_in` would give them for its span of the text."""
    size = int(np.abs(np.diff(spans)).sum())
    tokens, room, odd = Tokens.with_room(size), size // 2 + len(spans), ~chunk.sound()
    rows = Sparse(np.empty(len(spans) + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    vowpal.scan(text, spans, tokens, rows, odd)

    names = Names({None: 0})  # Two words can mean one feature, whose values then add up.
    codes = np.array([names[_name_of(tokens, token)] for token in range(tokens.used[0])], np.int32)
    end = rows.starts[-1]
    rows = Sparse(rows.starts, codes.take(rows.features[:end]), rows.values[:end])
    odd[np.searchsorted(rows.starts, np.flatnonzero(rows.features == 0), "right") - 1] = True
    odd |= repeats(rows.starts, rows.features, len(names)) >= 0
    meanings = [{name: 1.0} if isinstance(name, str) else NO_FEATURES for name in names]
    chunk.context = [Coded(_spread(take(rows, ~odd), ~odd), meanings)]
    if len(places := np.flatnonzero(odd)):
        lines = [text[start:end].tobytes().decode() for start, end in spans[places].tolist()]
        others, causes = read_each(lines, features_in, NO_FEATURES)
        chunk.faults |= {int(places[place]): cause for place, cause in causes.items()}
        chunk.context.append(Coded.named(_spread(sparse_of(others, names := Names()), odd), names))


def _spread(rows: Sparse, where: Flags) -> Sparse:
    """With an empty row at each place that is not flagged."""
    sizes = np.zeros(len(where), np.int64)
    sizes[where] = np.diff(rows.starts)
    return rows._replace(starts=starts_of(sizes))


def _name_of(tokens: Tokens, token: int) -> str | int | None:
    """The feature that a word is, or a namespace's token. None if it is bad, none or several."""
    word, owner = tokens.text(token).decode(), tokens.owners[token]
    if word.split() != [word]:
        return None
    if owner == vowpal.NAMESPACE:
        return token
    namespace = tokens.text(owner).decode() if owner >= 0 else ""
    with suppress(BadRecord):
        for name, value in features_in(f"{namespace} {word}").items():
            return name if value == 1 else None
    return None
