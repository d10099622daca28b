"""One converted file. It has a row per event, and the last row of each batch holds the batch."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bandits.errors import InputError
from bandits.features import MAX_MAGNITUDE
from replay.events import Events
from replay.logs.converted.direct import UNREADABLE, Direct, footer_of
from replay.logs.converted.packing import unpack, within
from replay.logs.converted.pages import OtherEncoding
from replay.logs.converted.rows import Rows
from replay.logs.converted.summary import BATCH_COLUMN, KEY, VERSION, Summary
from replay.logs.reading import Reading
from replay.logs.source import Source
from replay.logs.unpack import too_large

if TYPE_CHECKING:
    from replay.logs.converted.through_polars import ThroughPolars

# For each column of numbers: its field of `Events`, and its bounds.
_NUMBERS = {
    "reward": ("rewards", -MAX_MAGNITUDE, MAX_MAGNITUDE),
    "propensity": ("propensities", 1 / MAX_MAGNITUDE, 1),
    "weight": ("weights", 1, MAX_MAGNITUDE),
}


def is_converted(source: Source) -> bool:
    with contextlib.suppress(*UNREADABLE):  # A wide table's footer would be slow to parse.
        if BATCH_COLUMN.encode() not in footer_of(source.unpacked_path):
            return False
    return BATCH_COLUMN in _open(source).columns


def _open(source: Source) -> "Direct | ThroughPolars":
    path = source.unpacked_path
    try:
        return Direct(path)
    except UNREADABLE:
        return _through_polars(source)


def _through_polars(source: Source) -> "ThroughPolars":
    from replay.logs.converted.through_polars import ThroughPolars

    return ThroughPolars(source)


class ConvertedFile:
    def __init__(self, source: Source) -> None:
        self.source, self._stored = source, _open(source)
        try:
            stated = json.loads(self._stored.notes[KEY])
            newer = stated["version"] > VERSION
            if not newer:
                self.summary = Summary.model_validate(stated)
        except UNREADABLE:
            raise self._changed() from None
        if newer:
            raise InputError(
                f"{source.name} was converted by a newer Armchair. Upgrade, or convert the "
                "original log with this one."
            )
        self.has_propensities = "propensity" in self._stored.columns
        self._numbers = ["event", *(name for name in _NUMBERS if name in self._stored.columns)]

    def batches(self, choices: dict[str, str], reading: Reading) -> Iterator[Events]:
        """`choices` gives the stored name for each name that the user gave."""
        source, done, unpacked = self.source, 0, 0
        waiting: dict[str, list[NDArray[Any]]] = {name: [] for name in self._numbers}
        for rows in self._rows():
            unpacked += rows.nbytes
            if source.max_bytes is not None and unpacked > source.max_bytes:
                raise too_large(source.name, source.max_bytes)
            reading.advance(source.size * rows.length / max(self.summary.events, rows.length))
            start = 0
            for last, packed in rows.batches.items():
                for name, parts in waiting.items():
                    parts.append(rows.numbers[name][start : last + 1])
                events = self._events(waiting, packed, done, choices)
                yield events
                done, start, waiting = done + len(events), last + 1, {name: [] for name in waiting}
            for name, parts in waiting.items():
                parts.append(rows.numbers[name][start:])
        if done != self.summary.events or any(map(len, waiting["event"])):
            raise self._changed()

    def _rows(self) -> Iterator[Rows]:
        done = 0
        if isinstance(self._stored, Direct):
            try:
                for rows in self._stored.rows(self._numbers):
                    yield rows
                    done += rows.length
                return
            except OtherEncoding:
                pass
            except UNREADABLE:
                raise self._changed() from None
        yield from _through_polars(self.source).rows(self._numbers, done)

    def _events(
        self,
        parts: Mapping[str, list[NDArray[Any]]],
        packed: bytes,
        first: int,
        choices: dict[str, str],
    ) -> Events:
        try:
            rows = {name: np.concatenate(arrays) for name, arrays in parts.items()}
            if not np.array_equal(rows["event"], np.arange(first, first + len(rows["event"]))):
                raise self._changed()
            numbers = {
                field: within(rows[name], least, most)
                for name, (field, least, most) in _NUMBERS.items()
                if name in rows and (name != "weight" or (rows[name] != 1).any())
            }
            events = unpack(packed, first, list(choices.values()), **numbers)
        except UNREADABLE:
            raise self._changed() from None
        return replace(events, choices={n: events.choices[stored] for n, stored in choices.items()})

    def _changed(self) -> InputError:
        return InputError(
            f"{self.source.name}: this converted log is damaged, or was filtered or rewritten by "
            "another program. Convert the original log again."
        )
