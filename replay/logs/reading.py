"""One pass over a log: how far it is, what it left out, and what the user should hear of."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

from bandits.arrays import Bytes
from bandits.errors import InputError
from replay.logs.sources.source import Source, padded

NOT_IN_POOL = "the shown arm is not in the pool, so no policy can match it"
DEFAULT_ADVICE = "if that means no click or purchase, pass --default-reward 0"
_MANY_BLANKS = 10


class Stopped(Exception):
    """The log was told to stop while it was being read."""


class BadRecord(Exception):
    """What is wrong with one record, for the reader to report with its file and line."""


@dataclass
class _Skips:
    first: str
    count: int = 0


@dataclass
class Reading:
    skip_bad: bool = False
    total: int = 1  # the work of the whole pass, in bytes of the files as stored
    done: float = 0
    stop: threading.Event = field(default_factory=threading.Event)
    skipped: int = 0
    counting: bool = True  # not in a first pass, whose rows all come again
    _blanks: int = 0  # bad lines with no reward
    _skips: dict[str, _Skips] = field(default_factory=dict)
    _warnings: dict[str, str] = field(default_factory=dict)

    def blocks(self, source: Source, scale: int = 1) -> Iterator[Bytes]:
        """The file as whole lines of valid UTF-8, each ending in a line feed.

        A block is overwritten by the next. At least 64 bytes past its end are safe to load.
        It is about `scale` times the usual size.
        """
        for block, stored_bytes in source.blocks(self.warn, scale=scale):
            self.advance(stored_bytes)
            yield block

    def blocks_then_end(self, source: Source, scale: int = 1) -> Iterator[tuple[Bytes, bool]]:
        """For records of several lines: each block, and whether it is the last, which is empty."""
        yield from ((block, False) for block in self.blocks(source, scale))
        yield padded(b""), True

    def lines(self, source: Source) -> Iterator[tuple[int, str]]:
        """The file's numbered lines, stripped. Blank ones are kept."""
        number = 1
        for block in self.blocks(source):
            lines = str(block.data, "utf-8").split("\n")[:-1]
            yield from enumerate(map(str.strip, lines), number)
            number += len(lines)

    def advance(self, stored_bytes: float) -> None:
        if self.stop.is_set():
            raise Stopped
        self.done += stored_bytes

    def bad(self, source: Source, line: int, cause: str) -> None:
        """Stop at a bad line or, under `skip_bad`, count it. `cause` has no full stop."""
        if not self.skip_bad:
            raise InputError(
                f"{source.place(line)}: {cause}. Fix the {source.unit}, or pass --skip-bad."
            )
        self._count("", f"{source.place(line)}: {cause}", 1)
        self._blanks += self.counting and cause.endswith(DEFAULT_ADVICE)

    def refuse_skipped_blanks(self) -> None:
        """For a log in which no reward is 0."""
        if self._blanks >= _MANY_BLANKS:
            raise InputError(
                f"{self._skips[''].first}. {self._blanks:,} rows have no reward and none has a "
                "reward of 0, so --skip-bad would keep the successes alone."
            )

    def skip(self, source: Source, line: int, reason: str, count: int = 1) -> None:
        """Count well-formed events that cannot be used. `line` is that of the first."""
        self._count(reason, source.place(line), count)

    def take_over(self, skipped: int, warnings: list[str]) -> None:
        """What an earlier reading of the same events found."""
        self.skipped += skipped
        self._warnings |= {warning: warning for warning in warnings}

    def warn(self, message: str, topic: str | None = None) -> None:
        """Give a warning once, or once for its topic."""
        self._warnings.setdefault(topic or message, message)

    @property
    def warnings(self) -> list[str]:
        # Sorted, since the order in which kinds first turn up depends on the size of a block.
        skips = sorted(self._skips.copy().items())
        return [*self._warnings.copy().values(), *(_describe(*each) for each in skips)]

    def _count(self, reason: str, first: str, count: int) -> None:
        if self.counting:
            self.skipped += int(count)
            self._skips.setdefault(reason, _Skips(first)).count += int(count)


def _describe(reason: str, skips: _Skips) -> str:
    plural = "" if skips.count == 1 else "s"
    if reason:
        return f"Skipped {skips.count:,} event{plural}: {reason}. The first is at {skips.first}."
    return f"Skipped {skips.count:,} bad line{plural}. The first is at {skips.first}."


def quoted(value: object) -> str:
    """A user's text for a message: short, in quotes, and with no control character."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = text if len(text) <= 60 else text[:57] + "..."
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) + '"'
