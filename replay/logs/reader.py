"""The one path from a log's files to its events: chunks, the join, the condition, and arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from bandits.arrays import Flags
from replay.events import Events
from replay.logs import own_columns
from replay.logs.additions import Additions
from replay.logs.arms import ArmSurvey, table_of_arms
from replay.logs.columns import OTHER, POSITION, TIME, Columns
from replay.logs.detection import Detected
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.table import EventsTable, Table
from replay.logs.frames.assembly import Outcomes, assemble
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.condition import Condition
from replay.logs.frames.event_frames import chunk_of
from replay.logs.frames.pools import Arms
from replay.logs.frames.trials import Trials
from replay.logs.hints import Categories, moving_arms
from replay.logs.rankings.gathering import Gathering
from replay.logs.rankings.survey import RankingSurvey, number_rows
from replay.logs.reading import Reading
from replay.logs.unread import Unread


class Reader:
    """Makes a first pass where it needs every arm, or the types of a text file's columns.

    With `keep_own`, it reads the tables' own columns too, and not only those that an option names.
    """

    def __init__(self, log: Detected, keep_own: bool = False) -> None:
        self._log, self._keep_own = log, keep_own
        self._where = Condition(log.options.where) if log.options.where else None
        self._types, self._additions = ColumnTypes(), Additions(log)
        self.table_of_arms = table_of_arms(log)
        self._arms: Arms | None = None
        self._warnings: list[str] = []
        self._needs_types = self._needs_arms = False
        self._rankings = RankingSurvey()
        for place, (table, columns) in enumerate(self.tables()):
            if place == 0:
                self._warnings += table.hints(columns) + self._doubts(columns)
            self._needs_types |= table.needs_survey(self._additions.inner(table, columns))
            self._needs_types |= POSITION in columns.own
            self._needs_arms |= "pool" not in columns.roles

    def tables(self, others: int = 0) -> Iterator[tuple[Table, Columns]]:
        for table, columns in self._log.tables():
            own = own_columns.all_own(table, columns) if self._keep_own else {}
            if self._where:
                own |= own_columns.named_own(table, columns, self._where.columns)
            if others and not _reads_others_later(table, columns):
                own |= own_columns.unused(table, columns, others)
            yield table, replace(columns, own=own | columns.own)

    def own_types(self, table: Table, columns: Columns, reading: Reading) -> dict[str, Any]:
        return self._additions.own_types(table, columns, self._types, reading)

    @staticmethod
    def others_in(own: Mapping[str, Any]) -> pl.DataFrame | Unread | None:
        if isinstance(unread := own.get(OTHER), Unread):
            return unread
        others = {key.removeprefix(OTHER): own[key] for key in own if key.startswith(OTHER)}
        return pl.DataFrame(others) if others else None

    def batches(self, reading: Reading, others: int) -> Iterator[tuple[Events, Mapping[str, Any]]]:
        """Each batch of events, and its rows of the tables' own columns."""
        arms, convention = self.settle(reading), self._log.convention
        for warning in self._warnings:
            reading.warn(warning)
        categories, typed, has_zeros = Categories(), False, False
        gathering = Gathering(reading)
        for table, columns, chunk, outcomes in self._chunks(reading, others):
            cells = self._rankings.read(chunk) if columns.ranked else None
            events, kept = assemble(chunk, outcomes, arms, columns, table.options, reading)
            typed, has_zeros = table.typed, has_zeros or not events.rewards.all()
            if self.table_of_arms:
                arms.check_described(events.item_ids, reading)
            if convention.checks_categories:
                categories.note(events.feature_names, len(events))
            elif chunk.first == 0 and not table.options.arm_id:
                reading.take_over(0, moving_arms(events))
            own = chunk.own if kept.all() or not chunk.own.width else chunk.own.filter(kept)
            if cells is None:
                yield events, own.to_dict() | _unread(table, columns, chunk, kept, others)
            else:
                origin = table.origin or self._log.format
                yield from gathering.add(chunk, cells, kept, events, own, origin)
        yield from gathering.finish()
        if not has_zeros:
            reading.refuse_skipped_blanks()
        reading.take_over(0, categories.warnings(typed))

    def settle(self, reading: Reading) -> Arms:
        """Make the first passes, if they are still to be made."""
        if self._arms is not None:
            return self._arms
        survey = ArmSurvey(self.table_of_arms, self._log)
        # The arms are those of the rows that meet the condition, which itself needs the types.
        arms_later = self._needs_arms and self._where is not None
        first = self._needs_types or (self._needs_arms and not arms_later)
        reading.total *= 1 + first + arms_later
        reading.counting, self._types = False, ColumnTypes()
        for needed in (first, arms_later):
            for _, columns, chunk, outcomes in self._chunks(reading) if needed else ():
                if self._rows_are_chosen:
                    chunk.report(reading)
                    survey.add(chunk, outcomes, columns)
            self._types.settled = True
            self._warnings += self._rankings.settle()
        reading.counting = True
        self._arms = survey.arms()
        self._warnings += reading.warnings + self._types.warnings + survey.warnings
        return self._arms

    @property
    def _rows_are_chosen(self) -> bool:
        return self._where is None or self._types.settled

    def _chunks(
        self, reading: Reading, others: int = 0
    ) -> Iterator[tuple[Table, Columns, Chunk, Outcomes]]:
        rows, trials, matches = 0, Trials(), self._additions.start()
        for table, columns in self.tables(others):
            outcomes_of = partial(Outcomes, table.options, self._log.convention.reward_may_lack)
            chunks = self._chunks_of(table, self._additions.inner(table, columns), reading)
            if table.added:
                chunks = self._additions.complete(table, columns, chunks, matches, reading)
            for chunk in chunks:
                chunk.first, rows = rows, rows + len(chunk)
                if TIME not in chunk.own.columns and (self._where or self._keep_own):
                    order = {TIME: pl.Series(np.arange(chunk.first, rows))}
                    chunk.own = pl.DataFrame(order | chunk.own.to_dict())
                if columns.ranked:
                    number_rows(chunk)
                    self._rankings.note(chunk, columns)
                outcomes = outcomes_of(chunk)
                if self._where and self._rows_are_chosen:
                    cells = pl.DataFrame(outcomes.columns() | chunk.own.to_dict())
                    outcomes = outcomes_of(chunk := chunk.filter(self._where.holds(cells)))
                if "trials" in columns.roles and self._rows_are_chosen:
                    outcomes = outcomes_of(chunk := trials.split(chunk, outcomes))
                if len(chunk):
                    yield table, columns, chunk, outcomes
        if matches:
            matches.report(reading)

    def _chunks_of(self, table: Table, columns: Columns, reading: Reading) -> Iterator[Chunk]:
        if not isinstance(table, EventsTable):
            return table.chunks(columns, self._types, reading)
        batches = (batch for batch in table.batches(columns, reading) if len(batch[0]))
        return (chunk_of(table.source, table.parts, *batch) for batch in batches)

    def _doubts(self, columns: Columns) -> list[str]:
        names = self._where.columns if self._where else ()
        used = {columns.own.get(name, name) for name in names}
        return [
            f"--where looks at the {role}, which was not known before the choice. The rows that "
            "are left are no fair sample, so the estimates may be biased."
            for role in own_columns.OUTCOMES
            if role in columns.roles and used & {role, columns.roles[role]}
        ]


def _reads_others_later(table: Table, columns: Columns) -> bool:
    return table.can_reread and not (table.added or columns.ranked)


def _unread(table: Table, columns: Columns, chunk: Chunk, kept: Flags, most: int) -> dict[str, Any]:
    if most and chunk.unread and _reads_others_later(table, columns):
        names = list(own_columns.unused(table, columns, most).values())
        rows = chunk.unread if kept.all() else chunk.unread.among(np.flatnonzero(kept))
        return {OTHER: replace(rows, names=names)} if names else {}
    return {}
