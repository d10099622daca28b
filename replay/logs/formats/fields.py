"""What the tokenizer of CSV or of JSON captured, as Polars columns."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from bandits.arrays import Flags, Indices
from replay.logs.formats.column_types import Kind
from replay.logs.frames.chunk import Chunk, Numbers
from replay.logs.frames.series import ISO_TIME, as_times, listed, renumbered
from replay.logs.sources.source import Source
from replay.logs.tokenizers.tokens import Scanned, Tokens
from replay.logs.values import GAPS


def texts_of(tokens: Tokens) -> pl.Series:
    """Every token's text, as it stands in the file."""
    starts = tokens.starts[: tokens.used[0] + 1]
    return listed(starts, pl.Series(tokens.texts[: starts[-1]])).cast(pl.Binary).cast(pl.String)


class Fields:
    """`texts` has each token's text, and `cause` explains a row's fault, given its offset too."""

    def __init__(
        self,
        source: Source,
        out: Scanned,
        count: int,
        names: Sequence[str],
        texts: pl.Series,
        cause: Callable[[int, int], str],
    ) -> None:
        self.chunk = Chunk(source, out.lines[:count], unreadable=out.faults[:count] != 0)
        self.chunk.blame(
            np.flatnonzero(out.faults[:count]), lambda row: cause(out.faults[row], out.offsets[row])
        )
        self._texts = texts
        self._places = {name: place for place, name in enumerate(names)}
        self._tokens, self._numbers = out.tokens[:, :count], out.numbers[:count]
        self._has_text = list(np.asarray(self._tokens.any(axis=1)))

    def rename(self, names: dict[str, str]) -> None:
        """Know each column that is a value of `names` by its key."""
        self._places = {name: self._places[column] for name, column in names.items()}

    def text(self, column: str) -> pl.Series:
        tokens: Indices = self._tokens[self._places[column]]
        return self._texts[tokens.view(np.uint32)]

    def plain_numbers(self, column: str) -> np.ndarray:
        """Those that the tokenizer could read, and NaN elsewhere."""
        return self._numbers[:, self._places[column]]

    def has_text(self, column: str) -> bool:
        return bool(self._has_text[self._places[column]])

    def matches(self, column: str, pattern: str) -> Flags:
        """For each row, whether its text holds the pattern. Each distinct text is searched once."""
        codes, rows = renumbered(tokens := self._tokens[self._places[column]])
        found = self._texts[tokens[rows]].cast(pl.String).str.contains(pattern).fill_null(False)
        return np.asarray(found.to_numpy()[codes])

    def numbers_over_texts(self, column: str) -> int:
        place = self._places[column]
        texts = self._has_text[place] and np.count_nonzero(self._tokens[place])
        return int(self._nonzero[place] - texts)

    @cached_property
    def _nonzero(self) -> Indices:
        is_set = (self._numbers > 0) | (self._numbers < 0)
        return np.asarray(np.einsum("ij->j", is_set, dtype=np.int32))

    def block(self, columns: dict[str, str], read: Callable[[str, str], float | None]) -> Numbers:
        """These columns, each under the name of its feature. `read` gets a column and a cell."""
        for column in filter(self.has_text, columns):
            self.plain_numbers(column)[:] = self.numbers(column, partial(read, column)).to_numpy()
        return Numbers(
            [*columns.values()], self._numbers, [*map(self._places.__getitem__, columns)]
        )

    def numbers(self, column: str, read: Callable[[str], float | None]) -> pl.Series:
        """The column as numbers. `read` sees the cells that are not plain, and may refuse them."""
        numbers = self.plain_numbers(column).copy()
        if not (others := np.isnan(numbers)).any():
            return pl.Series(numbers)
        if not self.has_text(column):
            return pl.Series(numbers, nan_to_null=True)
        cells = self._texts[(self._tokens[self._places[column]] * others).view(np.uint32)]
        codes, results = self.chunk.decode(cells, lambda text: text and read(text), None)
        numbers = np.where(others, np.array(results, np.float64)[codes], numbers)
        return pl.Series(numbers, nan_to_null=True)

    def own(
        self, column: str, dtype: type, text: pl.Series, read: Callable[[str], Any]
    ) -> pl.Series:
        """The column in the type that the first pass found. `text` is what its cells say."""
        if dtype is object:
            return self._loose(column, text)
        if dtype is str:
            return text.cast(pl.String)
        if dtype is datetime:
            return as_times(text)
        return self.numbers(column, read).cast(dtype, strict=False)

    def _loose(self, column: str, text: pl.Series) -> pl.Series:
        """Numbers if that is all that these rows hold, and else text."""
        numbers = pl.Series(self.plain_numbers(column).copy(), nan_to_null=True)
        if not self.has_text(column):
            return numbers
        if numbers.null_count() == len(numbers):
            return text
        text = text.cast(pl.String)
        numbers = numbers.fill_null(text.cast(pl.Float64, strict=False))
        gaps = text.is_null() | text.str.to_lowercase().is_in(list(GAPS))
        is_numeric = (gaps | numbers.is_not_null()).all()
        return numbers if is_numeric else text.fill_null(numbers.cast(pl.String))

    def survey_numbers(self, column: str, kinds: set[Kind], sound: Flags) -> None:
        """Add the kinds of the sound rows' plain numbers."""
        numbers = self.plain_numbers(column)
        if Kind.FRACTION not in kinds and len(plain := numbers[sound & ~np.isnan(numbers)]):
            if (plain != np.floor(plain)).any():
                kinds.add(Kind.FRACTION)
            else:
                kinds.add(Kind.WHOLE if np.abs(plain).max() < 2**53 else Kind.CODE)

    def survey_texts(
        self, column: str, kinds: set[Kind], sound: Flags, kind_of: Callable[[str], Kind]
    ) -> int | None:
        """Add the kinds of their other cells. Returns the row of the column's first text."""
        tokens = self._tokens[self._places[column]]
        if Kind.TEXT in kinds or not self.has_text(column):
            return None
        rows = np.flatnonzero(sound & np.isnan(self.plain_numbers(column)) & (tokens > 0))
        rows = rows[renumbered(tokens[rows])[1]]
        texts = self._texts[tokens[rows]].cast(pl.String)
        is_time = len(texts) and re.match(ISO_TIME, (texts[0] or "").strip('"'))
        if is_time and not as_times(texts.str.strip_chars('"')).has_nulls():
            kinds.add(Kind.TIME)
            return None
        for row, text in zip(rows.tolist(), texts, strict=True):
            kinds.add(kind_of(text) if text else Kind.GAP)
            if Kind.TEXT in kinds:
                return int(row)
        return None
