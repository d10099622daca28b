"""Batches of events that a program made itself, such as a simulated world's."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from replay.events import Events
from replay.logs.columns import Columns
from replay.logs.formats.table import EventsTable
from replay.logs.options import ReadOptions
from replay.logs.reading import Reading
from replay.logs.sources.data_frames import FrameSource


class Given(EventsTable):
    def __init__(self, source: FrameSource, options: ReadOptions) -> None:
        super().__init__(source, options)
        first = source.frame[0]
        stated = ["propensity"] * (first.propensities is not None)
        self.parts = ("arm", "reward", *stated, "weight", "pool", "arm_features", "context")
        self.names, self.choices = ["time", *first.choices, *first.chances], list(first.choices)

    def columns(self) -> Columns:
        return self.fixed_columns()

    def batches(
        self, columns: Columns, reading: Reading
    ) -> Iterator[tuple[Events, Mapping[str, Any]]]:
        done = 0
        for events in self.source.frame:
            reading.advance(1 / len(self.source.frame))
            yield events, {"time": np.arange(done, done + len(events))}
            done += len(events)
