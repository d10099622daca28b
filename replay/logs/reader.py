"""The one path from a log's files to its events: chunks, the condition, and then arrays."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from bandits.arrays import Flags
from bandits.errors import InputError
from replay.events import Events
from replay.logs.additions import Additions
from replay.logs.arm_features import read_arm_features
from replay.logs.columns import OTHER, Columns, find, folded, named, outer_names
from replay.logs.detection import Detected
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.table import EventsTable, FixedTable, Table
from replay.logs.frames.assembly import Outcomes, assemble
from replay.logs.frames.chunk import Chunk, ContextColumn
from replay.logs.frames.condition import Condition
from replay.logs.frames.event_frames import column_named, schema_of
from replay.logs.frames.pools import Arms, arm_features_in
from replay.logs.frames.series import own_categories, texts
from replay.logs.frames.trials import Trials
from replay.logs.hints import Categories, lookalikes, moving_arms
from replay.logs.limits import MAX_POOL
from replay.logs.reading import Reading, quoted
from replay.logs.sources.source import File, Source
from replay.logs.values import DEFAULT_ADVICE, GAPS, NO_FEATURES, Features

_TIMES = ("time", "timestamp")
_TOTALS = re.compile(
    r"(grand )?totals?:?|sum|summe|gesamt|totale?|suma|итого|合计|合計", re.IGNORECASE
)
_MANY_BLANKS = 10
_OUTCOMES = ("arm", "reward", "propensity")


class Reader:
    """Makes a first pass where it needs every arm, or the types of a text file's columns.

    With `keep_own`, it reads the tables' own columns too, and not only those that an option names.
    """

    def __init__(self, log: Detected, keep_own: bool = False) -> None:
        self._log, self._keep_own = log, keep_own
        self._where = Condition(log.options.where) if log.options.where else None
        self.types, self._additions = ColumnTypes(), Additions(log)
        self._arms: Arms | None = None
        self._warnings: list[str] = []
        self._needs_types = self._needs_arms = False
        for place, (table, columns) in enumerate(self.tables()):
            if place == 0:
                self._warnings += table.hints(columns) + self._doubts(columns)
            self._needs_types |= table.needs_survey(self._additions.inner(table, columns))
            self._needs_arms |= "pool" not in columns.roles

    @cached_property
    def arm_features(self) -> Source | None:
        options = self._log.options
        if options.arm_features:
            return Source(File(options.arm_features), options.encoding)
        beside = self._log.convention.arm_features_beside(list(self._log.classes))
        return None if beside is None else Source(File(beside))

    def tables(self, others: int = 0) -> Iterator[tuple[Table, Columns]]:
        for table, columns in self._log.tables():
            own = self._own(table, columns) | columns.own
            if others:
                used = {*columns.roles.values(), *columns.own.values(), *columns.context}
                unused = _beside(used, table.plain_columns())
                own |= {OTHER + name: name for name in unused[:others]}
            yield table, replace(columns, own=own)

    def own_types(self, table: Table, columns: Columns, reading: Reading) -> dict[str, Any]:
        return self._additions.own_types(table, columns, self.types, reading)

    @staticmethod
    def others_in(own: Mapping[str, Any]) -> pl.DataFrame | None:
        others = {key.removeprefix(OTHER): own[key] for key in own if key.startswith(OTHER)}
        return pl.DataFrame(others) if others else None

    def batches(self, reading: Reading, others: int) -> Iterator[tuple[Events, Mapping[str, Any]]]:
        """Each batch of events, and its rows of the tables' own columns."""
        arms = self.settle(reading)
        for warning in self._warnings:
            reading.warn(warning)
        categories, typed = Categories(), False
        blanks = zeros = 0
        for table, columns, chunk, outcomes in self._chunks(reading, others):
            events, kept = assemble(chunk, outcomes, arms, columns, table.options, reading)
            blanks += sum(cause.endswith(DEFAULT_ADVICE) for cause in chunk.faults.values())
            zeros += int(np.count_nonzero(events.rewards == 0))
            if self.arm_features and (lacking := set(events.item_ids) - arms.features.keys()):
                reading.warn(
                    f"The arm {quoted(min(lacking))} has no row in the table of arm features, and "
                    "so has none. There may be more such arms.",
                    "arm features",
                )
            if self._log.convention.checks_categories:
                categories.note(events.feature_names, len(events))
            if chunk.first == 0 and isinstance(table, FixedTable) and not table.options.arm_id:
                for warning in moving_arms(events):
                    reading.warn(warning)
            typed = table.typed
            own = chunk.own if kept.all() or not chunk.own.width else chunk.own.filter(kept)
            yield events, own.to_dict()
        if blanks >= _MANY_BLANKS and not zeros:
            raise InputError(
                f"{table.source.name}: {blanks:,} rows have no reward, and none has a reward of 0, "
                "so --skip-bad would keep the successes alone. If a blank means no click or "
                "purchase, pass --default-reward 0."
            )
        for warning in categories.warnings(typed):
            reading.warn(warning)

    def settle(self, reading: Reading) -> Arms:
        """Make the first passes, if they are still to be made."""
        if self._arms is not None:
            return self._arms
        features: dict[str, Features] = {}
        warnings: list[str] = []
        if self.arm_features:
            features, warnings = read_arm_features(self.arm_features, self._log.options)
        # A condition needs the types, and the arms are those of the rows that meet it.
        first_passes = (
            [self._needs_types, self._needs_arms]
            if self._where
            else [self._needs_types or self._needs_arms, False]
        )
        reading.total *= 1 + sum(first_passes)
        reading.counting, self.types = False, ColumnTypes()
        every = Counter[str]()
        for needed in first_passes:
            every = self._survey(features, reading) if needed else every
            self.types.settled = True
        reading.counting = True
        warnings += reading.warnings
        arms = sorted(every.keys() - _no_arms_among(every, len(self._log.classes)))
        self._warnings += warnings + self.types.warnings + lookalikes("arms", arms)
        self._arms = Arms(arms, features)
        return self._arms

    def _survey(self, features: dict[str, Features], reading: Reading) -> Counter[str]:
        every = Counter[str]()
        for table, columns, chunk, outcomes in self._chunks(reading):
            if self._where and not self.types.settled:
                continue
            chunk.report(reading)
            if "pool" in columns.roles:
                continue
            counts = np.bincount(outcomes.arms[chunk.sound()]).tolist()
            for code in np.flatnonzero(counts).tolist():
                every[outcomes.ids[code]] += counts[code]
            if "arm_features" in columns.roles:
                codes, stated = chunk.decode(
                    chunk.roles["arm_features"], arm_features_in, NO_FEATURES
                )
                last = dict(zip(outcomes.arms.tolist(), codes.tolist(), strict=True))
                features |= {outcomes.ids[arm]: stated[code] for arm, code in last.items()}
            if len(every) > MAX_POOL:
                raise InputError(
                    f"{table.source.name}: the column {quoted(columns.roles['arm'])} has more "
                    f"than {MAX_POOL:,} arms, the limit for one pool. Check that it is the "
                    "arm (--arm), or name a column with the arms on offer (--pool)."
                )
        return every

    def _chunks(
        self, reading: Reading, others: int = 0
    ) -> Iterator[tuple[Table, Columns, Chunk, Outcomes]]:
        rows, trials, matches = 0, Trials(), self._additions.start()
        for table, columns in self.tables(others):
            outcomes_of = partial(Outcomes, table.options, self._log.convention.reward_may_lack)
            chunks = _chunks_of(table, self._additions.inner(table, columns), self.types, reading)
            if table.added:
                chunks = self._additions.complete(table, columns, chunks, matches, reading)
            for chunk in chunks:
                if "time" not in chunk.own.columns and (self._where or self._keep_own):
                    chunk.own = pl.DataFrame(
                        {"time": np.arange(rows, rows + len(chunk)), **chunk.own.to_dict()}
                    )
                chunk.first, rows = rows, rows + len(chunk)
                outcomes = outcomes_of(chunk)
                if self._where and self.types.settled:
                    chunk = chunk.filter(_holds(self._where, chunk, outcomes))
                    outcomes = outcomes_of(chunk)
                if "trials" in columns.roles and (self.types.settled or not self._where):
                    chunk = trials.split(chunk, outcomes)
                    outcomes = outcomes_of(chunk)
                if len(chunk):
                    yield table, columns, chunk, outcomes
        if matches:
            matches.report(reading)

    def _own(self, table: Table, columns: Columns) -> dict[str, str]:
        """The columns to read as they are, by the name under which they are wanted."""
        names, where = table.all_names, table.source.name
        own = {}
        if self._keep_own:
            kept = _beside(columns.roles.values(), [*table.own_columns(), *table.added])
            own = {name: name for name in kept if folded(name) != "time"}
        for name in [*(self._where.columns if self._where else ()), *["time"] * self._keep_own]:
            if name == "time":
                found = next(filter(None, (find(each, names, where) for each in _TIMES)), None)
                own |= {name: found} if found else {}
            elif name in _OUTCOMES and name in columns.roles:
                found = find(name, names, where)
                own |= {name: found} if found and found != columns.roles[name] else {}
            else:
                own[name] = named(
                    name, [*names, *{"time", "arm", "reward"} - {*names}], where, "--where"
                )
        return own

    def _doubts(self, columns: Columns) -> list[str]:
        used = (
            {columns.own.get(name, name) for name in self._where.columns} if self._where else set()
        )
        return [
            f"--where looks at the {role}, which was not known before the choice. The rows that "
            "are left are no fair sample, so the estimates may be biased."
            for role in _OUTCOMES
            if role in columns.roles and used & {role, columns.roles[role]}
        ]


def _no_arms_among(arms: Counter[str], files: int) -> set[str]:
    """Exports write a missing arm as NA, and end on a row of totals, which --trials splits in two.

    Among codes such as EU and FR, NA is a place.
    """
    gaps = {arm for arm in arms if arm.lower() in GAPS and arm.lower() not in ("none", "-")}
    totals = {arm for arm in arms if arms[arm] <= 2 * files and _TOTALS.fullmatch(arm)}
    are_codes = all(re.fullmatch("[A-Z]{2,5}", arm) for arm in arms.keys() - gaps - totals)
    return totals | (gaps - {"NA"} if are_codes else gaps)


def _beside(used: Iterable[str], names: Sequence[str]) -> list[str]:
    """The names that stand once, and are neither used nor inside a column that is."""
    taken, counts = set(used), Counter(names)
    single = (name for name in names if name and counts[name] == 1)
    return [name for name in single if taken.isdisjoint(outer_names(name.split(".")))]


def _holds(where: Condition, chunk: Chunk, outcomes: Outcomes) -> Flags:
    numbers = {"reward": outcomes.rewards, "propensity": outcomes.propensities}
    columns = {
        name: pl.Series(each, nan_to_null=True)
        for name, each in numbers.items()
        if each is not None
    }
    columns["arm"] = texts([id or None for id in outcomes.ids], pl.String)[outcomes.arms]
    return where.holds(pl.DataFrame(columns | chunk.own.to_dict()))


def _chunks_of(
    table: Table, columns: Columns, types: ColumnTypes, reading: Reading
) -> Iterator[Chunk]:
    if not isinstance(table, EventsTable):
        yield from table.chunks(columns, types, reading)
        return
    schema = schema_of(table.parts, own_categories())
    for events, own in table.batches(columns, reading):
        if len(events):
            frame = pl.DataFrame(
                column_named(name, dtype, events) for name, dtype in schema.items()
            )
            choices = {name: column_named(name, pl.String, events) for name in events.choices}
            context = ContextColumn("", frame.drop_in_place("context"))
            yield Chunk(
                table.source,
                np.arange(len(events)),
                frame,
                [context],
                pl.DataFrame({**own, **choices}),
            )
