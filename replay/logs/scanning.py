"""A log as a Polars `LazyFrame`, to look at, filter or join before it is replayed."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Unpack

import polars as pl
from polars.io.plugins import register_io_source

from bandits.errors import InputError
from replay.faults import checked
from replay.logs import columns
from replay.logs.columns import ORIGIN
from replay.logs.detection import find_log
from replay.logs.frames import event_frames
from replay.logs.frames.event_frames import RESERVED, USER, column_named, schema_of
from replay.logs.keywords import ReadKeywords, Sources
from replay.logs.log import Log
from replay.logs.options import ReadOptions
from replay.logs.previews import describe
from replay.logs.reading import Reading
from replay.places import as_rows

_OF_RANKINGS = {
    columns.SLATE: (event_frames.SLATE, pl.Int64),
    columns.POSITION: (event_frames.POSITION, pl.Int32),
    columns.MARGINAL: ("propensity", pl.Float64),
    columns.PREFIX: (event_frames.PREFIX, pl.Float64),
}


def scan(sources: Sources, **options: Unpack[ReadKeywords]) -> pl.LazyFrame:
    """The log's events, a row for each. Any query on it replays with no option.

    It has `time`, `arm` and `reward`; `propensity`, `weight`, `pool`, `arm_features` and `context`
    where the log has them; and a table's own columns. The files are read as the query runs, and
    warnings about them go to the logger "armchair". A log of rankings has a row for each arm shown,
    with `event_slate` and `event_position`.

    >>> log = scan("data/shop-sample.csv", context="device")
    >>> log.filter(pl.col("country") == "FR").select("arm", "reward").head(1).collect().rows()
    [('free-shipping', 0.0)]
    """
    warn_once = functools.cache(logging.getLogger("armchair").warning)
    return Scan(sources, checked(ReadOptions, dict(options))).lazy(warn_once)


def _ranking_types(found: columns.Columns, parts: set[str]) -> dict[str, Any]:
    keys = [columns.POSITION]
    if has_slates := columns.SLATE in found.own or columns.POSITION not in found.own:
        keys.append(columns.SLATE)
    if "propensity" in parts or not found.own.keys().isdisjoint([columns.MARGINAL, columns.PREFIX]):
        keys += [columns.MARGINAL, *[columns.PREFIX] * has_slates]
    return {key: _OF_RANKINGS[key][1] for key in keys}


class Scan:
    def __init__(self, sources: Sources, options: ReadOptions) -> None:
        found = sources.detected if isinstance(sources, Log) else find_log(sources, options)
        self.log = Log(found, keep_own=True)
        if not found.options.choices:
            # Columns that name arms stay text, whatever their ids look like.
            guessed = {"choices": tuple(describe(found).choices)}
            with contextlib.suppress(InputError):  # A later file may lack what the first has.
                self.log = Log(
                    replace(found, options=found.options.model_copy(update=guessed)), True
                )
        self.events = 0  # in the last pass
        self._own, parts = self._columns()
        # R6's names are few and fill long lists. Others may never repeat, and would fill memory.
        self._parts = schema_of(parts, pl.Categorical if self.log.plain_ratio else pl.String)
        # A table's own column gives way to one of the same name that Armchair adds.
        names = {columns.USER: USER} | {key: name for key, (name, _) in _OF_RANKINGS.items()}
        self._renamed = {
            names.get(key, f"{key}_original" if key in RESERVED else key): key
            for key in self._own
            if not key.startswith(columns.CHANCE)
        }
        stated = ["cost"] * self.log.is_cost + [
            name for name in ("time", "weight") if name in self.log.columns
        ]
        self._origin = "+".join([self.log.origin, *stated])
        own = {name: self._own[key] for name, key in self._renamed.items()}
        self.schema = pl.Schema({"time": own["time"], **self._parts, **own, ORIGIN: pl.String})

    def lazy(self, warn: Callable[[str], None] = lambda _: None) -> pl.LazyFrame:
        def frames(
            wanted: list[str] | None, predicate: pl.Expr | None, most: int | None, _: int | None
        ) -> Iterator[pl.DataFrame]:
            try:
                for frame in self._frames(wanted or self.schema.names()):
                    if most is not None:
                        frame, most = frame.head(most), most - len(frame)
                    yield frame if predicate is None else frame.filter(predicate)
                    if most is not None and most <= 0:
                        break
            finally:
                for warning in self.log.warnings:
                    warn(warning)

        return register_io_source(frames, schema=self.schema)

    def _columns(self) -> tuple[pl.Schema, set[str]]:
        """The types of the own columns, over all files, and which other columns there are."""
        reader, reading = self.log.reader, Reading(self.log.options.skip_bad)
        parts = {"arm_features"} if reader and reader.table_of_arms else set()
        if reader:
            reader.settle(reading)
        empties = []
        for table, found in (reader or self.log.detected).tables():
            types = (
                reader.own_types(table, found, reading) if reader else dict.fromkeys(found.own, str)
            )
            parts.update(table.parts_of(found))
            if found.ranked:
                types |= _ranking_types(found, parts)
                parts.discard("propensity")
            empties.append(pl.DataFrame(schema={"time": int} | types))
        return pl.concat(empties, how="diagonal_relaxed").schema, parts

    def _frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        self.events = 0
        for events, own in self.log.with_own_columns():
            frame, self.events = {}, self.events + len(events)
            if events.places is not None:
                events = replace(as_rows(events), rewards=events.places.rewards)
            for name in names:
                dtype, key = self.schema[name], self._renamed.get(name, name)
                if name in self._parts or (key in events.choices and key not in own):
                    frame[name] = column_named(key, dtype, events)
                elif name != ORIGIN and key in own:
                    frame[name] = pl.Series(own[key]).cast(dtype)
                else:
                    value = self._origin if name == ORIGIN else None
                    frame[name] = pl.repeat(value, len(events), dtype=dtype, eager=True)
            yield pl.DataFrame(frame)
