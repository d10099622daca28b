"""Parquet files and lazy frames, read a chunk at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from bandits.errors import InputError
from replay.logs.reading import Reading
from replay.logs.source import Source
from replay.logs.unpack import too_large


@contextmanager
def parquet_errors(source: Source) -> Iterator[None]:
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


def local(source: Source) -> Path:
    """A path that Polars cannot take for an address."""
    return source.unpacked_path.absolute()


def scan(source: Source) -> pl.LazyFrame:
    return pl.scan_parquet(local(source), glob=False, hive_partitioning=False)


def chunks(
    frame: pl.LazyFrame, size: int, source: Source, reading: Reading, sliced: bool = False
) -> Iterator[tuple[int, pl.DataFrame]]:
    """Chunks of at most `size` rows, each with the number of rows before it.

    Polars streams whole row groups, several at a time, which in a wide table can take gigabytes.
    A file that is `sliced` is asked for one chunk at a time instead.
    """
    with parquet_errors(source):
        total = frame.select(pl.len()).collect().item()
        first = unpacked = 0
        slices = (frame.slice(at, size).collect(engine="streaming") for at in range(0, total, size))
        for chunk in slices if sliced else frame.collect_batches(chunk_size=size):
            unpacked += int(chunk.estimated_size())
            if source.max_bytes is not None and unpacked > source.max_bytes:
                raise too_large(source.name, source.max_bytes)
            if len(chunk):
                reading.advance(source.size * len(chunk) / total)
                yield first, chunk
                first += len(chunk)
        if first < total:
            raise OSError(f"only {first:,} of {total:,} rows could be read")
