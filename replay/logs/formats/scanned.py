"""Events that were read before: a query on `scan`, or Parquet from `convert`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from bandits.errors import InputError
from replay.logs.columns import MARGINAL, ORIGIN, Columns, resolve
from replay.logs.formats import converted
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.formats.parquet import Parquet, lazy, polars_errors
from replay.logs.formats.table import PLAIN_RATIO, Table
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.event_frames import COUNT, POSITION, PREFIX, RESERVED, SLATE, USER
from replay.logs.hints import unused_columns
from replay.logs.options import ReadOptions
from replay.logs.reading import Reading, quoted
from replay.logs.sources.source import Source

_MARK = " origin"


class Scanned(Parquet):
    """All that a replay needs is in the columns, so other programs may filter and rewrite it."""

    choosable = mixes = checks_categories = False

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        self._summary = converted.summary_of(source)
        if self._summary:  # The options that it was converted with are spent.
            stored, given = self._summary.options, options.model_dump(mode="json")
            spent = [name for name in stored.keys() & given if given[name] == stored[name]]
            defaults = ReadOptions()
            self.options = options.model_copy(
                update={name: getattr(defaults, name) for name in spent}
            )
        self.choices = self._summary.choices if self._summary else ()
        with polars_errors(source):
            first = self._frame.select(pl.col(ORIGIN).cast(pl.String)).head(1).collect()
        self._stated = str(next(iter(first[ORIGIN]), None) or "").split("+")
        self.origin = self._stated[0]
        if "cost" in self._stated and self.options.cost in ("reward", "cost"):
            # A copy that has lost its footer still has its costs negated.
            is_own = self.options.cost != "reward" and self.options.cost in self.names
            self.options = self.options.model_copy(update={} if is_own else {"cost": None})
        self.is_cost = "cost" in self._stated and not self.options.reward

    @classmethod
    def recognises(cls, source: Source) -> bool:
        if not source.is_parquet and source.frame is None:
            return False
        with polars_errors(source):
            return not {ORIGIN, converted.BATCH}.isdisjoint(lazy(source).collect_schema())

    @classmethod
    def for_source(cls, source: Source) -> type[Table]:
        with polars_errors(source):
            return cls if ORIGIN in lazy(source).collect_schema() else converted.Version1

    def columns(self) -> Columns:
        options = self.options
        if COUNT in self.names and (
            options.reward not in (None, "reward") or options.cost or options.trials
        ):
            raise InputError(
                f"{self.source.name}: its totals are already split into clicks and the rest, so it "
                "takes no --trials, and no other reward. Give those to the original log."
            )
        implied = {"pool": "pool", "context": "context", "user": USER}
        implied |= {"slate": SLATE, "position": POSITION, "prefix_propensity": PREFIX}
        implied |= {name: name for name in ("time", "weight") if name in self._stated}
        unset: dict[str, object] = {
            option: (name,) if option == "context" else name
            for option, name in implied.items()
            if name in self.names and not getattr(self.options, option)
        }
        unset |= {option: self.own_name(name) for option, name in options if isinstance(name, str)}
        if options.context:
            unset["context"] = tuple(map(self.own_name, options.context))
        names = [
            name for name in self.all_names if name not in ("event", COUNT, "arm_features", ORIGIN)
        ]
        found = resolve(names, self.options.model_copy(update=unset), self.source.name)
        stored = [COUNT] if self.options.arm_features else [COUNT, "arm_features"]
        roles = found.roles | {name: name for name in stored if name in self.names}
        if found.ranked and "propensity" in roles:  # It has gaps where the log did not know it.
            found = replace(found, own=found.own | {MARGINAL: roles.pop("propensity")})
        return replace(found, patterns=(), roles=roles)

    def own_name(self, name: str) -> str:
        """A table's own column gave way if Armchair added one of the same name."""
        return f"{name}_original" if f"{name}_original" in self.names else name

    def hints(self, columns: Columns) -> list[str]:
        return [] if self._summary else unused_columns(self.own_columns(), columns)

    def parts_of(self, columns: Columns) -> list[str]:
        described = "arm_features" in columns.roles
        return [part for part in super().parts_of(columns) if described or part != "arm_features"]

    def plain_columns(self) -> Sequence[str]:
        plain = super().plain_columns()
        return [name for name in plain if name not in RESERVED or name == "weight"]

    def own_columns(self) -> Sequence[str]:
        return [name for name in super().own_columns() if name not in RESERVED]

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        rows = 0
        for chunk in super().chunks(columns.with_texts({_MARK: ORIGIN}), types, reading):
            rows += _events_in(chunk, columns)
            marks = chunk.own.drop_in_place(_MARK).cast(pl.String)
            for other in marks.filter(marks != "+".join(self._stated)).unique():
                if _meaning(other.split("+")) != _meaning(self._stated):
                    raise InputError(
                        f"{self.source.name} mixes kinds of log that count differently: its column "
                        f"{ORIGIN} is also {quoted(other)}. Replay them apart."
                    )
            yield chunk
        if self._summary and types.settled:
            # What was skipped is no part of a copy that has been filtered since.
            skipped = self._summary.skipped if rows == self._summary.events else 0
            reading.take_over(skipped, self._summary.warnings)


def _events_in(chunk: Chunk, columns: Columns) -> int:
    key = next((key for key, name in columns.own.items() if name == POSITION), None)
    return int((chunk.own[key] == 1).sum()) if key and SLATE in columns.own.values() else len(chunk)


def _meaning(stated: list[str]) -> tuple[bool, bool, bool]:
    return stated[0] in PLAIN_RATIO, "cost" in stated, "weight" in stated
