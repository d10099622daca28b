"""A look at the start of a log, before its columns have been chosen."""

import contextlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any

from bandits.errors import InputError
from replay.logs.detection import detect
from replay.logs.formats import reader_of
from replay.logs.log import listed
from replay.logs.options import ReadOptions
from replay.logs.paths import find_sources
from replay.logs.reading import BadRecord
from replay.logs.source import Source

_LONGEST_TEXT = 200


@dataclass(frozen=True)
class Preview:
    format: str
    choosable: bool  # whether the user may say which column is which
    columns: list[str]
    rows: list[list[str]]  # as text, in the order of `columns`
    roles: dict[str, str | None] = field(default_factory=dict)  # arm, reward, propensity and pool
    context: list[str] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)  # other columns that seem to name arms
    problem: str | None = None  # why the log cannot be read with these options

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def preview(sources: Any, options: ReadOptions | None = None, rows: int = 10) -> Preview:
    """Describe the first file. Only an empty file or an unknown format raises `InputError`."""
    from replay.logs.tables.reader import TableReader

    options = options or ReadOptions()
    found = detect(find_sources(listed(sources), options.encoding), options)
    reader, source = reader_of(found.format), found.sources[0]
    if issubclass(reader, TableReader):
        return _table(found.format, source, reader.with_defaults(options), rows)
    if source.is_parquet:
        from replay.logs.converted.file import ConvertedFile
        from replay.logs.parquet import parquet_errors, scan

        choices = ConvertedFile(source).summary.choices
        with parquet_errors(source):
            first = scan(source).select("arm", "reward").head(rows).collect()
        texts = [list(map(_text, row)) for row in first.rows()]
        return Preview("parquet", False, first.columns, texts, choices=choices)
    lines = [[_text(line)] for line in source.first_lines[:rows]]
    return Preview(found.format, False, ["line"], lines)


def _table(format: str, source: Source, options: ReadOptions, count: int) -> Preview:
    from replay.logs.tables.columns import USUAL_NAMES, find_role, resolve, with_context
    from replay.logs.tables.table import open_table

    table = open_table(source, options)
    names = [name for name in table.names if name]
    sample = [{name: _at(row, name) for name in names} for row in table.sample(100)]
    roles: dict[str, str | None] = dict.fromkeys(USUAL_NAMES)
    context: list[str] = []
    problem = None
    for role in roles:
        with contextlib.suppress(InputError):
            roles[role] = find_role(role, names, options, source.name)
    known = {role: name for role, name in roles.items() if name}
    try:
        context += with_context(known, {}, names, options.context, source.name).context
        resolve(table.names, options, source.name)
    except InputError as error:
        problem = str(error)
    others = [name for name in names if name not in {*known.values(), *context}]
    rows = [[_text(row[name]) for name in names] for row in sample[:count]]
    choices = _naming_arms(sample, known, others)
    return Preview(format, True, names, rows, roles, context, choices, problem)


def _naming_arms(
    sample: list[dict[str, Any]], roles: dict[str, str], names: list[str]
) -> list[str]:
    from replay.logs.tables.values import as_id, as_pool

    def ids(values: Any) -> list[str]:
        found = []
        for value in values:
            with contextlib.suppress(BadRecord):
                found.append(as_id(value).strip())
        return found

    arms = set(ids(row.get(roles.get("arm", "")) for row in sample))
    for row in sample if "pool" in roles else ():
        with contextlib.suppress(BadRecord):
            arms.update(ids(as_pool(row[roles["pool"]])))
    named = {name: ids(row[name] for row in sample) for name in names}
    return [
        name for name, found in named.items() if 2 * sum(map(arms.__contains__, found)) > len(found)
    ]


def _at(row: Any, name: str) -> Any:
    if not isinstance(row, dict):
        return None
    outer, _, inner = name.partition(".")
    return row[name] if name in row else _at(row.get(outer), inner)


def _text(value: Any) -> str:
    if isinstance(value, (dict, list, bool)):
        value = json.dumps(value, ensure_ascii=False, default=str)
    text = "" if value is None else str(value).encode(errors="backslashreplace").decode()
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"
