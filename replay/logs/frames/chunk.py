"""A run of a file's rows as Polars frames: the one form that every format is brought to."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from bandits.arrays import Flags, Indices, Matrix, Offsets, Vector
from bandits.batch import Sparse
from replay.logs.frames.series import distinct, is_number
from replay.logs.reading import BadRecord, Reading
from replay.logs.sources.source import Source
from replay.logs.unread import Unread
from replay.logs.values import NO_FEATURES, Features

T = TypeVar("T")


class ContextColumn(NamedTuple):
    name: str  # what its features' names start with
    cells: pl.Series
    nested: bool = False  # JSON in a text is read only at the top level
    codes: bool = False  # whether its numbers are categories

    def take(self, rows: Offsets) -> "ContextColumn":
        return self._replace(cells=self.cells[rows])


class Numbers(NamedTuple):
    """Columns of numbers as one block, since a series for each costs more than a wide row does."""

    names: Sequence[str]  # of their features
    table: Matrix  # rows × columns, with NaN for a gap
    places: Sequence[int]  # of the named columns in it

    def take(self, rows: Offsets) -> "Numbers":
        return self._replace(table=self.table[rows])


class Coded(NamedTuple):
    """A column of lists, as offsets and entries. Each entry has a code and a value."""

    cells: Sparse
    meanings: Sequence[Features]  # by code: the features that the value multiplies

    @classmethod
    def named(cls, rows: Sparse, names: Iterable[str]) -> "Coded":
        return cls(rows, [{name: 1.0} for name in names])

    def take(self, rows: Offsets) -> "Coded":
        return self._replace(cells=self.cells.take(rows))


@dataclass
class Chunk:
    source: Source
    lines: Offsets
    roles: pl.DataFrame = field(default_factory=pl.DataFrame)  # arm, reward, propensity, pool, ...
    context: list[ContextColumn | Numbers | Coded] = field(default_factory=list)
    own: pl.DataFrame = field(default_factory=pl.DataFrame)  # as `Columns.own` asks
    faults: dict[int, str] = field(default_factory=dict)  # the first cause, for each bad row
    unreadable: Flags | None = None  # bad rows that could not even be split into cells
    unread: Unread | None = None  # if the table `can_reread`
    pools: Sequence[Any] | None = None  # if set, the role "pool" holds places in this list
    first: int = 0  # the number of rows before it, in the whole log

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

    def filter(self, kept: Flags) -> "Chunk":
        """These rows, and the unreadable ones, of which nothing can be said."""
        if kept.all():
            return self
        return self.take(
            np.flatnonzero(kept if self.unreadable is None else kept | self.unreadable)
        )

    def take(self, rows: Offsets) -> "Chunk":
        bad = np.flatnonzero(~self.sound()[rows]).tolist()
        return replace(
            self,
            lines=self.lines[rows],
            roles=self.roles[rows] if self.roles.width else self.roles,
            context=[each.take(rows) for each in self.context],
            own=self.own[rows] if self.own.width else self.own,
            unread=self.unread and self.unread.among(rows),
            faults={place: self.faults[rows[place]] for place in bad},
            unreadable=None if self.unreadable is None else self.unreadable[rows],
        )

    def decode(
        self, cells: pl.Series, read: Callable[[Any], T], otherwise: T
    ) -> tuple[Indices, list[T]]:
        """Read each distinct value once: row i has `results[codes[i]]`. Bad rows are blamed."""
        codes, values = distinct(cells)
        results, causes = read_each(values, read, otherwise)
        self.blame(places_of(causes, codes), lambda row: causes[codes[row]])
        return codes, results

    def keep_pools(self, pools: Sequence[Any]) -> Indices:
        """Keep each object once, as `pools`, and give the place of each of these among them."""
        self.pools = list({id(pool): pool for pool in pools}.values())
        places = {id(pool): place for place, pool in enumerate(self.pools)}
        return np.array([places[id(pool)] for pool in pools], np.int32)

    def coded(self, cells: Sparse, values: Sequence[Any], read: Callable[[Any], Features]) -> Coded:
        """`values` has what each code stands for, and `read` gives its features."""
        meanings, causes = read_each(values, read, NO_FEATURES)
        for cell in places_of(causes, cells.features):
            self.faults.setdefault(row_of(cells.starts, cell), causes[cells.features[cell]])
        return Coded(cells, meanings)

    def numbers(
        self, cells: pl.Series, read: Callable[[Any], float], least: float, most: float
    ) -> Vector:
        """A column as numbers. `read` sees text, gaps, and the numbers outside the bounds."""
        if not is_number(cells.dtype):
            codes, results = self.decode(cells, read, np.nan)
            return np.array(results, np.float64)[codes]
        floats = cells.cast(pl.Float64)
        numbers: Vector = floats.to_numpy(writable=True)
        odd = np.flatnonzero(~((least <= numbers) & (numbers <= most)))
        if len(odd):
            codes, values = distinct(floats[odd])
            results, causes = read_each(values, read, np.nan)
            numbers[odd] = np.array(results)[codes]
            for place in places_of(causes, codes):
                self.faults.setdefault(int(odd[place]), causes[codes[place]])
        return numbers

    def report(self, reading: Reading) -> None:
        last = None
        for row, cause in sorted(self.faults.items()):
            if self.lines[row] != last:  # A line can make several rows, as a ranking does.
                reading.bad(self.source, last := self.lines[row], cause)

    def skip(self, kept: Flags, unusable: Flags, reason: str, reading: Reading) -> None:
        """Count the unusable rows, and strike them from `kept`."""
        if len(lines := self.lines[kept & unusable]):
            reading.skip(self.source, lines[0], reason, len(lines))
            kept &= ~unusable


def read_each(
    values: Sequence[Any], read: Callable[[Any], T], otherwise: T
) -> tuple[list[T], dict[int, str]]:
    """What each value reads as, and by its place, why a bad one got `otherwise`."""
    results, causes = [], {}
    for place, value in enumerate(values):
        try:
            results.append(read(value))
        except BadRecord as error:
            causes[place] = str(error)
            results.append(otherwise)
    return results, causes


def row_of(starts: Offsets, entry: int) -> int:
    return int(np.searchsorted(starts, entry, "right")) - 1


def places_of(causes: dict[int, str], codes: Indices) -> list[int]:
    """Where the codes of bad values are."""
    return np.flatnonzero(np.isin(codes, list(causes))).tolist() if causes else []
