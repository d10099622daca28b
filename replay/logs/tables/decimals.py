"""The decimal mark of a CSV file, judged by the columns that are read as numbers."""

from dataclasses import dataclass

from replay.logs.tables.column_types import is_category
from replay.logs.tables.columns import Columns
from replay.logs.tables.dialect import Dialect
from replay.logs.tables.values import could_be_either, decimal_marks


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
    numeric = {columns.roles.get("reward"), columns.roles.get("propensity")}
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
