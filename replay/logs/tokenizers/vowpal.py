"""Vowpal Wabbit's events and words. What each distinct text means is left to Python."""

from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Bytes, Flags, Indices, Offsets
from bandits.batch import Sparse
from bandits.features import MAX_MAGNITUDE
from bandits.jit import bare_kernel, inline
from replay.logs.limits import MAX_POOL
from replay.logs.tokenizers.floats import POINT, read_number
from replay.logs.tokenizers.tokens import ENOUGH_TOKENS, MAX_TOKENS, Tokens, token_of
from replay.logs.tokenizers.words import LINE_FEED, SPACE, byte_at, find, line_end

_BAR, _COLON = b"|:"
NAMESPACE, NO_NAMESPACE = -2, -1  # owners; that of any other word is its namespace's token
MOST_LINES = MAX_POOL + 1  # of actions, and of slots. So many are refused, and the rest is unread.


class Split(NamedTuple):
    """An entry for each event, but in `slots`. Texts are tokens."""

    lines: Offsets  # the number of its first line
    action_lines: Offsets  # and of its first after the shared one
    spans: Offsets  # where its shared features start and end
    labels: Indices  # what the shared line has after its first words, up to its bar
    actions: Indices  # all their lines
    slot_starts: Offsets
    slots: Indices  # likewise up to the bar, unless other lines follow

    @classmethod
    def with_room(cls, events: int) -> "Split":
        lines, action_lines = np.empty((2, events), np.int64)
        labels, actions = np.empty((2, events), np.int32)
        slots = np.zeros(events + 1, np.int64), np.empty(2 * events + MOST_LINES, np.int32)
        return cls(lines, action_lines, np.empty((events, 2), np.int64), labels, actions, *slots)

    def first(self, events: int) -> "Split":
        starts = self.slot_starts[: events + 1]
        fields: list[Any] = [each[:events] for each in self[:5]]
        fields += starts, self.slots[: starts[-1]]
        return Split(*fields)


@bare_kernel
def split(
    text: Bytes,
    at: int,
    line: int,
    last: bool,
    shared: Bytes,
    slot: Bytes,
    tokens: Tokens,
    out: Split,
) -> tuple[int, int, int]:
    """Find events from `at`. Return their count, and the offset and line at which to go on.

    One ends at a blank line or, where files were joined with none, before a shared line. Unless
    the text is the file's `last`, stop before an event that may go on.
    """
    row = 0
    while at < len(text) and row < len(out.lines) and tokens.used[0] < ENOUGH_TOKENS:
        slots = first_slot = out.slot_starts[row]
        if slots + MOST_LINES > len(out.slots):
            break
        if byte_at(text, _after_blanks(text, at)) == LINE_FEED:
            at, line = line_end(text, at) + 1, line + 1
            continue
        label, bar, end = _shared_line(text, at, shared)
        has_shared = label > at
        out.lines[row], out.action_lines[row] = line, line + has_shared
        out.labels[row] = token_of(tokens, 0, text, label, min(bar + 1, end))
        out.spans[row, 0], out.spans[row, 1] = min(bar + 1, end), _before_blanks(text, bar, end)
        start = stop = after = end + has_shared  # of the text in hand, and of the next line
        lines = 0
        while after < len(text):
            first = _after_blanks(text, after)
            if byte_at(text, first) == LINE_FEED or _shared_line(text, first, shared)[0] > first:
                break
            end, label = line_end(text, first), _after_words(text, first, slot)
            if label > first and slots - first_slot < MOST_LINES:
                _put_text(out, row, slots - first_slot, token_of(tokens, 0, text, start, stop))
                start, stop, slots = label, min(find(text, label, _BAR, _BAR) + 1, end), slots + 1
            elif lines < MOST_LINES or slots > first_slot:
                stop = end
            after, lines = end + 1, lines + 1
        if after >= len(text) and not last:
            break
        _put_text(out, row, slots - first_slot, token_of(tokens, 0, text, start, stop))
        row, at, line = row + 1, after, line + has_shared + lines
        out.slot_starts[row] = slots
    return row, at, line


@inline
def _put_text(out: Split, row: int, slots: int, token: int) -> None:
    """An event's first text is its actions, and each later one a slot."""
    if slots:
        out.slots[out.slot_starts[row] + slots - 1] = token
    else:
        out.actions[row] = token


@inline
def _shared_line(text: Bytes, at: int, words: Bytes) -> tuple[int, int, int]:
    """The end of its words, its bar and its end. All are `at` for another kind of line."""
    first = _after_blanks(text, at)
    label = _after_words(text, first, words)
    if label > first:
        bar = find(text, label, _BAR, _BAR)
        if byte_at(text, bar) == _BAR or bar == _after_blanks(text, label):
            return label, bar, line_end(text, bar)
    return at, at, at


@inline
def _after_words(text: Bytes, start: int, words: Bytes) -> int:
    """The end of these whole words, with any blanks between them, or else `start`."""
    at = start
    for place in range(len(words)):
        if words[place] == SPACE and _is_blank(byte_at(text, at)):
            at = _after_blanks(text, at)
        elif words[place] == byte_at(text, at):
            at += 1
        else:
            return start
    return at if byte_at(text, at) <= SPACE or byte_at(text, at) == _BAR else start


@inline
def _is_blank(byte: int) -> bool:
    return byte <= SPACE and byte != LINE_FEED


@inline
def _after_blanks(text: Bytes, at: int) -> int:
    while _is_blank(byte_at(text, at)):
        at += 1
    return at


@inline
def _before_blanks(text: Bytes, start: int, end: int) -> int:
    while end > start and _is_blank(byte_at(text, end - 1)):
        end -= 1
    return end


@bare_kernel
def scan(text: Bytes, spans: Offsets, tokens: Tokens, rows: Sparse, odd: Flags) -> None:
    """A row for each span of a line, which starts after a bar. `name:2` is a token and a value.

    A namespace has the value 0. A span is `odd`, and its row of no use, if the meaning of a word
    depends on its place.
    """
    end = 0
    for row in range(len(odd)):
        rows.starts[row], at, owner, opens = end, spans[row, 0], NO_NAMESPACE, True
        while at < spans[row, 1]:
            stop = min(find(text, at, SPACE, _BAR), spans[row, 1])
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
    rows.starts[-1] = end
