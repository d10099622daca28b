"""A JSON Lines file as a table. Its columns are the keys of its objects, nested ones too."""

import functools
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import dropwhile
from operator import not_
from typing import Any

import numpy as np

from bandits.arrays import Bytes
from bandits.errors import InputError
from replay.logs.builder import Features
from replay.logs.limits import MAX_DEPTH, MAX_FEATURES
from replay.logs.options import ReadOptions
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.scan import json_lines
from replay.logs.scan.tokens import ENOUGH_TOKENS, Scanned, Tokens
from replay.logs.source import Source, line_length, padded
from replay.logs.tables.column_types import ColumnTypes, typed_cell_features
from replay.logs.tables.columns import USUAL_NAMES, WHOLE_CONTEXT, Columns
from replay.logs.tables.objects import objects_in
from replay.logs.tables.rows import Rows
from replay.logs.tables.scanned import captured_columns
from replay.logs.tables.table import Table
from replay.logs.tables.values import as_features, from_json

Path = tuple[str, ...]
_FURTHER_BYTES = 32 << 20  # how far to look for a key that the first lines lack


class JsonTable(Table):
    whole_context = WHOLE_CONTEXT

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        self._paths: dict[str, Path] = {}
        self._note_keys(source.head)
        if not self._paths:
            raise InputError(
                f"{source.name}: expected JSON Lines, with one whole object on each line, found "
                f"{quoted(''.join(source.first_lines[:1]))}. If it is one JSON array, or spread "
                "over lines, rewrite it with: jq -c 'if type == \"array\" then .[] end'"
            )

    def look_further(self) -> bool:
        before, seen = len(self.names), 0
        for block in Reading().blocks(self.source):
            self._note_keys(str(block.data, "utf-8"))
            if (seen := seen + len(block)) >= _FURTHER_BYTES:
                break
        return len(self.names) > before

    def sample(self, count: int) -> list[dict[str, Any]]:
        return list(objects_in(self.source.first_lines))[:count]

    def is_feature(self, key: str) -> bool:
        return True

    def rows(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Rows]:
        watched = _unseen_propensities(columns)
        columns = replace(columns, choices=columns.choices | {key: key for key in watched})
        keys = self._known_keys(columns)
        stack = np.empty(3 * MAX_DEPTH, np.int64)
        name_of = functools.lru_cache(1 << 12)(functools.partial(self._feature_name, columns))
        line, run = 1, None
        for text in reading.blocks(self.source):
            at = 0
            while at < len(text):
                room = len(text) - at + len(keys.texts)
                if run is None or not run.tokens.can_take(room):
                    run = _Run(name_of, columns, Tokens.with_room(room))
                out = Scanned.with_room(len(text) - at, len(columns.captured))
                count, at, line = json_lines.scan(text, at, line, keys, run.tokens, out, stack)
                if count:
                    rows = run.rows(text, out, count)
                    for key in watched:
                        self._refuse_late_propensity(rows, key)
                    yield rows

    def _refuse_late_propensity(self, rows: Rows, key: str) -> None:
        """Not a bad line to skip: the rows that were left would pass for a uniform log."""
        if not rows.columns[key].codes.any():
            return
        places, given = rows.decode(key, lambda value: value is not None, False)
        if len(lines := rows.lines[np.array(given)[places] & rows.sound()]):
            raise InputError(
                f"{self.source.place(lines[0])}: this line has a propensity ({quoted(key)}), but "
                "the lines before it have none. Add it to them, or replay the two parts apart."
            )

    def _feature_name(self, columns: Columns, path: Path) -> str | None:
        steps = path[1:] if path[0] == self.whole_context else path
        if all(map(self.is_feature, steps)) and columns.holds_context(path):
            return ".".join(dropwhile(not_, steps))
        return None

    def _note_keys(self, text: str) -> None:
        def note(value: dict[str, Any], path: Path) -> None:
            for key, inner in value.items():
                if len(self._paths) < MAX_FEATURES:
                    self._paths.setdefault(".".join((*path, key)), (*path, key))
                if isinstance(inner, dict) and len(path) < MAX_DEPTH:
                    note(inner, (*path, key))

        last: dict[str, Any] = {}
        for value in objects_in(text.split("\n")):
            if value.keys() != last.keys() or dict in set(map(type, value.values())):
                note(last := value, ())
        self.names = list(self._paths)

    def _path(self, column: str) -> Path:
        return self._paths.get(column) or tuple(column.split("."))

    def _known_keys(self, columns: Columns) -> json_lines.Keys:
        """The keys to capture, those on the way to them, and those to pass over."""
        captured = [self._path(column) for column in columns.captured]
        needed = {path[0] for path in [*captured, *map(self._path, columns.context)]}
        unused = [path for path in self._paths.values() if path[1:] == () and path[0] not in needed]
        entries: dict[tuple[int, str], tuple[int, bool, bool]] = {(-1, ""): (-1, False, True)}
        numbers = {(-1, ""): 0}
        for path in [*captured, *unused[:ENOUGH_TOKENS]]:
            # A key may be written with its accents as they are, or as escapes.
            for escaped in (False, True):
                parent = 0
                for key in path:
                    entry = (parent, json.dumps(key, ensure_ascii=escaped))
                    entries.setdefault(entry, (-1, False, True))
                    parent = numbers.setdefault(entry, len(numbers))
                column = ".".join(path)
                entries[entry] = (
                    (captured.index(path), columns.is_numeric(column), columns.holds_context(path))
                    if path in captured
                    else (-1, False, False)
                )
        texts = [key.encode(errors="surrogatepass") for _, key in entries]
        captures, numeric, context = zip(*entries.values(), strict=True)
        return json_lines.Keys(
            padded(b"".join(texts)),
            np.cumsum([0, *map(len, texts)]),
            np.array([parent for parent, _ in entries]),
            np.array(captures, np.int32),
            np.array(numeric),
            np.array(context),
        )


def _unseen_propensities(columns: Columns) -> list[str]:
    """The keys to watch for in a log whose first lines have no propensity."""
    if "propensity" in columns.roles or "reward" not in columns.roles:
        return []
    usual = USUAL_NAMES["propensity"]
    keys = [key for name in usual for key in (name, name.title(), name.upper())]
    return [key for key in keys if key not in columns.captured]


class _Run:
    """The meaning of the tokens of one scan."""

    def __init__(
        self, name_of: Callable[[Path], str | None], columns: Columns, tokens: Tokens
    ) -> None:
        self._name_of = name_of
        self._columns = columns
        self.tokens = tokens
        self._meanings: dict[int, Features] = {}
        self._paths: dict[int, Path] = {0: ()}

    def rows(self, text: Bytes, out: Scanned, count: int) -> Rows:
        rows = Rows(
            out.lines[:count],
            captured_columns(out, count, self._columns.captured, self._value),
            out.cells(count),
            int(self.tokens.used[0]),
            self._meaning,
        )
        rows.blame(
            np.flatnonzero(out.faults[:count]),
            lambda row: _cause(out.faults[row], text[out.offsets[row] :]),
        )
        return rows

    def _value(self, token: int) -> Any:
        return from_json(self.tokens.text(token))

    def _meaning(self, token: int) -> Features:
        if token not in self._meanings:
            self._meanings[token] = self._features(token)
        return self._meanings[token]

    def _features(self, token: int) -> Features:
        parent, kind = divmod(int(self.tokens.owners[token]) & 0xFFFFFFFF, 4)
        is_value = kind in (json_lines.TEXT, json_lines.WHOLE)
        path = self._path(parent if is_value else token)
        if (name := self._name_of(path)) is None:
            return {}
        if is_value and len(path) == 1:
            return typed_cell_features(name, self._value(token))
        return as_features({name: self._value(token)}) if is_value else {name: 1.0}

    def _path(self, token: int) -> Path:
        """The keys and places that lead to a key or a place."""
        if token not in self._paths:
            place, owner = divmod(int(self.tokens.owners[token]), 1 << 32)
            parent, kind = divmod(owner, 4)
            step = self._value(token) if kind == json_lines.KEY else str(place)
            self._paths[token] = (*self._path(parent), step)
        return self._paths[token]


def _cause(fault: int, text: Bytes) -> str:
    if fault == json_lines.TOO_DEEP:
        return f"the JSON is nested deeper than the limit of {MAX_DEPTH} levels"
    if fault == json_lines.TOO_WIDE:
        return f"there are more than the limit of {MAX_FEATURES:,} features"
    line = text[: line_length(text)].tobytes().rstrip()
    try:
        from_json(line)
    except BadRecord as error:
        return str(error)
    return f"expected a JSON object, found {quoted(line)}"
