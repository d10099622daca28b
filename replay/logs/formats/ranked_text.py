"""Vowpal Wabbit's text for rankings: conditional contextual bandits (CCB), and slates."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import polars as pl

from bandits.arrays import Indices, Offsets
from replay.logs.columns import Columns
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.ranked import PARTS, UNREAD, Offer, Place, Slot, multiply_down, with_places
from replay.logs.formats.table import FixedTable
from replay.logs.formats.vowpal_actions import NO_LABEL, action_of, kept_apart
from replay.logs.formats.vowpal_events import Paragraphs, paragraphs
from replay.logs.formats.vowpal_lines import features_in
from replay.logs.frames.chunk import Chunk, places_of, read_each
from replay.logs.frames.series import distinct, starts_of
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.sources.source import Source
from replay.logs.values import as_number, as_propensity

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
        self._offer = functools.lru_cache(64)(functools.partial(self._offer_in, reading))
        for found in paragraphs(self.source, reading, self.word):
            if chunk := self._rows(found, reading):
                yield chunk

    def _rows(self, found: Paragraphs, reading: Reading) -> Chunk | None:
        chunk, parts, faults = found.chunk, found.parts, dict[int, str]()
        sizes, every = np.diff(parts.slot_starts), np.arange(len(chunk))
        events = np.repeat(every, sizes)  # of each slot

        def read(
            codes: Indices, values: Sequence[Any], how: Callable[[Any], Any], owners: Offsets
        ) -> tuple[Indices, list[Any]]:
            results, causes = read_each(values, how, None)
            for at in places_of(causes, codes):
                faults.setdefault(int(owners[at]), causes[codes[at]])
            return codes, results

        codes, totals = read(*found.distinct(parts.labels), self._total_in, every)
        rewards = np.array(totals, np.float64)[codes]
        offered, offers = read(*found.distinct(parts.actions), self._offer, every)
        filled, slots = read(*found.distinct(parts.slots), self._slot_in, events)
        for event in np.flatnonzero(sizes == 0).tolist():
            faults.setdefault(event, f'the event has no line that starts with "{self.word} slot"')
        kept = ~np.isnan(rewards) & chunk.sound()
        kept[events[np.array([slot is None for slot in slots], np.bool_)[filled]]] = False
        kept[list(faults)] = False

        def place_at(key: int) -> Place:
            offer, slot, number = np.unravel_index(key, shape)
            return self._place(offers[offer], int(number), slots[slot])

        rows, shape = np.flatnonzero(kept[events]), (len(offers), len(slots) + 1, sizes.max() + 1)
        events, numbers = events[rows], rows - parts.slot_starts[events[rows]]
        keys = np.ravel_multi_index((offered[events], filled[rows], numbers), shape)
        codes, places = read(*distinct(pl.Series(keys)), place_at, events)
        kept[list(faults)] = False
        for event in np.flatnonzero(~kept).tolist():
            if event in chunk.faults:
                reading.bad(self.source, chunk.lines[event], chunk.faults[event])
            elif cause := faults.get(event):
                cause = f"in the event that starts here, {cause}"
                reading.bad(self.source, chunk.lines[event], cause)
            else:
                reading.skip(self.source, chunk.lines[event], NO_LABEL)
        if not kept.any():
            return None
        starts, places = starts_of(sizes[kept]), [place or UNREAD for place in places]
        chunk = multiply_down(with_places(chunk.filter(kept), starts, codes[kept[events]], places))
        by_row = chunk.roles["reward"].to_numpy(writable=True)
        by_row[starts[:-1]] += rewards[kept]
        chunk.roles = chunk.roles.with_columns(reward=by_row)
        return chunk

    def _place(self, offer: Offer, number: int, slot: Slot) -> Place:
        raise NotImplementedError

    def _label(self, words: list[str]) -> Slot | None:
        raise NotImplementedError

    def _total_in(self, label: str) -> float | None:
        """What the shared line adds to the reward, or None if it has to say and does not."""
        return 0.0

    def _offer_in(self, reading: Reading, text: str) -> Offer:
        actions, slots = [], []
        for line in text.split("\n") if text else ():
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

    def _place(self, offer: Offer, number: int, slot: Slot) -> Place:
        return offer.conditional(slot)


class Slates(_Text):
    """`slates shared COST`, `slates action SLOT` and `slates slot ACTION:PROBABILITY[,…]`."""

    word = "slates"

    def _label(self, words: list[str]) -> Slot | None:
        if not words:
            return None
        action, probability = _fields(words[0], "action:probability")
        return Slot(_whole(action, "action"), 0.0, as_propensity(probability))

    def _place(self, offer: Offer, number: int, slot: Slot) -> Place:
        return offer.independent(number, slot)

    def _total_in(self, label: str) -> float | None:
        words, _ = _split(label if label.strip() else "|")
        return 0.0 - as_number(words[0], "cost") if words else None


def _split(line: str) -> tuple[list[str], str]:
    """The words before the first bar, without any tag, and the features."""
    before, bar, features = line.partition("|")
    if not bar:
        raise BadRecord(f"expected a | before the features, found {quoted(line)}")
    words = before.split()
    # A word that touches the bar is a tag, unless the line needs it.
    is_tag = words and (
        words[-1][0] == "'" or (not before[-1].isspace() and _TAG.fullmatch(words[-1]))
    )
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
