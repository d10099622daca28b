"""A Parquet file or a data frame as a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from replay.logs.options import ReadOptions
from replay.logs.parquet import chunks, parquet_errors, scan
from replay.logs.reading import Reading
from replay.logs.source import Source
from replay.logs.tables.column_types import ColumnTypes
from replay.logs.tables.columns import WHOLE_CONTEXT, Columns
from replay.logs.tables.frame_cells import Cells, as_column
from replay.logs.tables.rows import Rows
from replay.logs.tables.table import Table

_CELLS_AT_ONCE = 4 << 20


class FrameTable(Table):
    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        self._columns: dict[str, tuple[pl.Expr, pl.DataType, tuple[str, ...]]] = {}
        with parquet_errors(source):
            self._frame: pl.LazyFrame = scan(source) if source.frame is None else source.frame
            for place, (name, type) in enumerate(self._frame.collect_schema().items()):
                self._add(pl.nth(place), type, (name,))
        self.names = list(self._columns)

    def _add(self, expression: pl.Expr, type: Any, path: tuple[str, ...]) -> None:
        self._columns.setdefault(".".join(path), (expression, type, path))
        for place, field in enumerate(type.fields if isinstance(type, pl.Struct) else ()):
            self._add(expression.struct[place], field.dtype, (*path, field.name))

    def sample(self, count: int) -> list[dict[str, Any]]:
        with parquet_errors(self.source):
            return self._frame.head(count).collect().to_dicts()

    def rows(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Rows]:
        features = {
            name: ".".join(path[1:] if path[0] == WHOLE_CONTEXT else path)
            for name, (_, type, path) in self._columns.items()
            if not isinstance(type, pl.Struct) and columns.holds_context(path)
        }
        used = {name: str(place) for place, name in enumerate({*columns.captured, *features})}
        frame = self._frame.select(self._columns[name][0].alias(used[name]) for name in used)
        width = sum(64 if self._columns[name][1].is_nested() else 1 for name in used)
        size = min(max(_CELLS_AT_ONCE // width, 64), 1 << 15)
        for first, chunk in chunks(frame, size, self.source, reading, self.source.is_parquet):
            cells = Cells(len(chunk))
            for name, feature in features.items():
                cells.add(feature, chunk[used[name]], nested=len(self._columns[name][2]) > 1)
            yield Rows(
                np.arange(first + 1, first + 1 + len(chunk)),
                {
                    name: as_column(chunk[used[name]], columns.is_numeric(name))
                    for name in columns.captured
                },
                cells.build(),
                len(cells.meanings),
                cells.meaning_of,
            )
