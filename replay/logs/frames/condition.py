"""The condition of --where: SQL that looks at one row at a time, and at nothing but the log."""

import re

import numpy as np
import polars as pl

from bandits.arrays import Flags
from bandits.errors import InputError
from replay.logs.frames.series import as_times
from replay.logs.reading import quoted

_ROW = "row of the log"
_MAX_LENGTH = 10_000
# Polars would open the files that a subquery names as soon as it parses it. So only these pieces
# reach it, and no comment or other kind of quoting in which one could hide.
_PIECE = re.compile(
    r"""(?P<quoted>'(?:[^'\\]|\\[^']|'')*'(?!')|"[^"\\]+")"""
    r"""|(?P<number>\d+\.?\d*(?:e[-+]?\d+)?)"""
    r"""|(?P<word>[^\W\d]\w*(?:\.\w+)*)(?![\w'"])"""
    r"""|(?P<sign>(?!--|/\*)[-+*/%<>=!~|^:(),.\[\]\s])""",
    re.IGNORECASE,
)
_SUBQUERY = re.compile(r"select|with|values|table|over|read_\w+", re.IGNORECASE)
_EXAMPLE = "Write one such as \"country = 'FR' AND visits > 2\", with text in single quotes."


class Condition:
    def __init__(self, text: str) -> None:
        self._text = text
        self._sql = self._checked(text)
        try:
            expression = pl.sql_expr(self._sql)
        except pl.exceptions.PolarsError as error:
            raise self._refusal(_cause(error)) from None
        self.columns = list(dict.fromkeys(expression.meta.root_names()))

    def holds(self, rows: pl.DataFrame) -> Flags:
        ordered = [name for name in self.columns if self._is_ordered(name)]
        rows = rows.with_columns(self._in_order(rows[name]) for name in ordered)
        try:
            # Unlike `sql_expr`, this can compare a time with a text, and refuses aggregates.
            met = rows.with_row_index(_ROW).sql(f'SELECT "{_ROW}" FROM self WHERE ({self._sql})')
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            types = ", ".join(f"{name} is {rows.schema[name]}" for name in self.columns)
            raise self._refusal(f"{_cause(error)} (here {types})") from None
        kept = np.zeros(len(rows), np.bool_)
        kept[met[_ROW].to_numpy()] = True
        return kept

    def _is_ordered(self, name: str) -> bool:
        column, sign = rf'(?<![\w.])"?{re.escape(name)}"?(?![\w.])', r"(<(?!>)|(?<!<)>)=?"
        pattern = rf"{column}\s*({sign}|(not\s+)?between)|{sign}\s*{column}"
        return bool(re.search(pattern, self._sql, re.IGNORECASE))

    def _in_order(self, cells: pl.Series) -> pl.Series:
        """As text, 9 would come after 18, and 1/5/2026 before 12/31/2025."""
        if not isinstance(cells.dtype, (pl.String, pl.Categorical)):
            return cells
        cells = cells.cast(pl.String)
        if (times := as_times(cells)).null_count() == cells.null_count() < len(cells):
            return times.alias(cells.name)
        if len(numeric := cells.filter(cells.str.contains(r"^[-+]?\d"))):
            raise InputError(
                f"--where: {quoted(cells.name)} is text, such as {quoted(numeric[0])}, which has "
                f"no order as a number or a time. Convert it, as in TRY_CAST({cells.name} AS "
                f"DOUBLE) or STRPTIME({cells.name}, '%m/%d/%Y')."
            )
        return cells

    def _checked(self, text: str) -> str:
        """The same SQL, with a nested column such as user.age as one name."""
        if len(text) > _MAX_LENGTH or text.count("(") > 200:
            raise self._refusal(
                f"it is past the limit of {_MAX_LENGTH:,} characters or 200 brackets"
            )
        pieces, at = [], 0
        while at < len(text):
            if not (piece := _PIECE.match(text, at)):
                raise self._refusal(f"it cannot be read from {quoted(text[at:])}")
            word = piece["word"] or ""
            if _SUBQUERY.fullmatch(word):
                raise self._refusal(
                    f'it may hold no subquery or window; if "{word}" is a column, quote it so'
                )
            if re.fullmatch("rand(om)?", word, re.IGNORECASE) and "(" in text[piece.end() :][:2]:
                raise self._refusal("it has to keep the same rows every time")
            pieces.append(f'"{word}"' if "." in word else piece[0])
            at = piece.end()
        return "".join(pieces)

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"--where: {quoted(self._text)} is no condition: {cause}. {_EXAMPLE}")


def _cause(error: BaseException) -> str:
    return str(error).partition("\n")[0].rstrip(".")[:200]
