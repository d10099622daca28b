"""Vowpal Wabbit's text for rankings: conditional contextual bandits (CCB), and slates."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from replay.logs.columns import Columns
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.ranked import PARTS, Offer, Place, Slot, by_place
from replay.logs.formats.table import FixedTable
from replay.logs.formats.vowpal_actions import NO_LABEL, action_of, kept_apart
from replay.logs.formats.vowpal_contexts import contexts_in
from replay.logs.formats.vowpal_lines import features_in
from replay.logs.frames.chunk import Chunk, ContextColumn
from replay.logs.limits import MAX_POOL
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.sources.source import Source
from replay.logs.values import as_number, as_propensity

_CHUNK_EVENTS = 8192
_REMEMBERED = 1 << 12  # slots' lines. Most come again in the next event.
_LONGEST_EVENT = 1 << 26
_TAG = re.compile(r"(?!action$)(?![-+.]?\d[-+.\d,:eE]*$).+")


class _Text(FixedTable):
    """An event is a `shared` line, a line for each action, and then a line for each slot."""

    word: ClassVar[str]  # that starts every line
    parts = tuple(part for part in PARTS if part != "weight")

    @classmethod
    def recognises(cls, source: Source) -> bool:
        return bool(
            re.search(rf"(?m)^\s*{cls.word}\s+(shared|action|slot)\b[^|\n]*\|", source.head)
        )

    def fixed_columns(self) -> Columns:
        return replace(super().fixed_columns(), ranked=True)

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        slot_in = functools.lru_cache(_REMEMBERED)(self._slot_in)
        offer_in = functools.lru_cache(64)(functools.partial(self._offer_in, reading))
        slot, shared = f"\n{self.word} slot", f"{self.word} shared"
        events: list[tuple[int, str, list[Place]]] = []
        for line, text in self._paragraphs(reading):
            try:
                first, _, rest = text.partition("\n") if text.startswith(shared) else ("", "", text)
                actions, *slots = f"\n{rest}".split(slot)
                reward, context = self._shared_in(first[len(shared) :] or "|")
                offer, labels = offer_in(actions), list(map(slot_in, slots))
                if not slots:
                    raise BadRecord(f'the event has no line that starts with "{self.word} slot"')
                if places := None not in labels and self._places(offer, labels, reward):  # type: ignore[arg-type]
                    events.append((line, context, places))
                else:
                    reading.skip(self.source, line, NO_LABEL)
            except BadRecord as error:
                reading.bad(self.source, line, f"in the event that starts here, {error}")
            if len(events) == _CHUNK_EVENTS:
                yield self._chunk(events)
                events = []
        if events:
            yield self._chunk(events)

    def _places(self, offer: Offer, slots: list[Slot], reward: float | None) -> list[Place]:
        raise NotImplementedError

    def _label(self, words: list[str]) -> Slot | None:
        raise NotImplementedError

    def _chunk(self, events: list[tuple[int, str, list[Place]]]) -> Chunk:
        lines, contexts, rankings = zip(*events, strict=True)
        features, faults = contexts_in(contexts)
        chunk = Chunk(
            self.source, np.array(lines), context=[ContextColumn("", features)], faults=faults
        )
        return by_place(chunk, np.arange(len(lines), dtype=np.int32), rankings)

    def _paragraphs(self, reading: Reading) -> Iterator[tuple[int, str]]:
        """Each event's text, with the number of its first line."""
        shared, line, rest = f"\n{self.word} shared", 1, ""
        for block in reading.blocks(self.source):
            text = rest + str(block.data, "utf-8")
            if _needs_tidying(text):
                text = re.sub(r"(?m)^ | $", "", re.sub(r"[^\S\n]+", " ", text))
            *whole, rest = text.split("\n\n")
            # A shared line starts an event, also where files were joined with no blank line.
            if (last := rest.rfind(shared)) > 0:
                whole.append(rest[:last])
                rest = rest[last + 1 :]
            for number, paragraph in enumerate(whole, 1):
                yield from _events_in(paragraph, shared, line)
                line += paragraph.count("\n") + 2 - (last > 0 and number == len(whole))
            if len(rest) > _LONGEST_EVENT:
                reading.bad(self.source, line, "the event does not end; events need a blank line")
                line, rest = line + rest.count("\n"), ""
        yield from _events_in(rest, shared, line)

    def _shared_in(self, text: str) -> tuple[float | None, str]:
        words, features = _split(text)
        reward = 0.0 - as_number(words[0], "cost") if words and self.word == "slates" else None
        return reward, features

    def _offer_in(self, reading: Reading, text: str) -> Offer:
        actions, slots = [], []
        for line in text.split("\n")[1 : MAX_POOL + 2]:
            words, features = _split(line)
            if words[:2] != [self.word, "action"]:
                raise BadRecord(f'expected "{self.word} action", found {quoted(line)}')
            tag = _tag(line) if len(line.partition("|")[0].split()) > len(words) else None
            actions.append(action_of(tag, features_in(features), self.options.arm_id))
            if self.word == "slates":
                slots.append(_whole(words[2] if words[2:] else "", "action's slot"))
        return Offer(kept_apart(actions, reading), slots)

    def _slot_in(self, text: str) -> Slot | None:
        if "\n" in text:
            raise BadRecord("a slot is followed by another kind of line; events need a blank line")
        return self._label(_split(text)[0])


class Ccb(_Text):
    """`ccb slot ACTION:COST:PROBABILITY[,…] [ALLOWED,…]`, as for `--ccb_explore_adf`."""

    word = "ccb"

    def _label(self, words: list[str]) -> Slot | None:
        labels, lists = [each for each in words if ":" in each], [w for w in words if ":" not in w]
        if not labels:
            return None
        action, cost, probability = _fields(labels[0], "action:cost:probability")
        allowed = tuple(_whole(each, "action") for each in lists[0].split(",")) if lists else None
        reward = 0.0 - as_number(cost, "cost")
        return Slot(_whole(action, "action"), reward, as_propensity(probability), allowed)

    def _places(self, offer: Offer, slots: list[Slot], reward: float | None) -> list[Place]:
        return offer.conditional(slots)


class Slates(_Text):
    """`slates shared COST`, `slates action SLOT` and `slates slot ACTION:PROBABILITY[,…]`."""

    word = "slates"

    def _label(self, words: list[str]) -> Slot | None:
        if not words:
            return None
        action, probability = _fields(words[0], "action:probability")
        return Slot(_whole(action, "action"), 0.0, as_propensity(probability))

    def _places(self, offer: Offer, slots: list[Slot], reward: float | None) -> list[Place]:
        return [] if reward is None else offer.independent(slots, reward)


def _needs_tidying(text: str) -> bool:
    return text[0] == " " or any(each in text for each in ("\r", "\t", "\n ", "  "))


def _events_in(paragraph: str, shared: str, line: int) -> Iterator[tuple[int, str]]:
    for number, part in enumerate(paragraph.split(shared)):
        if text := (shared[1:] + part if number else part).strip():
            yield line + (0 if number else len(part) - len(part.lstrip("\n"))), text
        line += part.count("\n") + 1


def _split(line: str) -> tuple[list[str], str]:
    """The words before the first bar, without any tag, and the features."""
    before, bar, features = line.partition("|")
    if not bar:
        raise BadRecord(f"expected a | before the features, found {quoted(line)}")
    words = before.split()
    # A word that touches the bar is a tag, unless the line needs it.
    is_tag = words and (words[-1][0] == "'" or (before[-1] != " " and _TAG.fullmatch(words[-1])))
    return words[:-1] if is_tag else words, features


def _tag(line: str) -> str:
    return line.partition("|")[0].split()[-1].removeprefix("'")


def _fields(label: str, form: str) -> list[str]:
    """Of the first action in a label, which is the one that was shown."""
    if len(fields := label.partition(",")[0].split(":")) != form.count(":") + 1:
        raise BadRecord(f"expected a slot's label as {form}, found {quoted(label)}")
    return fields


def _whole(word: str, what: str) -> int:
    if not (word.isdecimal() and len(word) < 10):
        raise BadRecord(f"expected a whole number from 0 as the {what}, found {quoted(word)}")
    return int(word)
