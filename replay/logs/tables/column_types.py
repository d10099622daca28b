"""Whether a column of a CSV file holds numbers or categories, judged by all of its cells."""

import re
from collections import Counter
from dataclasses import dataclass, field

from replay.logs.builder import Features
from replay.logs.reading import BadRecord, quoted
from replay.logs.tables.columns import WHOLE_CONTEXT, folded
from replay.logs.tables.values import as_features, as_number, from_json, number_in

# How exports spell a gap. In a column of text they are categories like any other: NA is Namibia.
_GAPS = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "\\n", "-"}
_BOOLEANS = {"true": 1.0, "false": 0.0}
_PADDED = re.compile(r"0[0-9]+")  # a postcode or the like, which no program writes for a number


@dataclass
class ColumnTypes:
    """What the first pass found, over all files. A column is known by its first spelling."""

    settled: bool = False
    _spellings: dict[str, str] = field(default_factory=dict)
    _first_texts: dict[str, tuple[str, str]] = field(default_factory=dict)  # place and text
    _texts: Counter[str] = field(default_factory=Counter)
    _numbers: Counter[str] = field(default_factory=Counter)

    def spelling(self, column: str, others: list[str]) -> str:
        known = self._spellings.setdefault(folded(column), column)
        return column if known != column and known in others else known

    def is_text(self, column: str) -> bool:
        return column in self._first_texts

    def count(self, column: str, numbers: int, texts: int) -> None:
        self._numbers[column] += numbers
        self._texts[column] += texts

    def found_text(self, column: str, place: str, text: str) -> None:
        self._first_texts.setdefault(column, (place, text))

    @property
    def warnings(self) -> list[str]:
        return [
            f"{place}: the column {quoted(column)} is mostly numbers, but holds {quoted(text)}, "
            "so each of its values is taken as a category. If it is a quantity, mend or empty "
            "the cells that are not numbers."
            for column, (place, text) in sorted(self._first_texts.items())
            if self._numbers[column] > self._texts[column] and not _PADDED.fullmatch(text)
        ]


def is_category(text: str, decimal: str | None) -> bool:
    """Whether this cell makes its column one of text."""
    if text.lower() in _GAPS or text.lower() in _BOOLEANS or _structure_in(text) is not None:
        return False
    return bool(_PADDED.fullmatch(text)) or (
        number_in(text, decimal or ".") is None and (number_in(text, decimal or ",") is None)
    )


def cell_features(column: str, text: str, is_text: bool, decimal: str | None) -> Features:
    if (structure := _structure_in(text)) is not None:
        return as_features(structure if column == WHOLE_CONTEXT else {column: structure})
    if is_text:
        return {f"{column}={text}": 1.0} if text else {}
    if text.lower() in _GAPS:
        return {}
    number = _BOOLEANS.get(text.lower())
    if number is None:
        number = as_number(text, f"feature {quoted(column)}", decimal)
    return {column: number} if number else {}


def _structure_in(text: str) -> object:
    """A list or an object, written into the cell as JSON."""
    try:
        return from_json(text) if text[:1] + text[-1:] in ("[]", "{}") else None
    except BadRecord:
        return None


def typed_cell_features(name: str, value: object) -> Features:
    """A cell of a table that has types. JSON in its text counts as it does in CSV."""
    if isinstance(value, str) and (structure := _structure_in(value.strip())) is not None:
        return as_features({name: structure} if name else structure)
    return as_features({name: value})
