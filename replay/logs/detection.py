"""The format of a log, told from the content of its files."""

import pkgutil
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, cast

from bandits.errors import InputError
from replay.events import Events
from replay.logs.columns import Columns, MissingColumn
from replay.logs.format_list import FORMATS
from replay.logs.formats.csv_dialect import sniff
from replay.logs.formats.given import Given
from replay.logs.formats.table import Table
from replay.logs.options import ReadOptions
from replay.logs.reading import quoted
from replay.logs.sources.data_frames import FrameSource, is_frame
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

    def tables(self) -> Iterator[tuple[Table, Columns]]:
        for source, kind in self.classes.items():
            table = kind(source, self.options)
            try:
                columns = table.columns()
            except MissingColumn:
                if not table.look_further():
                    raise
                columns = table.columns()
            source.release()
            yield table, columns


def class_of(format: str) -> type[Table]:
    return cast(type[Table], pkgutil.resolve_name(f"replay.logs.formats.{FORMATS[format]}"))


def find_log(sources: Any, options: ReadOptions) -> Detected:
    single = isinstance(sources, (str, bytes)) or is_frame(sources)
    given = list(sources) if isinstance(sources, Iterable) and not single else [sources]
    if not given:
        raise InputError("No log was given. Name at least one file.")
    if all(isinstance(each, Events) for each in given):
        return Detected("events", Given, {FrameSource(given, "log"): Given}, options, [])
    return _detect(find_sources(given, options.encoding), options)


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
        if convention.defaults
        else class_of(name).for_source(source)
        for source, name in formats.items()
    }
    unset = {
        name: value for name, value in convention.defaults.items() if not getattr(options, name)
    }
    if format == "converted":
        format = "parquet" if first.is_parquet else "frame"
    warnings = [warning] if left_out else []
    return Detected(format, convention, classes, options.model_copy(update=unset), warnings)


def class_for_table(source: Source) -> type[Table]:
    """For a file that has to be a plain table."""
    kinds = map(class_of, ("parquet", "jsonl"))
    return next((kind for kind in kinds if kind.recognises(source)), class_of("csv"))


def _is_empty(source: Source) -> bool:
    return source.frame is None and not source.is_parquet and not source.first_lines


def _is_no_log(source: Source, options: ReadOptions) -> bool:
    if options.arm_features and options.arm_features.resolve() == source.path.resolve():
        return True
    return bool(_NO_LOG.fullmatch(source.path.name))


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
        and dialect.named
    ):
        return "tsv" if dialect.separator == "\t" else "csv"
    if format:
        return format
    raise InputError(
        f"{source.name}: unknown format; it starts with {quoted(source.first_lines[0])}. "
        f"If it is one of {', '.join(name for name in FORMATS if name != 'frame')}, "
        "name it with --format."
    )
