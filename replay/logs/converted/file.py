"""One converted file. It has a row per event, and the last row of each batch holds the batch."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from bandits.errors import InputError
from bandits.features import MAX_MAGNITUDE
from replay.events import Events
from replay.logs.converted.packing import unpack, within
from replay.logs.converted.summary import BATCH_COLUMN, KEY, VERSION, Summary
from replay.logs.parquet import chunks, local, parquet_errors, scan
from replay.logs.reading import Reading
from replay.logs.source import Source

# For each column of numbers: its field of `Events`, and its bounds.
_NUMBERS = {
    "reward": ("rewards", -MAX_MAGNITUDE, MAX_MAGNITUDE),
    "propensity": ("propensities", 1 / MAX_MAGNITUDE, 1),
    "weight": ("weights", 1, MAX_MAGNITUDE),
}
_DAMAGE = (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError)


def is_converted(source: Source) -> bool:
    with parquet_errors(source):
        return BATCH_COLUMN in scan(source).collect_schema()


class ConvertedFile:
    def __init__(self, source: Source) -> None:
        self.source = source
        with parquet_errors(source):
            self._columns = scan(source).collect_schema().names()
            footer = pl.read_parquet_metadata(local(source))
        try:
            stated = json.loads(footer[KEY])
            newer = stated["version"] > VERSION
            if not newer:
                self.summary = Summary.model_validate(stated)
        except _DAMAGE:
            raise self._changed() from None
        if newer:
            raise InputError(
                f"{source.name} was converted by a newer Armchair. Upgrade, or convert the "
                "original log with this one."
            )
        self.has_propensities = "propensity" in self._columns

    def batches(self, choices: dict[str, str], reading: Reading) -> Iterator[Events]:
        """`choices` gives the stored name for each name that the user gave."""
        numbers = [name for name in _NUMBERS if name in self._columns]
        frame = scan(self.source).select("event", *numbers, BATCH_COLUMN)
        done, waiting = 0, list[pl.DataFrame]()
        for _, chunk in chunks(frame, 1 << 15, self.source, reading):
            start = 0
            for end in chunk[BATCH_COLUMN].is_not_null().arg_true() + 1:
                rows = chunk[start:end]
                events = self._events(
                    pl.concat([*waiting, rows]) if waiting else rows, done, choices
                )
                yield events
                done, start, waiting = done + len(events), end, []
            waiting.append(chunk[start:])
        if done != self.summary.events or any(map(len, waiting)):
            raise self._changed()

    def _events(self, rows: pl.DataFrame, first: int, choices: dict[str, str]) -> Events:
        try:
            if not np.array_equal(rows["event"].to_numpy(), np.arange(first, first + len(rows))):
                raise self._changed()
            numbers = {
                field: within(rows[name].to_numpy(), least, most)
                for name, (field, least, most) in _NUMBERS.items()
                if name in self._columns and (name != "weight" or not rows[name].eq(1).all())
            }
            events = unpack(rows[BATCH_COLUMN][-1], list(choices.values()), **numbers)
        except _DAMAGE:
            raise self._changed() from None
        return replace(events, choices={n: events.choices[stored] for n, stored in choices.items()})

    def _changed(self) -> InputError:
        return InputError(
            f"{self.source.name}: this converted log is damaged, or was filtered or rewritten by "
            "another program. Convert the original log again."
        )
