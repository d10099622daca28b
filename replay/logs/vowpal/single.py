"""Vowpal Wabbit's single-line format (`--cb`): `action:cost:probability | features`."""

from collections.abc import Iterator
from functools import cached_property

from replay.events import Events
from replay.logs.builder import EventsBuilder
from replay.logs.limits import MAX_POOL
from replay.logs.reader import Reader
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.source import Source
from replay.logs.vowpal.actions import NO_LABEL
from replay.logs.vowpal.lines import Line, features_in, layout_of, split


class SingleLine(Reader):
    """The pool is the actions that a line lists, or else 1 to the largest action in the log."""

    _largest = 0

    @classmethod
    def recognises(cls, source: Source) -> bool:
        return layout_of(source) == "single"

    def batches(self, reading: Reading) -> Iterator[Events]:
        self._largest = self._largest or self._find_largest(reading)
        batch = _Batch(self._largest)
        for source in self.sources:
            for number, text in reading.lines(source):
                try:
                    if text and not batch.add(split(text)):
                        reading.skip(source, number, NO_LABEL)
                except BadRecord as error:
                    reading.bad(source, number, str(error))
                if batch.builder.full:
                    yield batch.builder.build()
                    batch = _Batch(self._largest)
        yield batch.builder.build()

    def _find_largest(self, reading: Reading) -> int:
        reading.total *= 2
        largest = 1
        for source in self.sources:
            for number, text in reading.lines(source):
                try:
                    line = split(text or "|")
                    if line.label and (action := max(_actions(line))) > largest:
                        features_in(line.features)  # a bad line adds no action
                        largest = action
                except BadRecord as error:
                    if not reading.skip_bad:
                        reading.bad(source, number, str(error))
        return largest


class _Batch:
    def __init__(self, largest: int) -> None:
        self.builder = EventsBuilder()
        self._largest = largest

    def add(self, line: Line) -> bool:
        """Add the line's event, if it has a label."""
        actions, catalog = _actions(line), self.builder.catalog
        if line.label is None:
            return False
        context = features_in(line.features)
        pool = self._pool(actions) if len(actions) > 1 else self._all_actions
        shown = catalog.item(str(int(line.label.action)))
        self.builder.add_items(context, pool, shown, line.label.reward, line.label.propensity)
        return True

    @cached_property
    def _all_actions(self) -> int:
        return self._pool(list(range(1, self._largest + 1)))

    def _pool(self, actions: list[int]) -> int:
        catalog = self.builder.catalog
        return catalog.pool(catalog.item(str(action)) for action in actions)


def _actions(line: Line) -> list[int]:
    actions = [word.partition(":")[0] for word in line.words]
    for action in actions:
        if not (action.isdecimal() and len(action) < 10 and 1 <= int(action) <= MAX_POOL):
            raise BadRecord(f"expected an action from 1 to {MAX_POOL:,}, found {quoted(action)}")
    return list(map(int, actions))
