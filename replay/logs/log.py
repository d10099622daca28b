"""A log, whatever its format, as a stream of events."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from bandits.errors import InputError
from replay.events import Events
from replay.faults import flag
from replay.logs.checksums import checksum
from replay.logs.detection import detect
from replay.logs.formats import reader_of
from replay.logs.frames import is_frame
from replay.logs.options import ReadOptions
from replay.logs.paths import find_sources
from replay.logs.reader import Reader
from replay.logs.reading import Reading
from replay.logs.source import Source


class Log:
    """Opened by `open_log`. Its counts and warnings are complete once `batches` has ended."""

    def __init__(self, format: str, reader: Reader, warnings: Sequence[str] = ()) -> None:
        self.format = format
        self._reader = reader
        self._opening_warnings = warnings
        self._stop = threading.Event()
        self._current = Reading()
        self._finished: Reading | None = None

    def batches(self, *, read_only: bool = False) -> Iterator[Events]:
        """Pass over the log. No batch is empty, and a log with no usable event is an error.

        `read_only` promises not to change the batches, which lets them share memory.
        """
        total = sum(source.size for source in self.sources)
        reading = Reading(self._reader.options.skip_bad, max(total, 1), stop=self._stop)
        self._current = reading
        empty = True
        for events in self._reader.batches(reading):
            if len(events):
                empty = False
                yield events if read_only else events.unshared()
        if empty:
            where = ", ".join(self.names[:3]) + (", ..." if len(self.names) > 3 else "")
            why = reading.warnings if reading.skipped else []
            raise InputError(" ".join([f"{where or 'log'}: there are no usable events.", *why]))
        reading.done = reading.total
        self._finished = reading

    def with_choices(self, choices: Sequence[str]) -> "Log":
        """The same files, with these columns of choices."""
        options = self.options.model_copy(update={"choices": tuple(choices)})
        return Log(self.format, type(self._reader)(self.sources, options), self._opening_warnings)

    def stop(self) -> None:
        """From another thread, make `batches` raise `Stopped` at its next block."""
        self._stop.set()

    @property
    def progress(self) -> float:
        """How much of the current pass is done, from 0 to 1."""
        return min(self._current.done / self._current.total, 1.0)

    @property
    def skipped(self) -> int:
        return (self._finished or self._current).skipped

    @property
    def warnings(self) -> list[str]:
        return [*self._opening_warnings, *(self._finished or self._current).warnings]

    @property
    def plain_ratio(self) -> bool:
        """Whether CTR is clicks ÷ matched whatever the pools' sizes, as is the custom on R6."""
        return self._reader.plain_ratio

    @property
    def options(self) -> ReadOptions:
        """The options in force, with those that the format implies."""
        return self._reader.options

    @property
    def sources(self) -> Sequence[Source]:
        return self._reader.sources

    @property
    def files(self) -> list[Path]:
        """Standard input is a temporary file, which lasts as long as the log. A frame has none."""
        return [source.path for source in self.sources if source.frame is None]

    @property
    def names(self) -> list[str]:
        """What to call the files when speaking to the user."""
        return [source.name for source in self.sources]

    def checksum(self) -> str | None:
        return checksum(self.files)


class _GivenEvents(Reader):
    def __init__(self, events: Sequence[Events]) -> None:
        super().__init__([], ReadOptions())
        self._events = events

    @classmethod
    def recognises(cls, source: Source) -> bool:
        return False

    def batches(self, reading: Reading) -> Iterator[Events]:
        reading.total = max(len(self._events), 1)
        for events in self._events:
            reading.advance(1)
            yield events


def open_log(sources: Any, options: ReadOptions | None = None) -> Log:
    """Open paths, folders, globs, "-", `File`s, Polars or pandas frames, or `Events`."""
    if isinstance(sources, Log):
        return sources
    options = options or ReadOptions()
    given = listed(sources)
    if all(isinstance(each, Events) for each in given):
        return Log("events", _GivenEvents(given))
    found = detect(find_sources(given, options.encoding), options)
    reader = reader_of(found.format)
    if not reader.has_columns:
        _refuse_columns(found.format, found.sources[0], options)
    return Log(reader.reported_as or found.format, reader(found.sources, options), found.warnings)


def listed(sources: Any) -> list[Any]:
    single = isinstance(sources, (str, bytes)) or is_frame(sources)
    given = list(sources) if isinstance(sources, Iterable) and not single else [sources]
    if not given:
        raise InputError("No log was given. Name at least one file.")
    return given


def _refuse_columns(format: str, source: Source, options: ReadOptions) -> None:
    """An option that would change nothing is refused, lest the user think that it did."""
    for name in ("arm", "reward", "propensity", "pool", "context", "choices", "arm_features"):
        if getattr(options, name):
            option = "A column: policy" if name == "choices" else flag(name)
            raise InputError(
                f"{option} is for tables with named columns, but {source.name} is in the format "
                f"{format}, which fixes what each field means. Leave it out."
            )
