"""A run of a table's rows, in the one form that every kind of table is brought to."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from bandits.arrays import Flags, Indices, Offsets, Vector
from bandits.batch import Sparse
from bandits.features import CONSTANT, MAX_MAGNITUDE
from replay.logs.builder import Features, Names
from replay.logs.limits import MAX_FEATURES
from replay.logs.reading import BadRecord, quoted

T = TypeVar("T")


@dataclass
class Column:
    """Each distinct value once, so that Python reads it once."""

    codes: Indices  # for each row: its value's code, or -1 where `numbers` has it
    value_of: Callable[[int], Any]
    numbers: Vector | None = None

    @classmethod
    def of(cls, codes: Indices, values: Sequence[Any]) -> "Column":
        return cls(codes, values.__getitem__)


@dataclass
class Rows:
    lines: Offsets
    columns: dict[str, Column]
    cells: Sparse  # the context of each row, as tokens with values
    token_count: int
    meaning_of: Callable[[int], Features]  # the features that a token with value 1 stands for
    decimal: str | None = "."
    faults: dict[int, str] = field(default_factory=dict)  # the first cause, for each bad row
    survey: Callable[["Rows"], None] = lambda _: None  # in a first pass, notes the columns' types

    def __len__(self) -> int:
        return len(self.lines)

    def blame(self, rows: Iterable[int], cause: Callable[[int], str]) -> None:
        for row in rows:
            if row not in self.faults:
                self.faults[int(row)] = cause(row)

    def sound(self) -> Flags:
        sound = np.ones(len(self), np.bool_)
        sound[list(self.faults)] = False
        return sound

    def decode(self, name: str, read: Callable[[Any], T], otherwise: T) -> tuple[Indices, list[T]]:
        """Read each distinct value of a column: row i has `results[places[i]]`.

        Rows whose value is bad are blamed. They, and those in `numbers`, get `otherwise`.
        """
        column = self.columns[name]
        present = np.bincount(column.codes + 1) > 0
        present[0] = True
        places = (np.cumsum(present, dtype=np.int32) - 1)[column.codes + 1]
        results, causes = [otherwise], {}
        for code in np.flatnonzero(present[1:]).tolist():
            try:
                results.append(read(column.value_of(code)))
            except BadRecord as error:
                causes[code] = str(error)
                results.append(otherwise)
        if causes:
            bad = np.flatnonzero(np.isin(column.codes, list(causes)))
            self.blame(bad, lambda row: causes[column.codes[row]])
        return places, results

    def numbers(self, name: str, read: Callable[[Any], float], least: float, most: float) -> Vector:
        """A column as numbers. `read` sees the texts, and the numbers outside the bounds."""
        column = self.columns[name]
        places, results = self.decode(name, read, np.nan)
        numbers = np.array(results)[places]
        if column.numbers is not None:
            plain = column.codes < 0
            numbers = np.where(plain, column.numbers, numbers)
            for row in np.flatnonzero(plain & ~((least <= numbers) & (numbers <= most))).tolist():
                try:
                    numbers[row] = read(float(numbers[row]))
                except BadRecord as error:
                    self.faults.setdefault(row, str(error))
        return numbers

    def contexts(self, names: Names) -> Sparse:
        """The rows' features, numbered by `names`."""
        from replay.logs.scan.tokens import expand

        cells = self.cells
        if not len(cells.features):
            return Sparse.empty(len(self))
        uses = np.bincount(cells.features, minlength=self.token_count)
        meanings = self._meanings(uses, names)
        room = int(uses @ np.diff(meanings.starts))
        rows = Sparse(np.empty_like(cells.starts), np.empty(room, np.int32), np.empty(room))
        expand(cells, meanings, np.full(len(names), -1), rows)
        rows = Sparse(rows.starts, rows.features[: rows.starts[-1]], rows.values[: rows.starts[-1]])
        self._check(rows, list(names))
        return rows

    def _meanings(self, uses: Offsets, names: Names) -> Sparse:
        sizes = np.zeros(self.token_count + 1, np.int64)
        features: list[str] = []
        values: list[float] = []
        causes = {}
        for token in np.flatnonzero(uses).tolist():
            try:
                if CONSTANT not in (meaning := self.meaning_of(token)):
                    sizes[token + 1] = len(meaning)
                    features += meaning
                    values += meaning.values()
            except BadRecord as error:
                causes[token] = str(error)
        if causes:
            for cell in np.flatnonzero(np.isin(self.cells.features, list(causes))).tolist():
                self.faults.setdefault(row_of(self.cells, cell), causes[self.cells.features[cell]])
        numbers = np.fromiter(map(names.__getitem__, features), np.int32, len(features))
        return Sparse(np.cumsum(sizes), numbers, np.array(values, np.float64))

    def _check(self, contexts: Sparse, names: Sequence[str]) -> None:
        for entry in np.flatnonzero(~(np.abs(contexts.values) <= MAX_MAGNITUDE)).tolist():
            self.faults.setdefault(
                row_of(contexts, entry),
                f"expected a finite number within ±{MAX_MAGNITUDE:g} as the feature "
                f"{quoted(names[contexts.features[entry]])}, found {contexts.values[entry]}",
            )
        too_wide = np.flatnonzero(np.diff(contexts.starts) > MAX_FEATURES)
        self.blame(
            too_wide, lambda _: f"there are more than the limit of {MAX_FEATURES:,} features"
        )


def row_of(rows: Sparse, entry: int) -> int:
    return int(np.searchsorted(rows.starts, entry, "right")) - 1


def take(rows: Sparse, kept: Flags) -> Sparse:
    if kept.all():
        return rows
    lengths = np.diff(rows.starts)
    entries = np.repeat(kept, lengths)
    starts = np.concatenate([[0], np.cumsum(lengths[kept])])
    return Sparse(starts, rows.features[entries], rows.values[entries])
