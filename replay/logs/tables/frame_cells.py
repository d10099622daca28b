"""Polars columns, brought to the form of `Rows`."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bandits.arrays import Indices
from bandits.batch import Sparse
from replay.logs.builder import Features
from replay.logs.tables.column_types import typed_cell_features
from replay.logs.tables.rows import Column
from replay.logs.tables.values import as_features


def _is_number(type: Any) -> bool:
    return bool(type.is_numeric() or type == pl.Boolean)


def as_column(series: pl.Series, numeric: bool) -> Column:
    if numeric and _is_number(series.dtype):
        codes = series.is_null().to_numpy().astype(np.int32) - 1
        return Column(codes, lambda _: None, series.cast(pl.Float64).to_numpy())
    return Column.of(*_distinct(series))


def _distinct(series: pl.Series) -> tuple[Indices, list[Any]]:
    """The code of each row's value, and the values as Python has them."""
    if series.dtype == pl.Object or not len(series):
        return np.arange(len(series), dtype=np.int32), series.to_list()
    if series.dtype.is_temporal() and series.dtype != pl.Duration:
        series = series.cast(pl.String)
    # Comparing neighbours is cheaper than hashing, and pools come in long runs.
    runs = series.rle_id().to_numpy()
    heads = series.gather(np.flatnonzero(np.diff(runs, prepend=-1)))
    numbered = heads.to_frame("value").with_row_index("row")
    firsts = numbered.select(pl.col("row").first().over("value")).to_series().to_numpy()
    is_first = firsts == np.arange(len(heads))
    codes = (np.cumsum(is_first, dtype=np.int32) - 1)[firsts]
    return codes[runs], heads.filter(is_first).to_list()


class Cells:
    """Collects context columns. A token stands for a name and a value, as `flatten` takes them."""

    def __init__(self, rows: int) -> None:
        self.meanings: list[tuple[str, Any]] = []
        self._count = rows
        self._whole_cells: set[int] = set()  # tokens that are no part of a list or a struct
        self._rows: list[NDArray[Any]] = [np.empty(0, np.int64)]
        self._tokens: list[NDArray[Any]] = [np.empty(0, np.int32)]
        self._values: list[NDArray[Any]] = [np.empty(0)]

    def meaning_of(self, token: int) -> Features:
        name, value = self.meanings[token]
        if token in self._whole_cells:
            return typed_cell_features(name, value)
        return as_features({name: value})

    def add(self, name: str, series: pl.Series, nested: bool) -> None:
        type = series.dtype
        if isinstance(type, pl.Array):
            series = series.arr.to_list()
            type = series.dtype
        if _is_number(type) or type == pl.Duration:
            numbers = _numbers(series)
            rows = np.flatnonzero(numbers != 0)
            self._append(rows, np.zeros(len(rows), np.int32), numbers[rows], [(name, 1.0)])
        elif isinstance(type, pl.List) and not type.inner.is_nested():
            self._add_lists(name, series)
        else:
            first = len(self.meanings)
            self._add_values(name, np.arange(len(series)), series)
            if not nested:
                self._whole_cells.update(range(first, len(self.meanings)))

    def _add_lists(self, name: str, series: pl.Series) -> None:
        lengths = series.list.len().fill_null(0).to_numpy().astype(np.int64)
        rows = np.repeat(np.arange(len(series)), lengths)
        items = series.explode(empty_as_null=False, keep_nulls=False)
        if not _is_number(items.dtype):
            self._add_values(name, rows, items)
            return
        numbers = _numbers(items)
        places = np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]
        names = [(f"{name}.{place}" if name else str(place), 1.0) for place in range(lengths.max())]
        kept = numbers != 0
        self._append(rows[kept], places[kept], numbers[kept], names)

    def _add_values(self, name: str, rows: NDArray[Any], series: pl.Series) -> None:
        codes, values = _distinct(series)
        self._append(rows, codes, np.ones(len(rows)), [(name, value) for value in values])

    def _append(
        self, rows: NDArray[Any], codes: NDArray[Any], values: NDArray[Any], meanings: list[Any]
    ) -> None:
        self._rows.append(rows)
        self._tokens.append(codes + len(self.meanings))
        self._values.append(values)
        self.meanings += meanings

    def build(self) -> Sparse:
        rows = np.concatenate(self._rows, dtype=np.uint16, casting="unsafe")  # sorted by radix
        order = np.argsort(rows, kind="stable")
        return Sparse(
            np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=self._count))]),
            np.concatenate(self._tokens, dtype=np.int32)[order],
            np.concatenate(self._values, dtype=np.float64)[order],
        )


def _numbers(series: pl.Series) -> NDArray[Any]:
    """A missing feature is the same as 0."""
    type = series.dtype
    if isinstance(type, pl.Duration):
        series = series.dt.total_seconds(fractional=True)
    if series.null_count() or isinstance(type, (pl.Decimal, pl.Int128, pl.UInt128)):
        series = series.cast(pl.Float64).fill_null(0)
    return series.to_numpy()
