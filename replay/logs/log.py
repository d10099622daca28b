"""A log, whatever its format, as a stream of events."""

import itertools
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandits.errors import InputError
from replay.events import Events
from replay.logs.columns import TIME, USER
from replay.logs.detection import Detected, find_log
from replay.logs.formats.table import PLAIN_RATIO, EventsTable
from replay.logs.keywords import Sources
from replay.logs.options import ReadOptions
from replay.logs.reading import Reading
from replay.logs.sources.checksums import checksum
from replay.logs.sources.source import Source
from replay.logs.unread import Others

if TYPE_CHECKING:
    from replay.logs.reader import Reader


class Log:
    """Opened by `open_log`. Its counts and warnings are complete once `batches` has ended."""

    def __init__(self, detected: Detected, keep_own: bool = False) -> None:
        self.detected = detected
        self.format = detected.format
        self._stop = threading.Event()
        self._current = Reading()
        self._finished: Reading | None = None
        self._check_alike()
        table, columns = next(detected.tables())
        self.origin = table.origin or self.format
        self.is_cost = table.is_cost or columns.negated  # then a reward is minus a cost
        self.is_ranked = columns.ranked  # then each batch has its `places`
        named = {"time": columns.own.get(TIME), "user": columns.own.get(USER)}
        self.columns = columns.roles | {role: name for role, name in named.items() if name}
        # Events that are arrays already need no frame unless they are queried, and so no Polars.
        is_direct = all(issubclass(kind, EventsTable) for kind in detected.classes.values())
        is_queried = self.options.where or self.options.time
        self.reader = None if is_direct and not is_queried else _reader(detected, keep_own)

    def batches(self, *, read_only: bool = False) -> Iterator[Events]:
        """Pass over the log. No batch is empty, and a log with no usable event is an error.

        `read_only` promises not to change the batches, which lets them share memory.
        """
        for events, _ in self.with_others(most=0):
            yield events if read_only else events.unshared()

    def with_others(self, most: int = 40) -> Iterator[tuple[Events, Others]]:
        """Batches not to be changed, each with its rows of some columns that no option uses.

        In one batch, such a column is Float64 if all its cells are numbers or gaps, and else text.
        """
        empty = True
        for events, own in self.with_own_columns(most):
            empty = False
            yield events, self.reader.others_in(own) if self.reader else None
        if empty:
            where = ", ".join(self.names[:3]) + (", ..." if len(self.names) > 3 else "")
            which = " that meet --where" if self.options.where else ""
            why = self._current.warnings if self.skipped else []
            raise InputError(" ".join([f"{where}: there are no usable events{which}.", *why]))

    def with_own_columns(self, others: int = 0) -> Iterator[tuple[Events, Mapping[str, Any]]]:
        """Each batch, with its rows of the columns that `scan` hands on."""
        total = sum(source.size for source in self.sources)
        reading = self._current = Reading(self.options.skip_bad, max(total, 1), stop=self._stop)
        batches = self.reader.batches(reading, others) if self.reader else self._direct(reading)
        for events, own in batches:
            if len(events):
                yield events, own
        reading.done = reading.total
        self._finished = reading

    def with_choices(self, choices: Sequence[str]) -> "Log":
        """The same files, with these columns of choices."""
        options = self.options.model_copy(update={"choices": tuple(choices)})
        return Log(replace(self.detected, options=options))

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
        return [*self.detected.warnings, *(self._finished or self._current).warnings]

    @property
    def plain_ratio(self) -> bool:
        """Whether CTR is clicks ÷ matched whatever the pools' sizes, as is the custom on R6."""
        return self.origin in PLAIN_RATIO

    @property
    def options(self) -> ReadOptions:
        """The options in force, with those that the format implies."""
        return self.detected.options

    @property
    def sources(self) -> Sequence[Source]:
        return list(self.detected.classes)

    @property
    def files(self) -> list[Path]:
        """Standard input is a temporary file, which lasts as long as the log. A frame has none."""
        stored = (source.stored for source in self.sources if source.stored)
        return [path for path, _ in itertools.groupby(stored)]  # An archive stands once.

    @property
    def names(self) -> list[str]:
        """What to call the files when speaking to the user."""
        return [source.name for source in self.sources]

    def checksum(self) -> str | None:
        return checksum(self.files)

    def _direct(self, reading: Reading) -> Iterator[tuple[Events, Mapping[str, Any]]]:
        for table, columns in self.detected.tables():
            assert isinstance(table, EventsTable)
            yield from table.batches(columns, reading)

    def _check_alike(self) -> None:
        """Refuse what is wrong with any file before reading the first."""
        kinds = {
            table.source.name: {
                "has a column of propensities. Add it to the other, or": "propensity"
                in columns.roles,
                "holds rankings. So": columns.ranked,
                "holds costs rather than rewards. So": table.is_cost or columns.negated,
                "is from R6, which is weighted differently. So": (table.origin or self.format)
                in PLAIN_RATIO,
            }
            for table, columns in self.detected.tables()
        }
        (first, traits), *others = kinds.items()
        for name, its in others:
            for trait in traits:
                if traits[trait] != its[trait]:
                    raise InputError(f"Of {first} and {name}, only one {trait} replay them apart.")


def _reader(detected: Detected, keep_own: bool) -> "Reader":
    from replay.logs.reader import Reader

    return Reader(detected, keep_own)


def open_log(sources: Sources, options: ReadOptions | None = None) -> Log:
    """Open paths, folders, globs, "-", `File`s, Polars or pandas frames, or `Events`."""
    if not isinstance(sources, Log):
        return Log(find_log(sources, options or ReadOptions()))
    if options and options.where not in (None, sources.options.where):
        raise InputError("where: the log is open already. Give the condition to open_log.")
    return sources
