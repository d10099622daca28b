"""Writes any log as plain Parquet: what `scan` gives, and each event's number."""

import os
from pathlib import Path

import polars as pl

from bandits.errors import InputError
from bandits.files import replacing
from replay.logs.formats.converted import KEY, VERSION, Summary
from replay.logs.keywords import Sources
from replay.logs.options import COLUMN_OPTIONS, ReadOptions
from replay.logs.scanning import Scan
from replay.logs.sources.file import as_file
from replay.logs.values import whole

_ROW_GROUP_BYTES = 16 << 20  # unpacked, which is what a reader has to hold


def convert(
    sources: Sources, output: str | os.PathLike[str], options: ReadOptions | None = None
) -> Summary:
    """The file appears whole, or not at all."""
    scan, output = Scan(sources, options or ReadOptions()), Path(output)
    tables = filter(None, [scan.log.options.arm_features, scan.log.options.join])
    inputs = [*scan.log.files, *(Path(as_file(table).path) for table in tables)]
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is one of the files to convert. Choose another name.")
    next(scan.log.batches())  # A log with no event is refused.
    first, frame = scan.lazy().head(1000).collect(), scan.lazy()
    frame = frame.with_row_index("event").with_columns(pl.col("event").cast(pl.Int64))
    frame = frame if "weight" in scan.schema else frame.with_columns(weight=1.0)
    rows = min(_ROW_GROUP_BYTES * len(first) // int(first.estimated_size()) + 1, 1 << 17)
    with replacing(output) as partial:
        try:
            frame.sink_parquet(
                partial,
                compression_level=1,
                row_group_size=rows,
                metadata=lambda context: {
                    "ARROW:schema": context.arrow_schema,
                    KEY: _summary(scan).model_dump_json(),
                },
            )
        except pl.exceptions.PolarsError as error:
            raise OSError(f"The converted log cannot be written: {error}") from None
        finally:
            scan.log.stop()
    return _summary(scan)


def _summary(scan: Scan) -> Summary:
    log = scan.log
    return Summary(
        version=VERSION,
        format=log.origin,
        events=scan.events,
        skipped=log.skipped,
        plain_ratio=log.plain_ratio,
        warnings=list(map(whole, log.warnings)),
        choices=list(log.options.choices),
        options=log.options.model_dump(
            mode="json", include={*COLUMN_OPTIONS, "time", "user", "arm_id", "sheet"}
        ),
    )
