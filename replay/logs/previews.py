"""A look at the start of a log, before its columns have been chosen."""

import contextlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any

from bandits.errors import InputError
from replay.logs.columns import Columns, known_roles, with_context
from replay.logs.detection import Detected, find_log
from replay.logs.formats.table import Table
from replay.logs.guesses import Guesses
from replay.logs.keywords import Sources
from replay.logs.options import ReadOptions
from replay.logs.reading import BadRecord
from replay.logs.values import as_pool, as_text, whole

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
    guesses: dict[str, Any] = field(default_factory=dict)  # options that would probably mend it
    doubt: str | None = None  # why it seems to be no log at all

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def preview(sources: Sources, options: ReadOptions | None = None, rows: int = 10) -> Preview:
    """Describe the first file. Only an empty file or an unknown format raises `InputError`."""
    return describe(find_log(sources, options or ReadOptions()), rows)


def describe(log: Detected, count: int = 10) -> Preview:
    source = next(iter(log.classes))
    table = log.table_of(source)
    if table.choosable:
        return _choosable(log.format, table, count)
    if not source.is_parquet and source.frame is None:
        lines = [[_text(line)] for line in source.first_lines[:count]]
        return Preview(log.format, False, ["line"], lines, choices=list(table.choices))
    rows = [[_text(row["arm"]), _text(row["reward"])] for row in table.sample(count)]
    return Preview(log.format, False, ["arm", "reward"], rows, choices=list(table.choices))


def _choosable(format: str, table: Table, count: int) -> Preview:
    names, where = [name for name in table.all_names if name], table.source.name
    sample = [dict.fromkeys(names) | row for row in table.first_rows()]
    roles = known_roles(names, table.options, where)
    context: list[str] = []
    problem = None
    known = {role: name for role, name in roles.items() if name}
    try:
        context += with_context(Columns(known), names, table.options.context, where).context
        table.columns()
    except InputError as error:
        problem = str(error)
    others = [name for name in names if name not in {*known.values(), *context}]
    rows = [[_text(row[name]) for name in names] for row in sample[:count]]
    choices = _naming_arms(sample, known, others)
    guesses: dict[str, Any] = {}
    doubt = None
    if not (roles["arm"] and roles["reward"]):
        guessed = Guesses(sample, known)
        if guessed.options and table.lacks_header:
            guesses = {"no_header": True}
        elif not (doubt := guessed.why_no_log):
            guesses = guessed.options
    return Preview(format, True, names, rows, roles, context, choices, problem, guesses, doubt)


def _naming_arms(
    sample: list[dict[str, Any]], roles: dict[str, str], names: list[str]
) -> list[str]:
    def ids(values: Any) -> list[str]:
        return [text.strip() for text in map(as_text, values) if text]

    arms = set(ids(row.get(roles.get("arm", "")) for row in sample))
    for row in sample if "pool" in roles else ():
        with contextlib.suppress(BadRecord):
            arms.update(ids(as_pool(row[roles["pool"]])))
    named = {name: ids(row[name] for row in sample) for name in names}
    return [
        name for name, found in named.items() if 2 * sum(map(arms.__contains__, found)) > len(found)
    ]


def _text(value: Any) -> str:
    if isinstance(value, (dict, list, bool)):
        value = json.dumps(value, ensure_ascii=False, default=str)
    text = "" if value is None else whole(value)
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"
