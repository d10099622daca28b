"""The format of a log, told from the content of its files."""

import os
import pkgutil
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from bandits.errors import InputError
from replay.events import Events
from replay.logs.columns import Columns, MissingColumn, folded, known_roles, named
from replay.logs.containers import unwrapped
from replay.logs.format_list import FORMATS
from replay.logs.formats.csv_dialect import sniff
from replay.logs.formats.given import Given
from replay.logs.formats.table import EventsTable, FixedTable, Table
from replay.logs.guesses import Guesses
from replay.logs.options import ReadOptions
from replay.logs.reading import quoted
from replay.logs.sources.data_frames import FrameSource, is_frame
from replay.logs.sources.file import as_file
from replay.logs.sources.paths import find_sources
from replay.logs.sources.source import Source

# What a folder of logs often holds besides: notes, and the Open Bandit Dataset's arm features.
_NO_LOG = re.compile(
    r"(readme|licen[cs]e).*|.*\.md|item_context\.csv|items-\w+\.csv", re.IGNORECASE
)


@dataclass(frozen=True)
class Detected:
    """The files of a log, which are opened anew for each pass so that none is held for long."""

    format: str  # of the first
    convention: type[Table]  # that format's class, which says what the columns mean
    classes: dict[Source, type[Table]]
    options: ReadOptions  # with those that the format implies
    warnings: list[str]
    partners: Sequence[Source] = ()  # the files of --join
    locations: Sequence[str] = ()  # as the user gave them

    def tables(self) -> Iterator[tuple[Table, Columns]]:
        for source in self.classes:
            table = self.table_of(source)
            try:
                columns = table.columns()
            except MissingColumn:
                columns = self._look_further(table)
            source.release()
            yield table, columns

    def table_of(self, source: Source) -> Table:
        table = self.classes[source](source, self.options)
        own = set(map(folded, table.names))
        added = {name: "" for name in source.partitions if folded(name) not in own}
        table.added = {} if isinstance(table, EventsTable) else added
        if self.partners and not isinstance(table, FixedTable) and table.options.join:
            table.keys = self._keys(table, 0)
            partner = next(self.partner_tables())
            taken = set(map(folded, table.all_names))
            for name in filter(None, partner.own_columns()):
                if name not in partner.keys:
                    added[f"{name}_right" if folded(name) in taken else name] = name
        return table

    def partner_tables(self) -> Iterator[Table]:
        options = ReadOptions(
            decimal=self.options.decimal, default_reward=self.options.default_reward
        )
        for source in self.partners:
            table = class_for_table(source)(source, options)
            table.keys = self._keys(table, -1)
            yield table

    def _keys(self, table: Table, side: int) -> list[str]:
        names = (key.split("=")[side].strip() for key in (self.options.on or "").split(","))
        return [named(name, table.all_names, table.source.name, "--on") for name in names]

    def _look_further(self, table: Table) -> Columns:
        """Find the columns after all, or say what is probably meant."""
        table.look_further()
        try:
            return table.columns()
        except MissingColumn as error:
            roles = known_roles(table.all_names, self.options, table.source.name)
            if (roles["arm"] and roles["reward"]) or not table.choosable:
                raise
            raise MissingColumn(
                " ".join([str(error), *self._advice(table, roles)]).strip()
            ) from None

    def _advice(self, table: Table, roles: dict[str, str | None]) -> Iterator[str]:
        yield from table.source.notes
        options = self.options
        if table.lacks_header:
            yield "Its first row looks like data: --no-header names the columns 1, 2 and so on."
            options = options.model_copy(update={"no_header": True})
            table = type(table)(table.source, options)
        given = options.model_dump(
            mode="json", exclude_defaults=True, exclude={"choices", "chances"}
        )
        guesses = Guesses(table.first_rows(), {role: name for role, name in roles.items() if name})
        yield guesses.advice(self.locations, given)


def class_of(format: str) -> type[Table]:
    return cast(type[Table], pkgutil.resolve_name(f"replay.logs.formats.{FORMATS[format]}"))


def find_log(sources: Any, options: ReadOptions) -> Detected:
    single = isinstance(sources, (str, bytes)) or is_frame(sources)
    given = list(sources) if isinstance(sources, Iterable) and not single else [sources]
    if not given:
        raise InputError("No log was given. Name at least one file.")
    if all(isinstance(each, Events) for each in given):
        return Detected("events", Given, {FrameSource(given, "log"): Given}, options, [])
    if bool(options.join) != bool(options.on):
        raise InputError("--join and --on go together: the second table, and the key of both.")
    found = _detect(_sources(given, options, options.sheet), options)
    if options.sheet and not any(
        source.label == "excel" or source.is_parquet for source in found.classes
    ):
        raise InputError("--sheet is for a workbook, and the log is none. Leave it out.")
    if options.arm_id and not found.format.startswith(("vw-", "dsjson", "parquet")):
        raise InputError("--arm-id is for Vowpal Wabbit's actions with features. Leave it out.")
    partners = _sources([options.join], options, None) if options.join else []
    return replace(
        found,
        partners=[source for source in partners if not (source.in_folder and _is_empty(source))],
        locations=[os.fspath(each) for each in given if isinstance(each, (str, os.PathLike))],
    )


def _sources(given: list[Any], options: ReadOptions, sheet: str | None) -> list[Source]:
    found = find_sources(given, options.encoding)
    return [inner for source in found for inner in unwrapped(source, sheet)]


def _detect(sources: list[Source], options: ReadOptions) -> Detected:
    formats: dict[Source, str] = {}
    left_out = []
    for source in sources:
        if source.in_folder and (_is_empty(source) or _is_no_log(source, options)):
            left_out.append(source.name)
        elif _is_empty(source):
            raise InputError(f"{source.name}: the file is empty.")
        else:
            formats[source] = _format_of(source, options)
        source.release()
    if not formats:
        raise InputError(
            f"{left_out[0]}: the file is empty or no log, and its folder has no other."
        )
    (first, format), *others = formats.items()
    for source, other in others:
        if other != format and not (class_of(format).mixes and class_of(other).mixes):
            raise InputError(
                f"{first.name} is in the format {format}, but {source.name} is in {other}. "
                "Replay them apart, or name the format of both with --format."
            )
    more = f" and {len(left_out) - 5} more" if len(left_out) > 5 else ""
    warning = f"Left out as empty or not a log: {', '.join(left_out[:5])}{more}."
    convention = class_of(format)
    classes = {
        source: class_for_table(source)
        if convention.defaults and not convention.recognises(source)
        else class_of(name).for_source(source)
        for source, name in formats.items()
    }
    unset = {
        name: value for name, value in convention.defaults.items() if not getattr(options, name)
    }
    if format == "converted":
        format = "parquet" if first.is_parquet else "frame"
    warnings = [warning] * bool(left_out) + [note for source in formats for note in source.notes]
    # What the records of a JSON array mean depends on their format, so they keep its name.
    if first.label and (first.label != "json" or format == "jsonl"):
        format = first.label
    return Detected(format, convention, classes, options.model_copy(update=unset), warnings)


def class_for_table(source: Source) -> type[Table]:
    """For a file that has to be a plain table."""
    kinds = map(class_of, ("parquet", "frame", "jsonl"))
    return next((kind for kind in kinds if kind.recognises(source)), class_of("csv"))


def _is_empty(source: Source) -> bool:
    return source.frame is None and not source.is_parquet and not source.first_lines


def _is_no_log(source: Source, options: ReadOptions) -> bool:
    if any(
        path and Path(as_file(path).path).resolve() == source.path.resolve()
        for path in (options.arm_features, options.join)
    ):
        return True
    return bool(_NO_LOG.fullmatch(os.path.basename(source.name)))


def _format_of(source: Source, options: ReadOptions) -> str:
    stated = options.format
    if stated and not source.is_parquet and source.frame is None:
        if stated in ("parquet", "converted", "frame"):
            raise InputError(f"{source.name} is not a Parquet file. Leave out --format.")
        return stated
    if source.is_parquet and stated not in (None, "parquet", "converted"):
        raise InputError(f"{source.name} is a Parquet file, not {stated}. Leave out --format.")
    format = next((name for name in FORMATS if class_of(name).recognises(source)), None)
    # The columns that the options name tell the header better than its shape does.
    if (
        format in (None, "csv", "tsv")
        and (dialect := sniff(source.head, options))
        and (dialect.named or options.join)
    ):
        return "tsv" if dialect.separator == "\t" else "csv"
    if format:
        return format
    raise InputError(
        f"{source.name}: unknown format; it starts with {quoted(source.first_lines[0])}. "
        f"If it is one of {', '.join(name for name in FORMATS if name != 'frame')}, "
        "name it with --format."
    )
