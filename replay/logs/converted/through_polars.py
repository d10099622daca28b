"""A converted file's rows, in whatever Parquet another program stored them."""

from collections.abc import Iterator, Sequence

import polars as pl

from replay.logs.converted.rows import Rows
from replay.logs.converted.summary import BATCH_COLUMN
from replay.logs.parquet import chunks, local, parquet_errors, scan
from replay.logs.reading import Reading
from replay.logs.source import Source


class ThroughPolars:
    def __init__(self, source: Source) -> None:
        self._source = source
        with parquet_errors(source):
            self.columns = scan(source).collect_schema().names()
            self.notes = pl.read_parquet_metadata(local(source))

    def rows(self, numbers: Sequence[str], first: int = 0) -> Iterator[Rows]:
        frame = scan(self._source).select(*numbers, BATCH_COLUMN).slice(first)
        for _, chunk in chunks(frame, 1 << 15, self._source, Reading()):
            batches = chunk[BATCH_COLUMN]
            yield Rows(
                {name: chunk[name].to_numpy() for name in numbers},
                dict(zip(batches.is_not_null().arg_true(), batches.drop_nulls(), strict=True)),
            )
