"""The types of a text file's columns, judged by all of their cells in a first pass."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto

from replay.logs.columns import folded
from replay.logs.reading import quoted
from replay.logs.values import PADDED

_PLAINLY = 10_000  # more texts than numbers


class Kind(Enum):
    GAP = auto()
    FLAG = auto()
    WHOLE = auto()
    FRACTION = auto()
    CODE = auto()  # a number that a float would change, such as a long id
    TIME = auto()
    STRUCTURE = auto()  # a list or an object
    TEXT = auto()


@dataclass
class ColumnTypes:
    """What the first pass found, over all files. A column is known by its first spelling."""

    settled: bool = False
    kinds: defaultdict[str, set[Kind]] = field(default_factory=lambda: defaultdict(set))
    first_texts: dict[str, tuple[str, str]] = field(default_factory=dict)  # place and text
    numbers_over_texts: Counter[str] = field(default_factory=Counter)
    largest_action: int = 1  # in Vowpal Wabbit's single lines
    _spellings: dict[str, str] = field(default_factory=dict)

    def spelling(self, column: str, others: list[str]) -> str:
        known = self._spellings.setdefault(folded(column), column)
        return column if known != column and known in others else known

    def is_text(self, column: str) -> bool:
        """Whether, as context, the column holds categories."""
        return not self.kinds[column].isdisjoint({Kind.TEXT, Kind.TIME})

    def is_plain_text(self, column: str) -> bool:
        return self.numbers_over_texts[column] < -_PLAINLY and self.is_text(column)

    def dtype(self, column: str) -> type:
        """The narrowest type that loses nothing."""
        kinds = self.kinds[column] - {Kind.GAP}
        if kinds == {Kind.TIME}:
            return datetime
        if kinds == {Kind.FLAG}:
            return bool
        if kinds and kinds <= {Kind.FLAG, Kind.WHOLE}:
            return int
        is_real = Kind.FRACTION in kinds and kinds <= {Kind.FLAG, Kind.WHOLE, Kind.FRACTION}
        return float if is_real else str

    @property
    def warnings(self) -> list[str]:
        return [
            f"{place}: the column {quoted(column)} is mostly numbers, but holds {quoted(text)}, "
            "so each of its values is taken as a category. If it is a quantity, mend or empty "
            "the cells that are not numbers."
            for column, (place, text) in sorted(self.first_texts.items())
            if self.numbers_over_texts[column] > 0 and not PADDED.fullmatch(text)
        ]
