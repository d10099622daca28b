"""The contract of one file or frame that holds a table."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from replay.logs.options import ReadOptions
from replay.logs.reading import Reading
from replay.logs.source import Source
from replay.logs.tables.column_types import ColumnTypes
from replay.logs.tables.columns import Columns
from replay.logs.tables.objects import looks_like_json
from replay.logs.tables.rows import Rows


class Table(ABC):
    typed = True  # False where a column's type has to be worked out from all of its values
    names: list[str]

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source = source

    def look_further(self) -> bool:
        """Extend `names` with columns that turn up only later, and say if there are any."""
        return False

    @abstractmethod
    def sample(self, count: int) -> list[dict[str, Any]]:
        """The first rows, as they stand in the table."""

    @abstractmethod
    def rows(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Rows]: ...


def open_table(source: Source, options: ReadOptions) -> Table:
    """Each kind is imported only when needed: Polars takes a while to load, and so does Numba."""
    if source.is_parquet or source.frame is not None:
        from replay.logs.tables.frame_table import FrameTable

        return FrameTable(source, options)
    if options.format == "jsonl" or (looks_like_json(source) and options.format != "csv"):
        from replay.logs.tables.json_table import JsonTable

        return JsonTable(source, options)
    from replay.logs.tables.csv_table import CsvTable

    return CsvTable(source, options)
