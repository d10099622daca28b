"""The reader of tables, whatever kind of file or frame holds them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from bandits.errors import InputError
from replay.events import Events
from replay.logs.builder import Features
from replay.logs.limits import MAX_POOL
from replay.logs.options import ReadOptions
from replay.logs.reader import Reader
from replay.logs.reading import Reading, quoted
from replay.logs.source import File, Source
from replay.logs.tables.arm_features import read_arm_features
from replay.logs.tables.assembly import Arms, Outcomes, assemble, report_faults
from replay.logs.tables.column_types import ColumnTypes
from replay.logs.tables.columns import Columns, MissingColumn, resolve
from replay.logs.tables.hints import Categories, lookalikes, unused_columns
from replay.logs.tables.table import Table, open_table


class TableReader(Reader):
    """Makes a first pass where it needs every arm, or the types of a CSV file's columns."""

    has_columns = True
    defaults: ClassVar[dict[str, Any]] = {}  # options that the format implies
    reward_may_lack = False  # whether a null reward is an event to skip, rather than a bad line
    checks_categories = True

    def __init__(self, sources: Sequence[Source], options: ReadOptions) -> None:
        super().__init__(sources, self.with_defaults(options))
        self._types = ColumnTypes()
        self._arms: Arms | None = None
        self._warnings: list[str] = []
        self._needs_survey = False
        self._check_columns()

    @classmethod
    def with_defaults(cls, options: ReadOptions) -> ReadOptions:
        unset = {name: value for name, value in cls.defaults.items() if not getattr(options, name)}
        return options.model_copy(update=unset)

    def arm_features_source(self) -> Source | None:
        path = self.options.arm_features
        return None if path is None else Source(File(path), self.options.encoding)

    def batches(self, reading: Reading) -> Iterator[Events]:
        if self._arms is None:
            self._arms = self._learn_arms(reading)
        for warning in self._warnings:
            reading.warn(warning)
        categories = Categories()
        for table, columns in self._tables():
            for rows in table.rows(columns, self._types, reading):
                outcomes = Outcomes(rows, columns, self.reward_may_lack)
                events = assemble(rows, columns, outcomes, self._arms, table.source, reading)
                self._check_described(events, self._arms, reading)
                categories.note(events.feature_names if self.checks_categories else ())
                yield events
        for warning in categories.warnings(table.typed):
            reading.warn(warning)

    def _tables(self) -> Iterator[tuple[Table, Columns]]:
        for source in self.sources:
            table = open_table(source, self.options)
            try:
                columns = resolve(table.names, self.options, source.name)
            except MissingColumn:
                if not table.look_further():
                    raise
                columns = resolve(table.names, self.options, source.name)
            source.release()
            yield table, columns

    def _check_columns(self) -> None:
        """Refuse a missing column in any file before reading the first."""
        first = None
        for table, columns in self._tables():
            if first is None:
                first = columns
                self._warnings += unused_columns(table.names, columns)
            if ("propensity" in columns.roles) != ("propensity" in first.roles):
                raise InputError(
                    f"Of {self.sources[0].name} and {table.source.name}, only one has a column of "
                    "propensities. Add it to the other, or replay them apart."
                )
            needs_types = bool(columns.context) and not table.typed
            self._needs_survey |= needs_types or "pool" not in columns.roles

    def _learn_arms(self, reading: Reading) -> Arms:
        features: dict[str, Features] = {}
        if source := self.arm_features_source():
            features, warnings = read_arm_features(source, self.options)
            self._warnings += warnings
        every = self._survey(reading) if self._needs_survey else set()
        self._types.settled = True
        self._warnings += self._types.warnings
        self._warnings += lookalikes("arms", every)
        return Arms(sorted(every), features)

    def _survey(self, reading: Reading) -> set[str]:
        reading.total *= 2
        self._types = ColumnTypes()
        every: set[str] = set()
        for table, columns in self._tables():
            if table.typed:
                columns = replace(columns, context=(), patterns=())
            for rows in table.rows(replace(columns, choices={}), self._types, reading):
                outcomes = Outcomes(rows, columns, self.reward_may_lack)
                if not self.options.skip_bad:
                    report_faults(rows, table.source, reading)
                rows.survey(rows)
                if "pool" not in columns.roles:
                    used = np.flatnonzero(np.bincount(outcomes.arms[rows.sound()]))
                    every.update(outcomes.ids[place] for place in used)
                if len(every) > MAX_POOL:
                    raise InputError(
                        f"{table.source.name}: the column {quoted(columns.roles['arm'])} has more "
                        f"than {MAX_POOL:,} arms, the limit for one pool. Check that it is the "
                        "arm (--arm), or name a column with the arms on offer (--pool)."
                    )
        return every

    def _check_described(self, events: Events, arms: Arms, reading: Reading) -> None:
        if arms.features and (lacking := set(events.item_ids) - arms.features.keys()):
            reading.warn(
                f"The arm {quoted(min(lacking))} has no row in the table of arm features, and "
                "so has none. There may be more such arms.",
                "arm features",
            )
