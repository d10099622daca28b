"""Writes any log as a converted file."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from bandits.errors import InputError
from bandits.files import replacing
from replay.events import Events
from replay.logs.converted.packing import pack
from replay.logs.converted.summary import BATCH_COLUMN, COLUMN_OPTIONS, KEY, VERSION, Summary
from replay.logs.log import Log, open_log
from replay.logs.options import ReadOptions
from replay.logs.previews import preview

_ROW_GROUP_BYTES = 4 << 20
_MOST_GUESSED = 16  # columns of choices that are kept unasked


def convert(
    sources: Any, output: str | os.PathLike[str], options: ReadOptions | None = None
) -> Summary:
    """Write the log as Parquet. The file appears whole, or not at all."""
    options = options or ReadOptions()
    log = open_log(sources, options)
    if log.sources and not options.choices:
        guessed = tuple(preview(log.sources[:1], options).choices[:_MOST_GUESSED])
        with contextlib.suppress(InputError):  # a later file may lack what the first has
            log = log.with_choices(guessed)
    output = Path(output)
    _check_output(output, log)
    with replacing(output) as partial:
        return _Writer(log).write(partial)


def _check_output(output: Path, log: Log) -> None:
    if not output.exists():
        return
    inputs = [*log.files, *filter(None, [log.options.arm_features])]
    if any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is one of the files to convert. Choose another name.")


class _Writer:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._written = 0
        self._failure: BaseException | None = None

    def write(self, path: Path) -> Summary:
        batches = self._log.batches()
        events = next(batches)
        self._choices = list(events.choices)
        first = self._frame(events)
        rows = _ROW_GROUP_BYTES * len(first) // first.estimated_size()
        frames = register_io_source(lambda *_: self._frames(first, batches), schema=first.schema)
        try:
            frames.sink_parquet(
                path,
                compression_level=1,
                statistics=False,
                row_group_size=int(np.clip(rows, 16, 1 << 17)),
                metadata=lambda context: {
                    "ARROW:schema": context.arrow_schema,
                    KEY: self._summary().model_dump_json(),
                },
            )
        except pl.exceptions.PolarsError as error:
            raise OSError(f"The converted log cannot be written: {error}") from None
        finally:
            if self._failure is None and self._log.progress < 1:
                self._log.stop()
        if self._failure:
            raise self._failure
        return self._summary()

    def _frames(self, first: pl.DataFrame, batches: Iterator[Events]) -> Iterator[pl.DataFrame]:
        try:
            yield from itertools.chain([first], map(self._frame, batches))
        except Exception as error:  # Polars would wrap it in an error of its own.
            self._failure = error

    def _frame(self, events: Events) -> pl.DataFrame:
        count = len(events)
        ids = [id.encode(errors="backslashreplace").decode() for id in events.item_ids]
        columns = {
            "event": np.arange(self._written, self._written + count),
            "arm": pl.Series(ids).gather(events.shown),
            "reward": events.rewards,
            **({} if events.propensities is None else {"propensity": events.propensities}),
            "weight": np.ones(count) if events.weights is None else events.weights,
            BATCH_COLUMN: pl.Series([None, pack(events, self._written)]).gather(
                np.arange(1, count + 1) // count
            ),
        }
        self._written += count
        return pl.DataFrame(columns)

    def _summary(self) -> Summary:
        return Summary(
            version=VERSION,
            format=self._log.format,
            events=self._written,
            skipped=self._log.skipped,
            plain_ratio=self._log.plain_ratio,
            warnings=[w.encode(errors="backslashreplace").decode() for w in self._log.warnings],
            choices=self._choices,
            options=self._log.options.model_dump(mode="json", include=set(COLUMN_OPTIONS)),
        )
