"""Yahoo!'s R6A and R6B click logs."""

import re
from collections.abc import Iterator
from typing import ClassVar

from replay.events import Events
from replay.logs.reader import Reader
from replay.logs.reading import Reading
from replay.logs.source import Source

# A colon before "|user" is part of a Vowpal Wabbit label.
_LINE = re.compile(r"(?:[^\s:]+\s+){3}\|user\b(.*)")


class _R6(Reader):
    plain_ratio = True
    valued: ClassVar[bool]  # whether features are written index:value

    @classmethod
    def recognises(cls, source: Source) -> bool:
        # A vote, so that one damaged line does not decide between the two.
        lines = [found[1] for found in map(_LINE.match, source.first_lines) if found]
        lines = [line for line in lines if "|" in line] or lines
        return bool(lines) and (2 * sum(":" in line for line in lines) > len(lines)) == cls.valued

    def batches(self, reading: Reading) -> Iterator[Events]:
        from replay.logs.r6_parser import Parser

        parser = Parser(self.valued, reading)
        for source in self.sources:
            yield from parser.parse(source)


class R6A(_R6):
    """`1241160900 109513 0 |user 2:0.1 1:1.0 |109513 2:0.5 1:1.0 |109514 2:0.3 1:1.0`"""

    valued = True


class R6B(_R6):
    """`1317513291 id-500001 0 |user 1 9 11 |id-500001 |id-500002`"""

    valued = False
