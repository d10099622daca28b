"""How a CSV file is written: its separator, its header and its decimal mark."""

import contextlib
import csv
import itertools
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from replay.logs.columns import USUAL_NAMES, Columns, folded
from replay.logs.options import ReadOptions
from replay.logs.reading import BadRecord
from replay.logs.values import as_reward, could_be_either, decimal_marks, is_category, number_in

_SEPARATORS = ",\t;|"
_SAMPLE_ROWS = 100


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: list[str]
    header: str  # as it stands in the file
    first_line: int  # the number of the line after the header
    sample: list[list[str]]  # the rows after the header
    named: bool  # whether the header was found by the names in it
    backslashes: bool  # whether a quote inside quotes is escaped as \", as Spark does

    @property
    def lacks_header(self) -> bool:
        """Whether the header has a number wherever the rows have one."""
        numeric = (
            [place for place, cell in enumerate(self.sample[0]) if _is_number(cell)]
            if self.sample
            else []
        )
        names = [self.names[place] for place in numeric if place < len(self.names)]
        return bool(self.header) and not self.named and bool(names) and all(map(_is_number, names))

    @property
    def could_be_log(self) -> bool:
        """Prose has commas too, but no cell that could be a reward."""
        has_arm = not set(USUAL_NAMES["arm"]).isdisjoint(map(folded, self.names))
        return self.named or has_arm or any(map(_is_reward, itertools.chain(*self.sample)))


@dataclass(frozen=True)
class _Candidate:
    dialect: Dialect
    regular: float  # the share of rows that are as wide as the header
    start: int  # the header's line
    fitting: set[int]  # the lines of those rows


def _is_reward(cell: str) -> bool:
    for decimal in ".,":
        with contextlib.suppress(BadRecord):
            as_reward(cell, decimal)
            return True
    return False


def _is_number(cell: str) -> bool:
    return number_in(cell) is not None or number_in(cell, ",") is not None


def clean(text: str) -> str:
    """Trim a cell, and compose its accents, which macOS stores apart from their letters."""
    return unicodedata.normalize("NFC", text.strip().strip("\0"))


def sniff(head: str, options: ReadOptions) -> Dialect | None:
    """Find the header, below any titles. Return None if the text is no table."""
    lines = head.split("\n")[:-1]
    stated = re.fullmatch(r'"?sep=(.)"?\r?', lines[0]) if lines else None
    separators = stated[1] if stated and stated[1].isascii() else _SEPARATORS
    known = {name for names in USUAL_NAMES.values() for name in names} | {"item_id"}
    known |= {folded(name) for role in (*USUAL_NAMES, "cost") if (name := getattr(options, role))}
    found: list[_Candidate] = []
    for separator in "\t" if options.format == "tsv" else separators + " ":
        if separator == " " and (found or not _are_numbers(lines)):
            break
        backslashes = _has_backslashes(lines, separator)
        rows = _split(
            [line.strip() for line in lines] if separator == " " else lines, separator, backslashes
        )
        place, named = _header_among([cells for cells, _, _ in rows], known)
        if options.no_header:  # With no names to go by, a title cannot be told from a row.
            place, named = 0 if rows and len(rows[0][0]) > 1 else None, False
        if place is None:
            continue
        cells, start, end = rows[place]
        sample = [cells for cells, _, _ in rows[place + 1 :]]
        regular = (sum(len(row) == len(cells) for row in sample) + 1) / (len(sample) + 1)
        if named or regular >= 0.8:
            header = "\n".join(lines[start:end]).rstrip("\r")
            dialect = Dialect(
                separator, list(map(clean, cells)), header, end + 1, sample, named, backslashes
            )
            if options.no_header:
                names = [str(number) for number in range(1, len(cells) + 1)]
                dialect = Dialect(
                    separator, names, "", start + 1, [cells, *sample], False, backslashes
                )
            fitting = {line for row, line, _ in rows[place + 1 :] if len(row) == len(cells)}
            found.append(_Candidate(dialect, regular, start, fitting))

    def rank(each: _Candidate) -> tuple[bool, bool, float, int]:
        # A separator inside a column of lists splits the rows evenly too, but not the header,
        # so that what it takes for a header is a row of the real table.
        is_row = any(each.start in other.fitting for other in found)
        return each.dialect.named, not is_row, each.regular, len(each.dialect.names)

    return max(found, key=rank).dialect if found else None


def _are_numbers(lines: list[str]) -> bool:
    """Spaces separate columns only in a table that is mostly numbers, since prose has them too."""
    words = [word for line in lines[1:20] for word in line.split()]
    return 2 * sum(map(_is_number, words)) >= len(words) > 0


def _has_backslashes(lines: list[str], separator: str) -> bool:
    def faults(inside: str) -> int:
        mark = re.escape(separator)
        row = re.compile(rf'(?:(?: *"(?:{inside})*+"\s*|(?! *")[^{mark}]*+)(?:{mark}|$))*+$')
        return sum(not row.match(line) for line in escaped)

    escaped = [line for line in lines if '\\"' in line][:_SAMPLE_ROWS]
    return bool(escaped) and faults(r'[^"\\]|\\.') < faults('[^"]|""')


def _split(lines: list[str], separator: str, backslashes: bool) -> list[tuple[list[str], int, int]]:
    """The first rows that are not empty, each with the span of its lines."""
    reader = csv.reader(
        (line.replace("\r", "") + "\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
        escapechar="\\" if backslashes else None,
    )
    rows: list[tuple[list[str], int, int]] = []
    while len(rows) < _SAMPLE_ROWS and (start := reader.line_num) < len(lines):
        try:
            cells = next(reader)
        except csv.Error:  # a field too long for this module, which says nothing of the header
            continue
        if any(map(str.strip, cells)):
            rows.append((cells, start, reader.line_num))
    return rows


def _header_among(rows: list[list[str]], known: set[str]) -> tuple[int | None, bool]:
    """The header's place, and whether it was found by the names in it."""
    if not rows:
        return None, False
    width = Counter(map(len, rows)).most_common(1)[0][0]
    by_shape = None
    for place, cells in enumerate(rows[:30]):
        if len(known.intersection(map(folded, cells))) >= 2:
            return place, True
        full = 2 * sum(bool(cell.strip()) for cell in cells) > width
        if by_shape is None and len(cells) == width > 1 and full:
            by_shape = place
    return by_shape, False


@dataclass(frozen=True)
class Decimals:
    """Where a mark is None, a number that could be read either way is refused."""

    outcomes: str | None  # of the reward and the propensity
    context: str | None
    plain: str | None  # the mark that the tokenizer reads by itself
    assumed: str | None = None  # a cell whose point is taken for the mark by custom alone


def find_decimals(dialect: Dialect, columns: Columns, stated: str | None) -> Decimals:
    if stated:
        return Decimals(stated, stated, stated)
    outcomes, features = _numeric_cells(dialect, columns)
    own = decimal_marks(outcomes)
    marks = own | decimal_marks(features)
    usual = "," if dialect.separator == ";" else "."
    if not marks:
        if usual == ",":
            return Decimals(None, None, None)
        doubtful = (cell for cell in outcomes + features if "." in cell and could_be_either(cell))
        return Decimals(None, None, ".", None if dialect.separator == "," else next(doubtful, None))
    mark = _only(marks) or ("." if dialect.separator == "," and "," not in own else None)
    # A feature such as 3,7 may be a list or a version: too little to scale a reward by 1,000.
    borrowed = mark if mark == usual else None
    return Decimals(_only(own) if own else borrowed, mark, mark)


def _only(marks: set[str]) -> str | None:
    return min(marks) if len(marks) == 1 else None


def _numeric_cells(dialect: Dialect, columns: Columns) -> tuple[list[str], list[str]]:
    """The first cells of the reward and propensity, and those of context that holds no text."""
    rows = [row for row in dialect.sample if row[1:] != dialect.names[1:]]  # no repeated header
    numeric = {columns.roles.get(role) for role in ("reward", "propensity", "weight", "trials")}
    context = set(columns.context)
    outcomes: list[str] = []
    features: list[str] = []
    for place, name in enumerate(dialect.names):
        if name not in numeric and name not in context:
            continue
        cells = [row[place].strip() for row in rows if place < len(row)]
        marked = [cell for cell in cells if "." in cell or "," in cell]
        if name in numeric:
            outcomes += marked
        elif marked and not any(is_category(cell, None) for cell in set(cells)):
            features += marked
    return outcomes, features
