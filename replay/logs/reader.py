"""The contract that every reader meets."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from replay.events import Events
from replay.logs.options import ReadOptions
from replay.logs.reading import Reading
from replay.logs.source import Source


class Reader(ABC):
    """Reads files of one format as one stream. To add one, list its class in `formats.py`."""

    plain_ratio = False  # whether, by the format's convention, CTR ignores the size of the pool
    has_columns = False  # whether options such as --arm and --context apply
    mixes = False  # whether its files can share a stream with those of other formats that mix
    reported_as: str | None = None  # the format's name in results, if not the one it is listed by

    def __init__(self, sources: Sequence[Source], options: ReadOptions) -> None:
        self.sources = sources
        self.options = options

    @classmethod
    @abstractmethod
    def recognises(cls, source: Source) -> bool:
        """Whether the file starts like this format, even if a few of its lines are bad."""

    @abstractmethod
    def batches(self, reading: Reading) -> Iterator[Events]:
        """Pass over the files once, and tell `reading` of whatever is left out."""
