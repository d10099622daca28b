"""Columns from outside a log's file: the names of its folders, and a table that is joined to it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from replay.logs.columns import KEY, Columns
from replay.logs.detection import Detected
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.table import Table
from replay.logs.frames.chunk import Chunk, ContextColumn
from replay.logs.joins import Join, Matches
from replay.logs.reading import Reading


class Additions:
    def __init__(self, log: Detected) -> None:
        self._join = Join(log) if log.partners else None
        folders = pl.DataFrame(
            [source.partitions for source in log.classes], infer_schema_length=None
        )
        self._folder_types = {column.name: _type_of(column) for column in folders}

    def start(self) -> Matches | None:
        """What one pass finds of the join, to report at its end."""
        return Matches(self._join) if self._join else None

    def inner(self, table: Table, columns: Columns) -> Columns:
        """Those that the file itself has."""
        if not table.added:
            return columns
        keys = {KEY + name: name for name in table.keys}
        return replace(
            columns,
            roles={role: name for role, name in columns.roles.items() if name not in table.added},
            context=tuple(name for name in columns.context if name not in table.added),
            codes=columns.codes.difference(table.added),
            own={key: name for key, name in columns.own.items() if name not in table.added},
        ).with_texts({key: name for key, name in keys.items() if name not in table.added})

    def own_types(
        self, table: Table, columns: Columns, types: ColumnTypes, reading: Reading
    ) -> dict[str, Any]:
        found = table.own_types(self.inner(table, columns), types)
        outer = self._folder_types | (
            self._join.types(table, columns, reading) if self._join else {}
        )
        return {key: found.get(key) or outer[name] for key, name in columns.own.items()}

    def complete(
        self,
        table: Table,
        columns: Columns,
        chunks: Iterator[Chunk],
        matches: Matches | None,
        reading: Reading,
    ) -> Iterator[Chunk]:
        for chunk in chunks:
            outer = {
                name: pl.Series([value], dtype=pl.String)
                .cast(self._folder_types[name])
                .new_from_index(0, len(chunk))
                for name, value in table.source.partitions.items()
            }
            if matches:
                keys = [
                    chunk.own.get_column(KEY + name, default=outer.get(name)) for name in table.keys
                ]
                outer |= matches.partners_of(chunk, keys, table, columns, reading)
            # The chunk is completed in place, so that its format hears which rows are bad.
            added = {name: outer[name] for name in table.added if name in outer}
            roles = {role: added[name] for role, name in columns.roles.items() if name in added}
            own = {key: added[name] for key, name in columns.own.items() if name in added}
            chunk.roles = pl.DataFrame(chunk.roles.to_dict() | roles)
            chunk.own = pl.DataFrame(chunk.own.to_dict() | own)
            chunk.context += [
                ContextColumn(name, added[name], codes=name in columns.codes)
                for name in columns.context
                if name in added
            ]
            yield chunk


def _type_of(values: pl.Series) -> type:
    texts = values.drop_nulls().cast(pl.String)
    if texts.str.contains(r"^(0|-?[1-9]\d{0,17})$").all():
        return int
    return float if texts.str.contains(r"^-?(0|[1-9]\d*)(\.\d+)?$").all() else str
