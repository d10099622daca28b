"""What must be known before rows can be gathered: the top position, and where each slate ends."""

import contextlib
import itertools
import math
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import polars as pl

from bandits.arrays import Indices, Keys, Offsets, Vector
from bandits.errors import InputError
from bandits.features import MAX_MAGNITUDE
from replay.logs.columns import MARGINAL, POSITION, PREFIX, SLATE, Columns
from replay.logs.frames import event_frames
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.series import ids_of
from replay.logs.reading import BadRecord, quoted
from replay.logs.values import as_number, as_propensity, is_gap
from replay.wording import counted, listed

MOST_POSITIONS = 1000
_ROW = " row"
_USUAL_SHARE = 0.8  # A place has at least this share of the rows of the one below.
_PARTS = 32  # of the slates' keys, of which one at a time is in memory


class Cells(NamedTuple):
    """By row of a chunk. A chance that is not stated is NaN, or None if no column has any."""

    keys: Keys | None  # of the slates; None if each row stands alone
    numbers: Offsets  # in the log, before any condition
    ends: Offsets  # the number of the slate's last row, or else of this one
    positions: Indices
    marginals: Vector | None
    prefixes: Vector | None


def number_rows(chunk: Chunk) -> None:
    """Before any condition takes some away."""
    chunk.roles = chunk.roles.with_columns(pl.Series(_ROW, np.arange(len(chunk)) + chunk.first))


class RankingSurvey:
    """It sees the rows before `--where` does, so that a filter moves no arm to another place."""

    def __init__(self) -> None:
        self._is_settled = False
        self._seen = Counter[int]()  # rows by position
        self._are_stored = False  # as `scan` gives them, where 1 is the top
        self._files = contextlib.ExitStack()
        weakref.finalize(self, self._files.close)  # The first pass may end in an error.
        self._parts: list[IO[bytes]] = []
        self._open = np.empty((0, 2), np.int64)  # the last run's key and end
        self._scattered = np.empty((0, 2), np.int64)  # keys in order, and ends

    def note(self, chunk: Chunk, columns: Columns) -> None:
        if self._is_settled or POSITION not in columns.own:
            return
        self._are_stored = columns.own[POSITION] == event_frames.POSITION
        found: list[int | None]
        codes, found = chunk.decode(chunk.own[POSITION], _position, None)
        for position, count in zip(found, np.bincount(codes).tolist(), strict=False):
            if position is not None and count:
                self._seen[position] += count
        if len(self._seen) > MOST_POSITIONS:
            raise InputError(
                f"{chunk.source.name}: the column {quoted(columns.own[POSITION])} has more than "
                f"{MOST_POSITIONS:,} values. Check that it is the position (--position)."
            )
        if SLATE in columns.own:
            rows = np.column_stack([_keys(chunk), chunk.roles[_ROW].to_numpy()])
            rows = np.concatenate([self._open, rows])
            self._spill(rows[:-1][rows[:-1, 0] != rows[1:, 0]])
            self._open = rows[-1:].copy()

    def settle(self) -> list[str]:
        """End the first pass. Returns warnings."""
        if self._is_settled:
            return []
        self._is_settled = True
        with self._files:
            self._spill(self._open)
            found = np.concatenate([self._scattered, *map(_repeated, self._parts)])
        self._scattered = found[np.argsort(found[:, 0])]
        return [] if self._are_stored else list(self._doubts())

    def _doubts(self) -> Iterator[str]:
        seen = sorted(self._seen)
        if seen and seen[-1] - seen[0] >= len(seen):
            yield (
                f"The log has the positions {listed(list(map(str, seen)), 6)}, and none "
                f"between. They are taken as the places 1 to {len(seen)} of a ranking."
            )
        for place, (upper, lower) in enumerate(itertools.pairwise(seen), 1):
            few, many = self._seen[upper], self._seen[lower]
            if few < _USUAL_SHARE * many - 2 * math.sqrt(many):
                yield (
                    f"Position {upper} has {counted(few, 'row')}, and position {lower} has "
                    f"{many:,}. They are taken as the places {place} and {place + 1} of a ranking. "
                    f"If {upper} is a slip, means none, or comes of counting from both 0 and 1, "
                    "the estimates are wrong: mend or remove those rows in the file."
                )
                return

    def read(self, chunk: Chunk) -> Cells:
        """Bad rows are blamed."""
        numbers = ends = chunk.roles[_ROW].to_numpy()
        if POSITION in chunk.roles.columns:
            stated = (chunk.roles[key].to_numpy() for key in (SLATE, POSITION, MARGINAL, PREFIX))
            return Cells(next(stated), numbers, ends, *stated)
        places = {position: place for place, position in enumerate(sorted(self._seen))}
        read = _stored_position if self._are_stored else lambda cell: places[_position(cell)]
        codes, positions = chunk.decode(chunk.own[POSITION], read, 0)
        keys = _keys(chunk) if SLATE in chunk.own.columns else None
        if keys is not None and len(self._scattered):
            found = self._scattered[np.searchsorted(self._scattered[:-1, 0], keys)]
            ends = np.where(found[:, 0] == keys, found[:, 1], ends)
        chance: Callable[[Any], float] = _chance_or_gap if self._are_stored else as_propensity
        marginals, prefixes = (
            chunk.numbers(chunk.own[key], chance, 1 / MAX_MAGNITUDE, 1)
            if key in chunk.own
            else None
            for key in (MARGINAL, PREFIX)
        )
        return Cells(keys, numbers, ends, np.array(positions, np.int32)[codes], marginals, prefixes)

    def _spill(self, runs: Offsets) -> None:
        """To disk, since a key for every slate would make memory grow with the log."""
        while len(runs) and len(self._parts) < _PARTS:
            self._parts.append(self._files.enter_context(tempfile.SpooledTemporaryFile(1 << 17)))  # noqa: SIM115
        parts = (runs[:, 0] & (_PARTS - 1)).astype(np.uint8)
        ends = np.bincount(parts, minlength=_PARTS).cumsum()
        by_part = np.split(runs.take(parts.argsort(kind="stable"), axis=0), ends)
        for file, part in zip(self._parts, by_part, strict=False):
            file.write(part.tobytes())


def _repeated(file: IO[bytes]) -> Offsets:
    """The key and the last end of each slate that comes in several runs."""
    file.seek(0)
    runs = np.frombuffer(file.read(), np.int64).reshape(-1, 2)
    if np.diff(np.sort(runs[:, 0])).all():  # as in most logs, and far quicker to find out
        return np.empty((0, 2), np.int64)
    runs = runs[np.argsort(runs[:, 0], kind="stable")]
    again = runs[1:, 0] == runs[:-1, 0]
    return np.asarray(runs[1:][again & ~np.append(again[1:], False)[: len(again)]])


def _keys(chunk: Chunk) -> Keys:
    cells = chunk.own[SLATE]
    changes = cells.ne_missing(cells.shift()).scatter(0, True)  # Each id is read once for its run.
    ids, runs = ids_of(cells.filter(changes)), changes.to_numpy().cumsum() - 1
    if ids.has_nulls():
        chunk.blame(np.flatnonzero(ids.is_null().to_numpy()[runs]), lambda _: "the slate is empty")
    return np.asarray(ids.hash().to_numpy().view(np.int64)[runs])


def _position(cell: Any) -> int:
    if not (position := as_number(cell, "position")).is_integer():
        raise BadRecord(f"expected a whole number as the position, found {quoted(cell)}")
    return int(position)


def _stored_position(cell: Any) -> int:
    if not 1 <= (position := _position(cell)) <= MOST_POSITIONS:
        raise BadRecord(f"expected a position from 1 to {MOST_POSITIONS:,}, found {position}")
    return position - 1


def _chance_or_gap(cell: Any) -> float:
    return np.nan if is_gap(cell) else as_propensity(cell)
