"""Rows gathered into slates, whatever their order and wherever a chunk ends.

Slates come out in the order of their last rows. Only the rows of unfinished ones are held.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from bandits.arrays import Flags, Offsets
from bandits.batch import spans
from replay.events import Events, Places
from replay.logs.columns import MARGINAL, POSITION, PREFIX, SLATE
from replay.logs.formats.table import POOLED
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.pools import repeats
from replay.logs.rankings.offers import completed, pools_by_place
from replay.logs.rankings.rows import Rows, merged
from replay.logs.rankings.survey import Cells
from replay.logs.reading import Reading, quoted
from replay.logs.sources.source import Source
from replay.slices import pick

Batches = Iterator[tuple[Events, Mapping[str, Any]]]

_MOST_ROWS = 1 << 16  # in a batch
_OWN_POOLS = ("armchair", "vw", "dsjson")  # formats whose pools are as they were before any choice
_SPOILED = "A ranking with a row that cannot be used is left out whole."


class Gathering:
    """Each batch of slates comes with the tables' own columns, for every row."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._held: list[Rows] = []
        self._left = 0  # rows that the last sorting out could not hand on
        self._spoiled = np.empty((0, 2), np.int64)  # the keys and ends of rows that were dropped
        self._sources: dict[Source, int] = {}
        self._origin, self._are_stated, self._is_first = "", False, True

    def add(
        self, chunk: Chunk, cells: Cells, kept: Flags, events: Events, own: pl.DataFrame, of: str
    ) -> Batches:
        """`events` and `own` are the chunk's rows that were `kept`. `of` is the log's format."""
        marginals = events.propensities if cells.marginals is None else cells.marginals[kept]
        prefixes = None if cells.prefixes is None else cells.prefixes[kept]
        self._origin, self._are_stated = of, marginals is not None or prefixes is not None
        keys, unknown = (
            cells.ends if cells.keys is None else cells.keys,
            np.full(len(events), np.nan),
        )
        columns: dict[str, Any] = {
            "keys": keys[kept],
            "ends": cells.ends[kept],
            "positions": cells.positions[kept],
            "marginals": unknown if marginals is None else marginals,
            "prefixes": unknown if prefixes is None else prefixes,
            "sources": np.full(
                len(events), self._sources.setdefault(chunk.source, len(self._sources))
            ),
            "lines": chunk.lines[kept],
        }
        if cells.keys is not None:
            dropped = np.column_stack([keys[~kept], cells.ends[~kept]])
            self._spoiled = np.concatenate([self._spoiled, dropped])
        if len(events):
            self._held.append(Rows(replace(events, propensities=None), columns, own))
        # Where many rows wait, they are sorted out ever more seldom, so the work stays linear.
        if self._held and sum(map(len, self._held)) >= 2 * self._left:
            passed = int(cells.numbers[-1])
            yield from self._sort_out(passed, None if cells.keys is None else int(keys[-1]))

    def finish(self) -> Batches:
        if self._held:
            yield from self._sort_out(None, None)

    def _sort_out(self, passed: int | None, open_key: int | None) -> Batches:
        """Hand on the slates that have ended. The last row read is of the slate `open_key`."""
        rows = merged(self._held)
        keys = rows.cells["keys"]
        order, starts, ends = _in_slates(keys, rows.cells["ends"], rows.cells["positions"])
        slates = keys[order[starts[:-1]]]
        done = np.ones(len(ends), np.bool_)
        if passed is not None and open_key is not None:
            done = np.logical_and.accumulate((ends <= passed) & (slates != open_key))
        waiting = order[starts[np.count_nonzero(done)] :]
        self._held = [rows.take(waiting).compacted()] if len(waiting) else []
        self._left = len(waiting)

        if (spoiled := done & np.isin(slates, self._spoiled[:, 0])).any():
            self._reading.warn(_SPOILED)
        if len(self._spoiled) and passed is not None:
            still = np.isin(self._spoiled[:, 0], [*slates[~done], open_key or 0])
            self._spoiled = self._spoiled[still | (self._spoiled[:, 1] > passed)]
        ready = np.flatnonzero(done & ~spoiled)
        step = max(_MOST_ROWS // int(np.diff(starts).max()), 1)
        for first in range(0, len(ready), step):
            own_starts, entries = spans(starts, ready[first : first + step])
            yield from self._checked(rows, order[entries], own_starts)

    def _checked(self, rows: Rows, order: Offsets, starts: Offsets) -> Batches:
        events, cells = rows.events, {name: each[order] for name, each in rows.cells.items()}
        places = Places(
            starts,
            cells["positions"],
            events.pools[order],
            events.shown[order],
            events.rewards[order],
            cells["marginals"],
            cells["prefixes"],
            {name: items[order] for name, items in events.choices.items()},
            {name: chances[order] for name, chances in events.chances.items()},
            self._origin in POOLED,
        )
        shrinks = not self._origin.startswith(_OWN_POOLS)
        places = replace(places, pools=pools_by_place(events, places, shrinks))
        faults = _faults(events, places)
        for _, (row, cause) in sorted(faults.items()):
            source = list(self._sources)[cells["sources"][row]]
            self._reading.bad(source, int(cells["lines"][row]), cause)
        if faults:
            starts, entries = spans(starts, np.setdiff1d(np.arange(len(starts) - 1), list(faults)))
            if len(entries):
                yield from self._checked(rows, order[entries], starts)
            return
        if self._is_first:
            self._is_first = False
            self._compare_contexts(events, order, places)
        places, tops = completed(events, places, self._are_stated), starts[:-1]
        slates = replace(
            pick(events, order[tops]),
            rewards=places.summed(places.rewards),
            propensities=places.propensities[tops] if self._are_stated else None,
            places=places,
        )
        own = {
            SLATE: pl.Series(cells["keys"]),
            POSITION: pl.Series(places.positions + 1),
            MARGINAL: pl.Series(places.marginals, nan_to_null=True),
            PREFIX: pl.Series(places.prefixes, nan_to_null=True),
        }
        yield slates, (rows.own[order].to_dict() if rows.own.width else {}) | own

    def _compare_contexts(self, events: Events, order: Offsets, places: Places) -> None:
        def named(row: int) -> set[tuple[int, float]]:
            return set(
                zip(*(each.tolist() for each in events.contexts.row(order[row])), strict=True)
            )

        for row in np.flatnonzero(np.diff(places.slates[:200]) == 0).tolist():
            if differing := named(row) ^ named(row + 1):
                name = min(events.feature_names[feature] for feature, _ in differing)
                self._reading.warn(
                    f"The context {quoted(name.partition('=')[0])} differs between the rows of one "
                    "ranking, and that of the top row is used. If it describes the arm, move it "
                    "from --context to --arm-features."
                )
                return


def _in_slates(keys: Offsets, ends: Offsets, positions: Any) -> tuple[Offsets, Offsets, Offsets]:
    """The rows by slate and position, where each slate starts among them, and its end."""
    firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))  # of each run of one slate
    slates, of_run = np.unique(keys[firsts], return_inverse=True)
    of_row, lasts = of_run.repeat(np.diff(firsts, append=len(keys))), np.zeros_like(slates)
    np.maximum.at(lasts, of_row, ends)
    lasts = lasts[of_row]
    order = np.argsort(
        (lasts - lasts.min()) * (int(positions.max()) + 1) + positions, kind="stable"
    )
    starts = np.flatnonzero(np.diff(lasts[order], prepend=-1, append=-1))
    return order, starts, lasts[order[starts[:-1]]]


def _faults(events: Events, places: Places) -> dict[int, tuple[int, str]]:
    """For each slate that cannot be a ranking, a row and the cause."""
    slates, positions = places.slates, places.positions
    below = np.flatnonzero(np.diff(slates) == 0) + 1
    arms, numbers = np.unique(events.batch.item_keys, return_inverse=True)
    twice = repeats(places.starts, numbers.astype(np.int32)[places.shown], len(arms))
    sizes = np.diff(events.pool_starts)[places.pools]
    causes = [
        (
            below[positions[below] == positions[below - 1]],
            "this slate has two rows at the same position (place {place} from the top). A place "
            "shows one arm, so check that --slate tells rankings apart",
        ),
        (
            twice[twice >= 0],
            "the arm {arm} is in this slate twice. A ranking shows an arm at most once, so check "
            "that the rows are of one ranking",
        ),
        (
            np.flatnonzero(places.share_a_pool[slates] & (positions >= sizes)),
            "the row is at place {place} of a ranking, but only {size} arms are on offer. The pool "
            "needs an arm for every place",
        ),
        (
            below[places.prefixes[below] > 1.01 * places.prefixes[below - 1]],
            "the prefix propensity is above that of the row before. It is the chance of the whole "
            "ranking down to here, so multiply those of the places",
        ),
    ]
    found: dict[int, tuple[int, str]] = {}
    for rows, cause in causes:
        for row in rows.tolist():
            arm = quoted(events.item_ids[places.shown[row]])
            text = cause.format(place=positions[row] + 1, arm=arm, size=sizes[row])
            found.setdefault(int(slates[row]), (row, text))
    return found
