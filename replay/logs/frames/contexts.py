"""Columns of any type, turned into rows of named features."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bandits.arrays import Flags, Indices, Matrix, Offsets, Vector
from bandits.batch import Sparse
from bandits.features import CONSTANT, MAX_MAGNITUDE
from bandits.jit import bare_kernel, inline
from replay.logs.frames.chunk import Chunk, ContextColumn, places_of, read_each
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

    A column of numbers is one feature. Any other is a run of cells for each row, where a cell has
    a value and a code, and each code means some features.
    """

    def __init__(self, chunk: Chunk, names: Names) -> None:
        self._chunk, self._names = chunk, names
        self._numbers: list[tuple[int, NDArray[Any]]] = []
        self._starts: list[Offsets] = []
        self._codes: list[Indices] = [np.empty(0, np.int32)]
        self._values: list[Vector] = [np.empty(0)]
        self._meanings: list[Features] = []
        self._room = 0
        for column in chunk.context:
            self._add(column)

    def _add(self, column: ContextColumn) -> None:
        name, cells, nested, are_codes = column
        inner = getattr(cells.dtype, "inner", None)
        if are_codes:
            self._add_values(cells, lambda value: cell_features(name, as_codes(value)))
        elif is_number(cells.dtype) or cells.dtype == pl.Duration:
            is_float = isinstance(cells.dtype, (pl.Float32, pl.Float64))
            numbers = cells.to_numpy() if is_float else _numbers(cells)
            if name != CONSTANT and _has_any(numbers):
                self._numbers.append((self._names[name or WHOLE_CONTEXT], numbers))
                self._room += len(numbers)
        elif inner is not None and (_is_record(inner) or not inner.is_nested()):
            self._add_lists(name, *unlisted(cells))
        else:
            self._add_values(cells, partial(_features if nested else cell_features, name))

    def _add_values(self, cells: pl.Series, read: Callable[[Any], Features]) -> None:
        codes, values = distinct(cells)
        self.add_cells(Sparse(np.arange(len(cells) + 1), codes, np.ones(len(cells))), values, read)

    def _add_lists(self, name: str, starts: Offsets, entries: pl.Series) -> None:
        prefix = f"{name}." if name else ""
        if _is_record(entries.dtype):
            codes, keys = distinct(entries.struct.unnest().drop(VALUE).to_series())
            cells = Sparse(starts, codes, _numbers(entries.struct[VALUE]))
            self.add_cells(cells, keys, lambda key: _features(f"{prefix}{key}", key is not None))
        elif is_number(entries.dtype):
            sizes, numbers = np.diff(starts), _numbers(entries)
            places = (np.arange(len(entries)) - np.repeat(starts[:-1], sizes)).astype(np.int32)
            used = np.bincount(places, numbers != 0).tolist()
            cells = Sparse(starts, places, numbers)
            keys = list(range(len(used)))
            self.add_cells(cells, keys, lambda key: _features(f"{prefix}{key}", used[key] > 0))
        else:
            codes, values = distinct(entries)
            cells = Sparse(starts, codes, np.ones(len(entries)))
            self.add_cells(cells, values, partial(_features, name))

    def add_cells(
        self, cells: Sparse, values: Sequence[Any], read: Callable[[Any], Features]
    ) -> None:
        """`values` has what each code stands for, and `read` gives its features."""
        meanings, causes = read_each(values, read, NO_FEATURES)
        for cell in places_of(causes, cells.features):
            self._chunk.faults.setdefault(_row_of(cells, cell), causes[cells.features[cell]])
        sizes = np.fromiter(map(len, meanings), np.int64, len(meanings))
        is_plain = sizes.max(initial=0) <= 1
        self._room += len(cells.features) if is_plain else int(sizes[cells.features].sum())
        self._starts.append(cells.starts + sum(map(len, self._codes)))
        self._codes.append(cells.features + len(self._meanings))
        self._values.append(cells.values)
        self._meanings += meanings

    def build(self) -> Sparse:
        count = len(self._chunk)
        meanings = sparse_of(self._meanings, self._names)
        room = self._room + 1
        rows = Sparse(np.empty(count + 1, np.int64), np.empty(room, np.int32), np.empty(room))
        features = np.array([feature for feature, _ in self._numbers], np.int32)
        # Columns that start a multiple of 4 KB apart would compete for the same lines of the cache.
        numbers = np.empty((len(features), (count + 7 & -8) | 8))
        for column, (_, cells) in zip(numbers, self._numbers, strict=True):
            column[:count] = cells
        uses = np.bincount(np.concatenate([features, meanings.features]))
        _interleave(
            features,
            numbers,
            bool((uses[features] == 1).all()),
            np.array(self._starts, np.int64).reshape(-1, count + 1),
            np.concatenate(self._codes),
            np.concatenate(self._values),
            meanings,
            np.full(len(self._names), -1),
            rows,
        )
        rows = Sparse(rows.starts, rows.features[: rows.starts[-1]], rows.values[: rows.starts[-1]])
        self._check(rows)
        return rows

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
                    _row_of(rows, entry),
                    f"expected a finite number within ±{MAX_MAGNITUDE:g} as the feature "
                    f"{quoted(names[rows.features[entry]])}, found {rows.values[entry]}",
                )
        too_wide = np.flatnonzero(np.diff(rows.starts) > MAX_FEATURES)
        self._chunk.blame(
            too_wide, lambda _: f"there are more than the limit of {MAX_FEATURES:,} features"
        )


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


def _has_any(numbers: NDArray[Any]) -> bool:
    return bool(len(numbers) and (abs(numbers[0]) > 0 or (np.abs(numbers) > 0).any()))


def _row_of(rows: Sparse, entry: int) -> int:
    return int(np.searchsorted(rows.starts, entry, "right")) - 1


@bare_kernel
def _interleave(
    features: Indices,
    numbers: Matrix,
    are_alone: bool,
    starts: Offsets,
    codes: Indices,
    values: Vector,
    meanings: Sparse,
    places: Offsets,
    rows: Sparse,
) -> None:
    """From columns to rows. `places` starts as -1 for each feature.

    `are_alone` says that no column of numbers shares its feature with anything else.
    """
    end = 0
    for row in range(len(rows.starts) - 1):
        rows.starts[row] = first = end
        for column in range(len(features)):
            number = numbers[column, np.uint64(row)]
            if are_alone:  # with no branch, since which are 0 or NaN cannot be foretold
                rows.features[np.uint64(end)], rows.values[np.uint64(end)] = (
                    features[column],
                    number,
                )
                end += abs(number) > 0
            elif abs(number) > 0:
                end = _put(rows, places, first, end, features[column], number)
        for column in range(len(starts)):
            for cell in range(np.uint64(starts[column, row]), np.uint64(starts[column, row + 1])):
                code = np.uint64(codes[cell])
                low, high = meanings.starts[code], meanings.starts[code + np.uint64(1)]
                for entry in range(np.uint64(low), np.uint64(high)):
                    value = values[cell] * meanings.values[entry]
                    end = _put(rows, places, first, end, meanings.features[entry], value)
    rows.starts[-1] = end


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
