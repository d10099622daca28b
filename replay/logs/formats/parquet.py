"""Parquet files and data frames, which Polars reads itself."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from bandits.errors import InputError
from replay.logs.columns import OTHER, Columns
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.table import Table
from replay.logs.frames.chunk import Chunk, ContextColumn, Numbers
from replay.logs.frames.series import is_number
from replay.logs.options import ReadOptions
from replay.logs.reading import Reading
from replay.logs.sources.source import Source
from replay.logs.sources.unpack import too_large
from replay.logs.values import WHOLE_CONTEXT, as_text

# Polars would else refuse a whole file for one such column, even if it is not used.
os.environ.setdefault("POLARS_IMPORT_INTERVAL_AS_STRUCT", "1")
os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
pl.Config.reload_env_vars()

_INTERVAL = ("months", "days", "nanoseconds")
_FIRST_ROWS, _MOST_ROWS = 1 << 10, 1 << 16
_CHUNK_BYTES, _SLICE_BYTES = 8 << 20, 16 << 20
_COLUMNS = 64  # read at a time, since Polars unpacks a whole page of each
_CHUNK_CELLS = 1 << 19  # A cell takes 12 bytes as a feature, in each batch that is read ahead.


class Parquet(Table):
    mixes = True

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        self._columns: dict[str, tuple[pl.Expr, pl.DataType, tuple[str, ...]]] = {}
        with polars_errors(source):
            self._frame = lazy(source)
            for place, (name, dtype) in enumerate(self._frame.collect_schema().items()):
                self._add(pl.nth(place), dtype, (name,))
        self.names = list(self._columns)

    def _add(self, expression: pl.Expr, dtype: Any, path: tuple[str, ...]) -> None:
        if isinstance(dtype, pl.BaseExtension):  # such as JSON
            return self._add(expression.ext.storage(), dtype.ext_storage(), path)
        if isinstance(dtype, pl.Map):
            entry = pl.Struct({"key": dtype.key, "value": dtype.value})
            expression, dtype = expression.map.entries(), pl.List(entry)
        elif isinstance(dtype, pl.Datetime) and not _is_zone(dtype.time_zone or "UTC"):
            dtype = pl.Datetime(dtype.time_unit, "UTC")
            expression = expression.to_physical().cast(dtype)
        elif isinstance(dtype, pl.Struct) and tuple(dtype.to_schema()) == _INTERVAL:
            return None  # Polars names this type, but cannot read it.
        self._columns.setdefault(".".join(path), (expression, dtype, path))
        for place, field in enumerate(dtype.fields if isinstance(dtype, pl.Struct) else ()):
            self._add(expression.struct[place], field.dtype, (*path, field.name))
        return None

    @classmethod
    def recognises(cls, source: Source) -> bool:
        return source.is_parquet

    def sample(self, count: int) -> list[dict[str, Any]]:
        columns = [self._columns[name][0].alias(name) for name in Parquet.own_columns(self)]
        with polars_errors(self.source):
            return self._frame.head(count).select(columns).collect().to_dicts()

    def own_columns(self) -> Sequence[str]:
        return [name for name, (_, _, path) in self._columns.items() if len(path) == 1]

    def plain_columns(self) -> Sequence[str]:
        texts = (pl.String, pl.Categorical, pl.Enum)
        types = {name: dtype for name, (_, dtype, _) in self._columns.items()}
        return [
            name for name, dtype in types.items() if is_number(dtype) or isinstance(dtype, texts)
        ]

    def own_types(self, columns: Columns, types: ColumnTypes) -> dict[str, Any]:
        dtypes = {key: self._columns[name][1] for key, name in columns.own.items()}
        return {key: str if dtype == pl.Object else dtype for key, dtype in dtypes.items()}

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        features = {
            name: path
            for name, (_, dtype, path) in self._columns.items()
            if types.settled and not isinstance(dtype, pl.Struct) and columns.holds_context(path)
        }
        own = {
            key: name for key, name in columns.own.items() if types.settled or key in columns.texts
        }
        codes = {name for name, path in features.items() if columns.codes & {name, path[0]}}
        numeric = [name for name in features if is_number(self._columns[name][1])]
        block = {name: _prefix(features.pop(name)) for name in numeric if name not in codes}
        wanted = dict.fromkeys([*columns.roles.values(), *features, *own.values()])
        keys = {name: str(place) for place, name in enumerate(wanted)}
        query = self._frame.select(
            *(self._columns[name][0].alias(key) for name, key in keys.items()),
            *(self._floats(name).alias(f"x{place}") for place, name in enumerate(block)),
        )
        for first, frame in frames_of(query, self.source, reading):
            chunk = Chunk(
                self.source,
                np.arange(first + 1, first + 1 + len(frame)),
                pl.DataFrame({role: frame[keys[name]] for role, name in columns.roles.items()}),
                [
                    ContextColumn(_prefix(path), frame[keys[name]], len(path) > 1, name in codes)
                    for name, path in features.items()
                ],
                pl.DataFrame({key: _typed(key, frame[keys[name]]) for key, name in own.items()}),
            )
            if block:
                table = frame.drop(keys.values()).to_numpy()
                chunk.context.append(Numbers([*block.values()], table, range(len(block))))
            yield chunk

    def _floats(self, name: str) -> pl.Expr:
        expression, dtype, _ = self._columns[name]
        return expression if dtype == pl.Float32 else expression.cast(pl.Float64)


class Frame(Parquet):
    @classmethod
    def recognises(cls, source: Source) -> bool:
        return source.frame is not None


def _is_zone(name: str) -> bool:
    """Writers also give offsets, such as +05:30, which Polars cannot work with."""
    return name == "UTC" or "/" in name


def _prefix(path: tuple[str, ...]) -> str:
    return ".".join(path[1:] if path[0] == WHOLE_CONTEXT else path)


def _typed(key: str, cells: pl.Series) -> pl.Series:
    if key.startswith(OTHER) and is_number(cells.dtype):
        return cells.cast(pl.Float64).fill_nan(None)
    if cells.dtype != pl.Object:
        return cells
    return pl.Series(list(map(as_text, cells.to_list())), dtype=pl.String)


@contextmanager
def polars_errors(source: Source) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0].replace(str(source.path), source.name)[:200]
        if source.frame is not None:
            raise InputError(f"{source.name} cannot be read: {cause}") from None
        raise InputError(
            f"{source.name}: the file is cut off, damaged or not Parquet ({cause}). "
            "Download or write it again."
        ) from None


def lazy(source: Source) -> pl.LazyFrame:
    if source.frame is not None:
        return source.frame.lazy()  # type: ignore[no-any-return]
    # Polars cannot take an absolute path for an address.
    return pl.scan_parquet(source.unpacked_path.absolute(), glob=False, hive_partitioning=False)


def footer(source: Source, key: str) -> Any:
    """What a Parquet file's footer holds under a key, as JSON, or None."""
    if source.frame is not None:
        return None
    with polars_errors(source):
        text = pl.read_parquet_metadata(source.unpacked_path.absolute()).get(key, "null")
    try:
        return json.loads(text)
    except ValueError:
        return None


def frames_of(
    query: pl.LazyFrame, source: Source, reading: Reading
) -> Iterator[tuple[int, pl.DataFrame]]:
    """The query's rows, a few megabytes at a time, each with the number of rows before it."""
    with polars_errors(source):
        # To count the rows of a user's query would be to run it once more.
        is_query = isinstance(source.frame, pl.LazyFrame)
        total = 0 if is_query else query.select(pl.len()).collect().item()
        first = unpacked = 0
        for frame in (
            query.collect_batches(chunk_size=_MOST_ROWS) if is_query else _slices(query, total)
        ):
            unpacked += (size := _size_of(frame))
            if source.max_bytes is not None and unpacked > source.max_bytes:
                raise too_large(source.name, source.max_bytes)
            rows = min(len(frame) * _CHUNK_BYTES // size, _CHUNK_CELLS // frame.width) + 1
            for chunk in frame.iter_slices(min(rows, _MOST_ROWS)):
                reading.advance(total and source.size * len(chunk) / total)
                yield first, chunk
                first += len(chunk)
        if first < total:
            raise OSError(f"only {first:,} of {total:,} rows could be read")


def _slices(query: pl.LazyFrame, total: int) -> Iterator[pl.DataFrame]:
    """Polars would stream whole row groups, several at a time, which can take gigabytes."""
    at, rows = 0, _FIRST_ROWS
    names = query.collect_schema().names()
    groups = [names[first : first + _COLUMNS] for first in range(0, len(names), _COLUMNS)]
    while at < total:
        parts = [query.select(pl.selectors.by_name(group)).slice(at, rows) for group in groups]
        frame = pl.concat([part.collect(engine="streaming") for part in parts], how="horizontal")
        if frame.is_empty():
            return
        yield frame
        at, rows = at + len(frame), min(len(frame) * _SLICE_BYTES // _size_of(frame) + 1, 1 << 18)


def _size_of(frame: pl.DataFrame) -> int:
    return max(int(frame.estimated_size()), len(frame) * frame.width * 4, 1)
