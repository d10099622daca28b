"""Vowpal Wabbit's text formats, with a line for each event or a line for each action."""

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from bandits.features import Arm
from replay.logs.columns import Columns
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.table import FixedTable
from replay.logs.formats.vowpal_actions import NO_LABEL, action_of, kept_apart
from replay.logs.formats.vowpal_contexts import contexts_in
from replay.logs.formats.vowpal_lines import (
    Label,
    Line,
    features_in,
    is_evaluated,
    is_shared,
    layout_of,
    paragraphs,
    split,
    states_probabilities,
)
from replay.logs.frames.chunk import Chunk, ContextColumn
from replay.logs.frames.contexts import Names, column_of, sparse_of
from replay.logs.frames.series import objects, texts
from replay.logs.limits import MAX_POOL
from replay.logs.options import ReadOptions
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.sources.source import Source
from replay.logs.values import Features

T = TypeVar("T")

_CHUNK_ENTRIES = 1 << 17
_LEADING_LABEL = re.compile(r"\n(-?\d+:[^\s|]+) *")


class _Event(NamedTuple):
    line: int
    label: Label  # whose action is the arm's id
    pool: Sequence[str]
    candidate: str | None = None


class _Text(FixedTable):
    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        self._stated = states_probabilities(source)
        self.parts = tuple(part for part in self.parts if self._stated or part != "propensity")

    def _chunk(self, events: list[_Event], features: pl.Series, columns: Columns) -> Chunk:
        lines, labels, pools, candidates = zip(*events, strict=True)
        arms, rewards, propensities = zip(*labels, strict=True)
        roles = {
            "arm": texts(arms),
            "reward": rewards,
            "propensity": propensities,
            "pool": objects(pools),
        }
        frame = pl.DataFrame({role: cells for role, cells in roles.items() if role in self.parts})
        own = pl.DataFrame({key: texts(candidates, pl.String) for key in columns.own})
        return Chunk(self.source, np.array(lines), frame, [ContextColumn("", features)], own)


class SingleLine(_Text):
    """`action:cost:probability | features`, as for `--cb`.

    The pool is the actions that a line lists, or else 1 to the largest action in the log.
    """

    parts = ("arm", "reward", "propensity", "pool", "context")

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        self.names = self.choices = ["candidate"] if is_evaluated(source) else []

    @classmethod
    def recognises(cls, source: Source) -> bool:
        return layout_of(source) == "single"

    def needs_survey(self, columns: Columns) -> bool:
        return True

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        found = self._events(types, reading)
        for batch in _batched(found, lambda each: 8 + len(each[0].pool) + len(each[1])):
            events, contexts = zip(*batch, strict=True)
            features = column_of(sparse_of(contexts, names := Names()), list(names))
            yield self._chunk(list(events), features, columns)

    def _events(self, types: ColumnTypes, reading: Reading) -> Iterator[tuple[_Event, Features]]:
        every = list(map(str, range(1, types.largest_action + 1)))
        for number, text in reading.lines(self.source):
            try:
                actions = _actions(line := split(text or "|", self._stated))
                if line.label is None:
                    if text:
                        reading.skip(self.source, number, NO_LABEL)
                elif types.settled:
                    label = line.label._replace(action=str(int(line.label.action)))
                    is_listed = len(actions) > 1 and not self.choices
                    pool = list(map(str, actions)) if is_listed else every
                    yield _Event(number, label, pool, str(actions[0])), features_in(line.features)
                elif max(actions) > types.largest_action:
                    features_in(line.features)  # A bad line adds no action.
                    types.largest_action = max(actions)
            except BadRecord as error:
                reading.bad(self.source, number, str(error))


class MultiLine(_Text):
    """A line for each action and a blank line after each event, as for `--cb_adf`."""

    parts = ("arm", "reward", "propensity", "pool", "arm_features", "context")

    @classmethod
    def recognises(cls, source: Source) -> bool:
        return layout_of(source) == "multi"

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        # Most lines, and most pools, come again in the next event.
        self._read = functools.lru_cache(1 << 14)(self._action_in)
        self._label = functools.lru_cache(1 << 10)(self._label_in)
        self._pool = functools.lru_cache(64)(functools.partial(self._pool_in, reading))
        for batch in _batched(
            paragraphs(self.source, reading), lambda each: 4 + len(each[1]) // 32
        ):
            parts = [_shared_and_actions(*each) for each in batch]
            features, faults = contexts_in([shared for shared, _, _ in parts])
            events, rows = [], []
            for row, ((first, _), (_, start, actions)) in enumerate(zip(batch, parts, strict=True)):
                if row in faults:
                    reading.bad(self.source, first, faults[row])
                elif event := self._usual_event(first, actions) or self._event(
                    first, start, actions, reading
                ):
                    events.append(event)
                    rows.append(row)
            if events:
                yield self._chunk(
                    events, features[rows] if len(rows) < len(batch) else features, columns
                )

    def _usual_event(self, first: int, actions: str) -> _Event | None:
        """One whose actions, but for a label at the start of one, are sound and have no other."""
        if not (found := _LEADING_LABEL.search(actions)):
            return None
        start, end = found.span()
        label, pool = self._label(found[1]), self._pool(actions[: start + 1] + actions[end:])
        if label is None or pool is None:
            return None
        return _Event(first, Label(pool[actions.count("\n", 0, start)].id, *label[1:]), pool)

    def _label_in(self, word: str) -> Label | None:
        with suppress(BadRecord):
            return split(f"{word} |", self._stated).label
        return None

    def _pool_in(self, reading: Reading, actions: str) -> list[Arm] | None:
        with suppress(BadRecord):
            arms, labels = zip(*map(self._read, _lines_of(actions)), strict=True)
            return None if any(labels) else kept_apart(arms, reading)
        return None

    def _event(self, first: int, start: int, text: str, reading: Reading) -> _Event | None:
        """Any event, line by line. Its actions begin on line `start`."""
        actions: list[Arm] = []
        label, chosen, number = None, 0, first
        try:
            for number, line in enumerate(_lines_of(text), start):  # noqa: B007
                action, found = self._read(line)
                if found and label:
                    raise BadRecord(
                        "the event has a second label; events need a blank line between"
                    )
                if found:
                    label, chosen = found, len(actions)
                actions.append(action)
            number = first
            pool = kept_apart(actions, reading) if label else []
        except BadRecord as error:
            reading.bad(self.source, number, str(error))
            return None
        if label is None:
            reading.skip(self.source, first, NO_LABEL)
            return None
        return _Event(first, label._replace(action=pool[chosen].id), pool)

    def _action_in(self, text: str) -> tuple[Arm, Label | None]:
        line = split(text, self._stated)
        # A bare number before the bar is the action's place, which does not identify it.
        names = [word for word in line.words if ":" not in word and not word.isdecimal()]
        tag = line.tag or " ".join(names)
        return action_of(tag, features_in(line.features), self.options.arm_id), line.label


def _shared_and_actions(first: int, paragraph: str) -> tuple[str, int, str]:
    """The shared features, the line where the actions start, and each after a line feed."""
    head, feed, rest = paragraph.partition("\n")
    if is_shared(head := head.strip()):
        return head.partition("|")[2], first + 1, feed + rest
    return "", first, f"\n{paragraph}"


def _lines_of(actions: str) -> Iterator[str]:
    return map(str.strip, actions.split("\n")[1:])


def _batched(things: Iterable[T], entries_of: Callable[[T], int]) -> Iterator[list[T]]:
    batch, entries = [], 0
    for thing in things:
        batch.append(thing)
        entries += entries_of(thing)
        if entries >= _CHUNK_ENTRIES:
            yield batch
            batch, entries = [], 0
    if batch:
        yield batch


def _actions(line: Line) -> list[int]:
    actions = [word.partition(":")[0] for word in line.words]
    for action in actions:
        if not (action.isdecimal() and len(action) < 10 and 1 <= int(action) <= MAX_POOL):
            raise BadRecord(f"expected an action from 1 to {MAX_POOL:,}, found {quoted(action)}")
    return list(map(int, actions))
