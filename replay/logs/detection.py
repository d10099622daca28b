"""The format of a log, told from the content of its files."""

import re
from dataclasses import dataclass

from bandits.errors import InputError
from replay.logs.formats import FORMATS, reader_of
from replay.logs.options import ReadOptions
from replay.logs.reading import quoted
from replay.logs.source import Source

# What a folder of logs often holds besides: notes, and the Open Bandit Dataset's arm features.
_NO_LOG = re.compile(
    r"(readme|licen[cs]e).*|.*\.md|item_context\.csv|items-\w+\.csv", re.IGNORECASE
)


@dataclass(frozen=True)
class Detected:
    format: str
    sources: list[Source]
    warnings: list[str]


def detect(sources: list[Source], options: ReadOptions) -> Detected:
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
        if other != format and not (reader_of(format).mixes and reader_of(other).mixes):
            raise InputError(
                f"{first.name} is in the format {format}, but {source.name} is in {other}. "
                "Replay them apart, or name the format of both with --format."
            )
    more = f" and {len(left_out) - 5} more" if len(left_out) > 5 else ""
    warning = f"Left out as empty or not a log: {', '.join(left_out[:5])}{more}."
    return Detected(format, list(formats), [warning] if left_out else [])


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
    format = next((name for name in FORMATS if reader_of(name).recognises(source)), None)
    if format in (None, "csv", "tsv"):
        from replay.logs.tables.dialect import sniff

        # The columns that the options name tell the header better than its shape does.
        if (dialect := sniff(source.head, options)) and dialect.named:
            return "tsv" if dialect.separator == "\t" else "csv"
    if format:
        return format
    raise InputError(
        f"{source.name}: unknown format; it starts with {quoted(source.first_lines[0])}. "
        f"If it is one of {', '.join(name for name in FORMATS if name != 'frame')}, "
        "name it with --format."
    )
