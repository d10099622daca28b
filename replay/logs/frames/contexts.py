"""Columns of any type, turned into rows of named features."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from bandits.arrays import Flags, Indices, Offsets, Vector
from bandits.batch import Sparse
from bandits.features import CONSTANT, MAX_MAGNITUDE
from bandits.jit import bare_kernel, inline
from replay.logs.frames.chunk import Chunk, Coded, ContextColumn, Numbers, row_of
from replay.logs.frames.series import distinct, is_number, listed, starts_of, texts, unlisted
from replay.logs.limits import MAX_FEATURES
from replay.logs.reading import quoted
from replay.logs.values import (
    NO_FEATURES,
    RECORD_KEYS,
    WHOLE_CONTEXT,
    Features,
    as_codes,
    as_features,
    cell_features,
    tidied,
)

FEATURE, VALUE = "feature", "value"  # the fields of a record in a list of features


class Names(dict[Any, int]):
    """Numbers names in the order in which they are first looked up."""

    def __missing__(self, name: Any) -> int:
        self[name] = len(self)
        return len(self) - 1


def sparse_of(rows: Sequence[Features], names: Names) -> Sparse:
    return Sparse(
        starts_of(np.fromiter(map(len, rows), np.int64, len(rows))),
        np.array([names[name] for row in rows for name in row], np.int32),
        np.array([value for row in rows for value in row.values()], np.float64),
    )


def column_of(rows: Sparse, names: Sequence[str], dtype: Any = None) -> pl.Series:
    """A list of features for each row."""
    entries = {FEATURE: texts(names, dtype)[rows.features], VALUE: rows.values}
    return listed(rows.starts, pl.DataFrame(entries).to_struct())


def take(rows: Sparse, kept: Flags) -> Sparse:
    if kept.all():
        return rows
    sizes = np.diff(rows.starts)
    entries = np.repeat(kept, sizes)
    return Sparse(starts_of(sizes[kept]), rows.features[entries], rows.values[entries])


class Contexts:
    """Collects a chunk's columns, and blames the rows whose features are bad.

    A column of numbers is one feature. Any other has a code for each row, or a list of codes with
    values, and each code means some features.
    """

    def __init__(self, chunk: Chunk, names: Names) -> None:
        self._chunk, self._names = chunk, names
        self._numbers: list[Numbers] = []
        self._categories: list[Indices] = []
        self._lists: list[Sparse] = []
        self._meanings: list[Features] = []
        self._room = 1
        for column in chunk.context:
            if isinstance(column, Numbers):
                self._numbers.append(column)
            elif isinstance(column, Coded):
                self._add_coded(column)
            else:
                self._add(column)

    def _add(self, column: ContextColumn) -> None:
        name, cells, nested, are_codes = column
        inner = getattr(cells.dtype, "inner", None)
        if are_codes:
            self._add_values(cells, lambda value: cell_features(name, as_codes(value)))
        elif is_number(cells.dtype) or cells.dtype == pl.Duration:
            self._numbers.append(Numbers([name], _numbers(cells)[:, None], [0]))
        elif inner is not None and (_is_record(inner) or not inner.is_nested()):
            self._add_coded(self._chunk.coded(*_entries_of(name, *unlisted(cells))))
        else:
            self._add_values(cells, partial(_features if nested else cell_features, name))

    def _add_values(self, cells: pl.Series, read: Callable[[Any], Features]) -> None:
        self._categories.append(self._joined(*self._chunk.decode(cells, read, NO_FEATURES)))

    def _add_coded(self, column: Coded) -> None:
        cells, meanings = column
        self._lists.append(cells._replace(features=self._joined(cells.features, meanings)))

    def _joined(self, codes: Indices, meanings: Sequence[Features]) -> Indices:
        """The codes as places among the meanings of all columns."""
        sizes = np.fromiter(map(len, meanings), np.int64, len(meanings))
        self._room += len(codes) if sizes.max(initial=0) <= 1 else int(sizes[codes].sum())
        first = len(self._meanings)
        self._meanings += meanings
        return codes + np.int32(first) if first else codes

    def build(self) -> Sparse:
        count, (features, numbers, offsets, stride) = len(self._chunk), self._block()
        meanings = sparse_of(self._meanings, self._names)
        room = self._room + count * len(features)
        rows = Sparse(np.empty(count + 1, np.int64), np.empty(room, np.int32), np.empty(room))
        uses = np.bincount(np.concatenate([features, meanings.features]))
        _interleave(
            _Block(features, numbers, offsets, stride, bool((uses[features] == 1).all())),
            np.array(self._categories, np.int32).reshape(-1, count),
            *_end_to_end(self._lists, count),
            meanings,
            np.full(len(self._names), -1),
            rows,
        )
        rows = Sparse(rows.starts, rows.features[: rows.starts[-1]], rows.values[: rows.starts[-1]])
        self._check(rows)
        return rows

    def _block(self) -> tuple[Indices, Vector, Offsets, int]:
        """The first four fields of `_Block`. One table is read where it is, by row or by column."""
        names = [name or WHOLE_CONTEXT for each in self._numbers for name in each.names]
        if len(self._numbers) == 1:
            _, table, places = self._numbers[0]
        else:
            tables = [each.table[:, list(each.places)].T for each in self._numbers]
            table, places = np.vstack(tables or [np.empty((0, 0))]).T, range(len(names))
        used = [at for at, name in enumerate(names) if name != CONSTANT]
        features = np.array([self._names[names[at]] for at in used], np.int32)
        columns, by_row = np.array(places, np.int64)[used], table.flags.c_contiguous
        numbers = np.require(table.ravel("C" if by_row else "F"), np.float64, ["W"])
        if by_row:
            return features, numbers, columns, table.shape[1]
        return features, numbers, columns * len(table), 1

    def _check(self, rows: Sparse) -> None:
        if (
            not -MAX_MAGNITUDE
            <= rows.values.min(initial=0)
            <= rows.values.max(initial=0)
            <= MAX_MAGNITUDE
        ):
            names = list(self._names)
            for entry in np.flatnonzero(~(np.abs(rows.values) <= MAX_MAGNITUDE)).tolist():
                self._chunk.faults.setdefault(
                    row_of(rows.starts, entry),
                    f"expected a finite number within ±{MAX_MAGNITUDE:g} as the feature "
                    f"{quoted(names[rows.features[entry]])}, found {rows.values[entry]}",
                )
        too_wide = np.flatnonzero(np.diff(rows.starts) > MAX_FEATURES)
        self._chunk.blame(
            too_wide, lambda _: f"there are more than the limit of {MAX_FEATURES:,} features"
        )


def _entries_of(
    name: str, starts: Offsets, entries: pl.Series
) -> tuple[Sparse, Sequence[Any], Callable[[Any], Features]]:
    """A column of lists, as `Chunk.coded` takes it."""
    prefix = f"{name}." if name else ""
    if _is_record(entries.dtype):
        codes, keys = distinct(entries.struct.unnest().drop(VALUE).to_series())
        cells = Sparse(starts, codes, _numbers(entries.struct[VALUE]))
        return cells, keys, lambda key: _features(f"{prefix}{key}", key is not None)
    if is_number(entries.dtype):
        sizes, numbers = np.diff(starts), _numbers(entries)
        places = (np.arange(len(entries)) - np.repeat(starts[:-1], sizes)).astype(np.int32)
        used = np.bincount(places, numbers != 0).tolist()
        cells = Sparse(starts, places, numbers)
        return cells, range(len(used)), lambda key: _features(f"{prefix}{key}", used[key] > 0)
    codes, values = distinct(entries)
    return Sparse(starts, codes, np.ones(len(entries))), values, partial(_features, name)


def _end_to_end(lists: Sequence[Sparse], count: int) -> tuple[Offsets, Indices, Vector]:
    """The starts by column and row, and the entries of one column after those of another."""
    if len(lists) == 1:
        own: list[Any] = [np.require(each, requirements=["C", "W"]) for each in lists[0]]
        return own[0][None], own[1], own[2]
    firsts = starts_of(np.array([len(each.values) for each in lists]))
    starts = np.array([each.starts for each in lists], np.int64).reshape(-1, count + 1)
    codes = np.concatenate([np.empty(0, np.int32), *(each.features for each in lists)])
    values = np.concatenate([np.empty(0), *(each.values for each in lists)])
    return starts + firsts[:-1, None], codes, values


def _is_record(dtype: Any) -> bool:
    fields = dtype.to_schema() if isinstance(dtype, pl.Struct) else {}
    return fields.keys() in RECORD_KEYS and is_number(fields[VALUE])


def _features(name: str, value: Any) -> Features:
    return as_features({name: tidied(value)})


def _numbers(cells: pl.Series) -> Vector:
    """A missing feature, null or NaN, is the same as 0."""
    if cells.dtype == pl.Duration:
        cells = cells.dt.total_seconds(fractional=True)
    numbers = cells.cast(pl.Float64).to_numpy()
    return np.where(gaps, 0.0, numbers) if (gaps := np.isnan(numbers)).any() else numbers


class _Block(NamedTuple):
    """Column c of row r is `numbers[offsets[c] + r * stride]`."""

    features: Indices
    numbers: Vector
    offsets: Offsets
    stride: int
    are_alone: bool  # whether no column shares its feature with anything else


@bare_kernel
def _interleave(
    block: _Block,
    categories: Indices,
    starts: Offsets,
    codes: Indices,
    values: Vector,
    meanings: Sparse,
    places: Offsets,
    rows: Sparse,
) -> None:
    """From columns to rows. `places` starts as -1 for each feature."""
    end = 0
    for row in range(len(rows.starts) - 1):
        rows.starts[row] = first = end
        for column in range(len(block.features)):
            feature = block.features[column]
            number = block.numbers[np.uint64(block.offsets[column] + row * block.stride)]
            if block.are_alone:  # with no branch, since which are 0 or NaN cannot be foretold
                rows.features[np.uint64(end)], rows.values[np.uint64(end)] = feature, number
                end += abs(number) > 0
            elif abs(number) > 0:
                end = _put(rows, places, first, end, feature, number)
        for column in range(len(categories)):
            end = _put_all(rows, places, first, end, meanings, categories[column, row], 1.0)
        for column in range(len(starts)):
            for cell in range(np.uint64(starts[column, row]), np.uint64(starts[column, row + 1])):
                end = _put_all(rows, places, first, end, meanings, codes[cell], values[cell])
    rows.starts[-1] = end


@inline
def _put_all(
    rows: Sparse, places: Offsets, first: int, end: int, meanings: Sparse, code: int, value: float
) -> int:
    low, high = meanings.starts[np.uint64(code)], meanings.starts[np.uint64(code + 1)]
    for entry in range(np.uint64(low), np.uint64(high)):
        feature = meanings.features[entry]
        end = _put(rows, places, first, end, feature, value * meanings.values[entry])
    return end


@inline
def _put(rows: Sparse, places: Offsets, first: int, end: int, feature: int, value: float) -> int:
    """Of two values for one feature in a row, the last counts. Returns the row's new end."""
    if value != 0:
        place = places[np.uint32(feature)]
        if place < first:
            places[np.uint32(feature)] = place = end
            end += 1
        rows.features[np.uint64(place)], rows.values[np.uint64(place)] = feature, value
    return end
