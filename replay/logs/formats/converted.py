"""What a converted file says of itself, and files of version 1.

These have a row per event, and the last row of each batch holds the rest of the batch as bytes: a
CRC-32 of the rest, the length of a JSON header, the header, and the arrays that it lists,
little-endian and each padded to 8 bytes.
"""

import json
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from isal.isal_zlib import crc32
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from bandits.arrays import Indices, Offsets, Vector
from bandits.batch import Sparse
from bandits.errors import InputError
from bandits.features import CONSTANT, MAX_MAGNITUDE
from replay.events import Events, ones
from replay.faults import flag
from replay.logs.columns import Columns, find
from replay.logs.formats.parquet import footer, frames_of, lazy, polars_errors
from replay.logs.formats.table import EventsTable
from replay.logs.frames.contexts import Names
from replay.logs.frames.pools import repeats
from replay.logs.frames.series import starts_of
from replay.logs.limits import MAX_FEATURES, MAX_POOL
from replay.logs.options import COLUMN_OPTIONS, ReadOptions
from replay.logs.reading import Reading, quoted
from replay.logs.sources.source import Source

VERSION = 2
KEY = "armchair"  # in the footer's key-value pairs
BATCH = "armchair_batch"  # the column of bytes in version 1

_DAMAGE = (ValueError, KeyError, TypeError, IndexError)
_INTEGERS, _FLOAT = ("|u1", "<u2", "<u4"), "<f8"
# For each column of numbers: its field of `Events`, and its bounds.
_NUMBERS = {
    "reward": ("rewards", -MAX_MAGNITUDE, MAX_MAGNITUDE),
    "propensity": ("propensities", 1 / MAX_MAGNITUDE, 1),
    "weight": ("weights", 1, MAX_MAGNITUDE),
}


class Summary(BaseModel):
    version: int
    format: str  # of the log that was converted
    events: int = Field(ge=0)
    skipped: int = Field(ge=0)
    plain_ratio: bool
    warnings: list[str]
    choices: list[str]  # the columns of choices that were kept
    options: dict[str, Any]  # the `COLUMN_OPTIONS` that it was read with


def summary_of(source: Source) -> Summary | None:
    """None where another program has rewritten the file."""
    stated = footer(source, KEY)
    if (
        isinstance(stated, dict)
        and isinstance(stated.get("version"), int)
        and stated["version"] > VERSION
    ):
        raise InputError(
            f"{source.name} was converted by a newer Armchair. Upgrade, or convert the "
            "original log with this one."
        )
    try:
        return Summary.model_validate(stated)
    except ValueError:
        return None


class Version1(EventsTable):
    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        if (summary := summary_of(source)) is None:
            raise self._changed()
        self._summary = summary
        self.origin = summary.format
        with polars_errors(source):
            self._numbers = [name for name in _NUMBERS if name in lazy(source).collect_schema()]
        self.parts = ("arm", *self._numbers, "pool", "arm_features", "context")
        self.names, self.choices = ["time", *summary.choices], summary.choices

    def columns(self) -> Columns:
        given = self.options.model_dump(mode="json")
        for name in COLUMN_OPTIONS:
            if given[name] not in (None, [], False) and given[name] != self._summary.options.get(
                name
            ):
                raise InputError(
                    f"{self.source.name} is a converted log, whose columns were chosen when it was "
                    f"written. Leave out {flag(name)}, or convert again with it."
                )
        for name in self.options.choices:
            if not find(name, self._summary.choices, self.source.name):
                raise InputError(
                    f"{self.source.name}: the column {quoted(name)} was not kept when the log was "
                    "converted. Convert it again, and name the column with --choices."
                )
        return self.fixed_columns()

    def sample(self, count: int) -> list[dict[str, Any]]:
        with polars_errors(self.source):
            return lazy(self.source).select("arm", "reward").head(count).collect().to_dicts()

    def batches(
        self, columns: Columns, reading: Reading
    ) -> Iterator[tuple[Events, Mapping[str, Any]]]:
        query = lazy(self.source).select("event", *self._numbers, BATCH)
        choices = {key: name for key, name in columns.own.items() if name in self._summary.choices}
        done, waiting = 0, pl.DataFrame()
        for _, frame in frames_of(query, self.source, reading):
            waiting = pl.concat([waiting, frame]) if len(waiting) else frame
            while len(ends := waiting[BATCH].is_not_null().arg_true()):
                rows, waiting = waiting[: ends[0] + 1], waiting[ends[0] + 1 :]
                try:
                    events = self._events(rows, done, choices)
                except _DAMAGE:
                    raise self._changed() from None
                yield events, {"time": np.arange(done, done + len(events))}
                done += len(events)
        if done != self._summary.events or len(waiting):
            raise self._changed()
        reading.take_over(self._summary.skipped, self._summary.warnings)

    def _events(self, rows: pl.DataFrame, first: int, choices: dict[str, str]) -> Events:
        _require(np.array_equal(rows["event"], np.arange(first, first + len(rows))))
        numbers = {
            field: _within(rows[name].to_numpy(), least, most)
            for name, (field, least, most) in _NUMBERS.items()
            if name in rows.columns and (name != "weight" or (rows[name] != 1).any())
        }
        events = _unpack(rows[BATCH][-1], first, list(choices.values()), **numbers)
        return replace(events, choices={key: events.choices[name] for key, name in choices.items()})

    def _changed(self) -> InputError:
        return InputError(
            f"{self.source.name}: this converted log is damaged, or was filtered or rewritten by "
            "another program. Convert the original log again."
        )


def _checksum(
    rewards: Vector, propensities: Vector | None = None, weights: Vector | None = None
) -> int:
    """Of the columns that are stored apart, since Parquet does not notice a changed number."""
    checksum = crc32(np.ascontiguousarray(rewards, _FLOAT).data)
    for numbers in (propensities, weights):
        if numbers is not None and (numbers != 1).any():
            checksum = crc32(np.ascontiguousarray(numbers, _FLOAT).data, checksum)
    return checksum


def _unpack(packed: bytes, first: int, choices: Sequence[str], **columns: Any) -> Events:
    """The batch, given its other fields. Kernels check no bounds, so this checks everything."""
    _require(len(packed) >= 8)
    checksum, length = struct.unpack_from("<II", packed)
    _require(checksum == crc32(memoryview(packed)[4:]))
    header = json.loads(packed[8 : 8 + length])
    _require(header["outcomes"] == _checksum(**columns))
    _require(header.get("first", first) == first)  # The key is optional.
    arrays, at = {}, 8 + length
    for name, type, count in header["arrays"]:
        _require(
            type == _FLOAT if name.endswith("_values") and " " not in name else type in _INTEGERS
        )
        arrays[name] = np.frombuffer(packed, type, count, at)
        at += arrays[name].nbytes + -arrays[name].nbytes % 8
    names, ids = list(header["features"]), list(header["items"])
    _require(all(isinstance(name, str) for name in names + ids))
    _require(len(set(names)) == len(names) and CONSTANT not in names)

    pool_starts, pool_items = _lists(arrays["pool_sizes"], arrays["pool_items"], len(ids), MAX_POOL)
    arms = Names()
    item_arms = np.array([arms[id] for id in ids], np.int32)
    _require((repeats(pool_starts, item_arms[pool_items], len(arms)) < 0).all())
    pools = arrays["pools"]
    first_items, sizes = pool_starts[pools], arrays["pool_sizes"][pools]

    def items_at(places: NDArray[Any]) -> Indices:
        _require(len(places) == len(pools) and (places <= sizes).all())
        return np.where(places > 0, pool_items[first_items + places - 1], np.int32(-1))

    _require(arrays["shown"].all() and len(pools) == len(columns["rewards"]))
    return Events(
        feature_names=names,
        contexts=_sparse("context", arrays, len(pools), len(names)),
        item_ids=ids,
        item_features=_sparse("item", arrays, len(ids), len(names)),
        pool_starts=pool_starts,
        pool_items=pool_items,
        pools=pools.astype(np.int32),
        shown=items_at(arrays["shown"]),
        choices={name: items_at(arrays[f"choice {name}"]) for name in choices},
        **columns,
    )


def _sparse(kind: str, arrays: dict[str, NDArray[Any]], rows: int, width: int) -> Sparse:
    sizes = arrays[f"{kind}_sizes"]
    starts, features = _lists(sizes, arrays[f"{kind}_features"], width, MAX_FEATURES)
    _require(len(sizes) == rows and (repeats(starts, features, width) < 0).all())
    count = len(features)
    if (stored := arrays.get(f"{kind}_values")) is None:
        return Sparse(starts, features, ones(count))
    _require(len(stored) == count)
    return Sparse(starts, features, _within(stored, -MAX_MAGNITUDE, MAX_MAGNITUDE))


def _lists(
    sizes: NDArray[Any], entries: NDArray[Any], bound: int, longest: int
) -> tuple[Offsets, Indices]:
    starts = starts_of(sizes)
    _require(starts[-1] == len(entries) and int(sizes.max(initial=0)) <= longest)
    _require(len(entries) == 0 or int(entries.max()) < bound)
    return starts, entries.astype(np.int32)


def _within(numbers: NDArray[Any], least: float, most: float) -> Vector:
    """A writable copy, which is the type that kernels are compiled for."""
    _require(len(numbers) == 0 or (least <= numbers.min() and numbers.max() <= most))
    return numbers.astype(np.float64)


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("the batch is not as it was written")
