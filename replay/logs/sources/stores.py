"""Logs that Polars finds by itself: Delta tables, and objects on S3."""

import itertools
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import polars as pl

from bandits.errors import InputError
from replay.logs.sources.data_frames import FrameSource
from replay.logs.sources.file import File
from replay.logs.sources.source import Source, partitions_in

_FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


def delta_table(location: str) -> Source:
    try:
        import deltalake
    except ImportError:
        raise InputError(
            f"{location} is a Delta table, which needs an extra. In Armchair's folder, run: "
            "pip install '.[delta]'"
        ) from None
    try:
        table = deltalake.DeltaTable(location)
        # Later versions may delete rows or rename columns apart from the files.
        is_plain = table.protocol().min_reader_version == 1 and table.file_uris()
        frame = _oldest_first(table, location) if is_plain else pl.scan_delta(table)
    except (deltalake.exceptions.DeltaError, *_FAILURES) as error:
        raise InputError(f"{location}: the Delta table cannot be read ({_cause(error)}).") from None
    source = FrameSource(frame, location, "delta")
    if not is_plain and len(table.file_uris()) > 1:
        source.notes = [
            f"The files of {location} come in no set order, which matters to policies that learn. "
            "To set one, sort the result of armchair.scan by time."
        ]
    return source


def _oldest_first(table: Any, location: str) -> pl.LazyFrame:
    """`scan_delta` would give the newest file first, and so teach a learner backwards."""
    files = pl.DataFrame(table.get_add_actions(flatten=True)).reverse()
    files = files.sort("modification_time", maintain_order=True)
    parts = [
        pl.scan_parquet(f"{location.rstrip('/')}/{unquote(file['path'])}", glob=False).with_columns(
            pl.lit(file[f"partition.{name}"]).alias(name)
            for name in table.metadata().partition_columns
        )
        for file in files.iter_rows(named=True)
    ]
    return pl.concat(parts, how="diagonal_relaxed", parallel=False)


def on_s3(address: str) -> list[Source]:
    """One object, a glob, or all that is under a prefix. The keys come from AWS_* variables."""
    name = address.removeprefix("s3://").partition("/")[2].rpartition("/")[2]
    is_folder = not re.search(r"[.*?\[]", name) and not (name and _exists(address))
    pattern = f"{address.rstrip('/')}/**/*" if is_folder else address
    if is_folder and _exists(f"{address.rstrip('/')}/_delta_log/*.json"):
        return [delta_table(address)]
    frame = pl.scan_parquet(pattern, hive_partitioning=True, hidden_file_prefix=[".", "_"])
    try:
        try:
            frame.collect_schema()
        except _FAILURES:
            if texts := list(_texts(pattern, is_folder)):
                return texts
            raise
    except _FAILURES as error:
        raise InputError(
            f"{address} cannot be read ({_cause(error)}). Check the address, and the variables "
            "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT_URL."
        ) from None
    return [FrameSource(frame, address, "parquet")]


def _exists(pattern: str) -> bool:
    try:
        return len(pl.scan_lines(pattern).head(1).collect()) > 0
    except _FAILURES:
        return False


def _texts(pattern: str, in_folder: bool) -> Iterator[Source]:
    """Text is copied to temporary files, since it is read more than once."""
    batches = pl.scan_lines(pattern, name="line", include_file_paths="path").collect_batches()
    pieces = (piece for batch in batches for piece in batch.partition_by("path"))
    for path, lines in itertools.groupby(pieces, lambda piece: str(piece["path"][0])):
        *folders, name = path.split("/")
        if not (in_folder and name.startswith((".", "_"))):
            text = (f"{piece['line'].str.join(chr(10))[0]}\n".encode() for piece in lines)
            source = Source(File("", path)).holding(text)
            source.in_folder, source.partitions = in_folder, partitions_in(folders)
            yield source


def _cause(error: BaseException) -> str:
    return str(error).partition("\n")[0][:300]
