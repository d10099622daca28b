"""Vowpal Wabbit's multi-line format (`--cb_adf`): a line per action, a blank line per event."""

from collections.abc import Iterator

from replay.events import Events
from replay.logs.builder import EventsBuilder, Features
from replay.logs.limits import MAX_POOL
from replay.logs.reader import Reader
from replay.logs.reading import BadRecord, Reading
from replay.logs.source import Source
from replay.logs.vowpal.actions import NO_LABEL, Action, action_of, pool_of
from replay.logs.vowpal.lines import Label, features_in, is_shared, layout_of, split


class MultiLine(Reader):
    @classmethod
    def recognises(cls, source: Source) -> bool:
        return layout_of(source) == "multi"

    def batches(self, reading: Reading) -> Iterator[Events]:
        batch = _Batch(reading)
        for source in self.sources:
            for first, lines in _paragraphs(source, reading):
                batch.add(source, first, lines)
                if batch.builder.full:
                    yield batch.builder.build()
                    batch = _Batch(reading)
        yield batch.builder.build()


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


class _Batch:
    def __init__(self, reading: Reading) -> None:
        self.builder = EventsBuilder()
        self._reading = reading
        self._unlabelled: dict[str, Action] = {}  # most lines come again in the next event

    def add(self, source: Source, first: int, lines: list[str]) -> None:
        context: Features = {}
        actions: list[Action] = []
        label, chosen, place = None, 0, 0
        try:
            for place, action in enumerate(map(self._unlabelled.get, lines)):
                if action:
                    actions.append(action)
                    continue
                text = lines[place]
                if place == 0 and is_shared(text):
                    context = features_in(text.partition("|")[2])
                elif found := self._add_action(text, actions):
                    if label:
                        raise BadRecord(
                            "the event has a second label; events need a blank line between"
                        )
                    label, chosen = found, len(actions) - 1
            if label is None:
                self._reading.skip(source, first, NO_LABEL)
                return
            pool, items = pool_of(actions, self.builder.catalog, self._reading)
            self.builder.add_items(context, pool, items[chosen], label.reward, label.propensity)
        except BadRecord as error:
            self._reading.bad(source, first + place, str(error))

    def _add_action(self, text: str, actions: list[Action]) -> Label | None:
        line = split(text)
        # A bare number before the bar is the action's place, which does not identify it.
        names = [word for word in line.words if ":" not in word and not word.isdecimal()]
        tag = line.tag or " ".join(names)
        actions.append(action_of(tag, features_in(line.features), self.builder.catalog))
        if line.label is None:
            self._unlabelled[text] = actions[-1]
        return line.label
