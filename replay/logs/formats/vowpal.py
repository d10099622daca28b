"""Vowpal Wabbit's text formats, with a line for each event or a line for each action."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from bandits.features import Arm
from replay.logs.columns import Columns
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.table import FixedTable
from replay.logs.formats.vowpal_actions import NO_LABEL, action_of, kept_apart
from replay.logs.formats.vowpal_lines import (
    Label,
    Line,
    features_in,
    is_evaluated,
    is_shared,
    layout_of,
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

_CHUNK_ENTRIES = 1 << 17


class _Event(NamedTuple):
    line: int
    label: Label  # whose action is the arm's id
    pool: Sequence[str]
    context: Features
    candidate: str | None = None


class _Text(FixedTable):
    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        self._stated = states_probabilities(source)
        self.parts = tuple(part for part in self.parts if self._stated or part != "propensity")

    @abstractmethod
    def _events(self, types: ColumnTypes, reading: Reading) -> Iterator[_Event]: ...

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        events, entries = [], 0
        for event in self._events(types, reading):
            events.append(event)
            entries += 8 + len(event.pool) + len(event.context)
            if entries >= _CHUNK_ENTRIES:
                yield self._chunk(events, columns)
                events, entries = [], 0
        if events:
            yield self._chunk(events, columns)

    def _chunk(self, events: list[_Event], columns: Columns) -> Chunk:
        lines, labels, pools, contexts, candidates = zip(*events, strict=True)
        arms, rewards, propensities = zip(*labels, strict=True)
        roles = {
            "arm": texts(arms),
            "reward": rewards,
            "propensity": propensities,
            "pool": objects(pools),
        }
        features = column_of(sparse_of(contexts, names := Names()), list(names))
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

    def _events(self, types: ColumnTypes, reading: Reading) -> Iterator[_Event]:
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
                    yield _Event(number, label, pool, features_in(line.features), str(actions[0]))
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

    def _events(self, types: ColumnTypes, reading: Reading) -> Iterator[_Event]:
        read = functools.lru_cache(1 << 14)(
            self._action_in
        )  # Most lines come again in the next event.
        for first, lines in _paragraphs(self.source, reading):
            if event := self._event(first, lines, read, reading):
                yield event

    def _event(
        self,
        first: int,
        lines: list[str],
        read: Callable[[str], tuple[Arm, Label | None]],
        reading: Reading,
    ) -> _Event | None:
        actions: list[Arm] = []
        label, chosen, shared = None, 0, is_shared(lines[0])
        number = first
        try:
            context = features_in(lines[0].partition("|")[2]) if shared else {}
            for number in range(first + shared, first + len(lines)):
                action, found = read(lines[number - first])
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
        return _Event(first, label._replace(action=pool[chosen].id), pool, context)

    def _action_in(self, text: str) -> tuple[Arm, Label | None]:
        line = split(text, self._stated)
        # A bare number before the bar is the action's place, which does not identify it.
        names = [word for word in line.words if ":" not in word and not word.isdecimal()]
        tag = line.tag or " ".join(names)
        return action_of(tag, features_in(line.features), self.options.arm_id), line.label


def _paragraphs(source: Source, reading: Reading) -> Iterator[tuple[int, list[str]]]:
    """The lines of each event, with the number of the first. Past the limit, lines are dropped."""
    first, lines = 0, list[str]()
    for number, line in reading.lines(source):
        # A shared line starts an event, also where files were joined with no blank line between.
        if lines and (not line or (line[0] == "s" and is_shared(line))):
            yield first, lines
            lines = []
        if line and len(lines) <= MAX_POOL + 1:
            first = first if lines else number
            lines.append(line)
    if lines:
        yield first, lines


def _actions(line: Line) -> list[int]:
    actions = [word.partition(":")[0] for word in line.words]
    for action in actions:
        if not (action.isdecimal() and len(action) < 10 and 1 <= int(action) <= MAX_POOL):
            raise BadRecord(f"expected an action from 1 to {MAX_POOL:,}, found {quoted(action)}")
    return list(map(int, actions))
