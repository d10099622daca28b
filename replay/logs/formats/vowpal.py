"""Vowpal Wabbit's text formats, with a line for each event or a line for each action."""

import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from bandits.arrays import Indices
from bandits.features import Arm
from replay.logs.columns import Columns
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.table import FixedTable
from replay.logs.formats.vowpal_actions import NO_LABEL, action_of, kept_apart
from replay.logs.formats.vowpal_events import paragraphs
from replay.logs.formats.vowpal_lines import (
    Label,
    Line,
    features_in,
    is_evaluated,
    layout_of,
    split,
    states_probabilities,
)
from replay.logs.frames.chunk import Chunk, Coded
from replay.logs.frames.contexts import Names, sparse_of
from replay.logs.frames.series import renumbered, texts
from replay.logs.limits import MAX_POOL
from replay.logs.options import ReadOptions
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.sources.source import Source
from replay.logs.values import Features

_CHUNK_ENTRIES = 1 << 17
_LEADING_LABEL = re.compile(r"\n(-?\d+:[^\s|]+) *")


class _Event(NamedTuple):
    label: Label  # whose action is the arm's id
    pool: Sequence[str]
    candidate: str | None = None


_Line = tuple[int, _Event, Features]  # with its number


class _Fault(NamedTuple):
    cause: str
    line: int | None = None  # among the actions' lines; None for the event as a whole


class _Text(FixedTable):
    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        self._stated = states_probabilities(source)
        self.parts = tuple(part for part in self.parts if self._stated or part != "propensity")

    def _complete(
        self, chunk: Chunk, codes: Indices, events: Sequence[_Event], columns: Columns
    ) -> Chunk:
        """Row r is `events[codes[r]]`."""
        labels, pools, candidates = zip(*events, strict=True)
        arms, rewards, propensities = zip(*labels, strict=True)
        roles = {
            "arm": texts(arms),
            "reward": rewards,
            "propensity": propensities,
            "pool": chunk.keep_pools(pools),
        }
        chunk.roles = pl.DataFrame({key: roles[key] for key in roles if key in self.parts})[codes]
        chunk.own = pl.DataFrame({key: texts(candidates, pl.String)[codes] for key in columns.own})
        return chunk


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
        for batch in _batched(self._events(types, reading)):
            lines, events, contexts = zip(*batch, strict=True)
            features = Coded.named(sparse_of(contexts, names := Names()), names)
            chunk = Chunk(self.source, np.array(lines), context=[features])
            yield self._complete(chunk, np.arange(len(lines), dtype=np.int32), events, columns)

    def _events(self, types: ColumnTypes, reading: Reading) -> Iterator[_Line]:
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
                    yield number, _Event(label, pool, str(actions[0])), features_in(line.features)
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
        for found in paragraphs(self.source, reading):
            chunk, (codes, actions) = found.chunk, found.distinct(found.parts.actions)
            read = [
                self._usual_event(f"\n{each}") or self._event(each, reading) for each in actions
            ]
            kept = chunk.sound() & np.array([isinstance(each, _Event) for each in read])[codes]
            for row in np.flatnonzero(~kept).tolist():
                line, fault = chunk.lines[row], read[codes[row]]
                if row in chunk.faults:
                    reading.bad(self.source, line, chunk.faults[row])
                elif isinstance(fault, _Fault):
                    line = (
                        line if fault.line is None else found.parts.action_lines[row] + fault.line
                    )
                    reading.bad(self.source, line, fault.cause)
                else:
                    reading.skip(self.source, line, NO_LABEL)
            if kept.any():
                used, firsts = renumbered(codes := codes[kept])
                events = cast(list[_Event], [read[code] for code in codes[firsts].tolist()])
                yield self._complete(chunk.filter(kept), used, events, columns)

    def _usual_event(self, actions: str) -> _Event | None:
        """One whose actions, but for a label at the start of one, are sound and have no other."""
        if not (found := _LEADING_LABEL.search(actions)):
            return None
        start, end = found.span()
        label, pool = self._label(found[1]), self._pool(actions[: start + 1] + actions[end:])
        if label is None or pool is None:
            return None
        return _Event(Label(pool[actions.count("\n", 0, start)].id, *label[1:]), pool)

    def _label_in(self, word: str) -> Label | None:
        with suppress(BadRecord):
            return split(f"{word} |", self._stated).label
        return None

    def _pool_in(self, reading: Reading, actions: str) -> list[Arm] | None:
        with suppress(BadRecord):
            arms, labels = zip(*map(self._read, _lines_of(actions)), strict=True)
            return None if any(labels) else kept_apart(arms, reading)
        return None

    def _event(self, text: str, reading: Reading) -> _Event | _Fault | None:
        """Any event's actions, line by line. None if they have no label."""
        actions: list[Arm] = []
        label, chosen, number = None, 0, None
        try:
            for number, line in enumerate(_lines_of(f"\n{text}") if text else ()):  # noqa: B007
                action, found = self._read(line)
                if found and label:
                    raise BadRecord(
                        "the event has a second label; events need a blank line between"
                    )
                if found:
                    label, chosen = found, len(actions)
                actions.append(action)
            number = None
            pool = kept_apart(actions, reading) if label else []
        except BadRecord as error:
            return _Fault(str(error), number)
        return label and _Event(label._replace(action=pool[chosen].id), pool)

    def _action_in(self, text: str) -> tuple[Arm, Label | None]:
        line = split(text, self._stated)
        # A bare number before the bar is the action's place, which does not identify it.
        names = [word for word in line.words if ":" not in word and not word.isdecimal()]
        tag = line.tag or " ".join(names)
        return action_of(tag, features_in(line.features), self.options.arm_id), line.label


def _lines_of(actions: str) -> Iterator[str]:
    return map(str.strip, actions.split("\n")[1:])


def _batched(lines: Iterable[_Line]) -> Iterator[list[_Line]]:
    batch, entries = [], 0
    for line in lines:
        batch.append(line)
        entries += 8 + len(line[1].pool) + len(line[2])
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
