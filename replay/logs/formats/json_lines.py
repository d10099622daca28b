"""JSON Lines. Its columns are the keys of its objects, nested ones too."""

import functools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import dropwhile
from operator import not_
from typing import Any, ClassVar

import numpy as np
import polars as pl

from bandits.arrays import Bytes
from bandits.batch import Sparse
from bandits.errors import InputError
from replay.logs import values
from replay.logs.columns import USUAL_NAMES, Columns
from replay.logs.formats.column_types import ColumnTypes, Kind
from replay.logs.formats.fields import Fields, texts_of
from replay.logs.formats.table import Table
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.series import own_categories, renumbered, texts
from replay.logs.limits import MAX_DEPTH, MAX_FEATURES
from replay.logs.literals import from_json, structure_in
from replay.logs.options import ReadOptions
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.sources.source import Source, line_length, padded
from replay.logs.tokenizers import json_lines
from replay.logs.tokenizers.tokens import ENOUGH_TOKENS, MAX_ROWS, Scanned, Tokens
from replay.logs.values import Features, objects_in

Path = tuple[str, ...]
_FURTHER_BYTES = 32 << 20  # how far to look for a key that the first lines lack
_MOST_OWN = 500  # keys that `scan` makes columns of
_KINDS = {'"': Kind.TEXT, "t": Kind.FLAG, "f": Kind.FLAG, "n": Kind.GAP, "N": Kind.GAP}


class JsonLines(Table):
    mixes = True
    whole_context = values.WHOLE_CONTEXT
    reads_records = True  # whether a list of keys and values counts as one object

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        self._paths: dict[str, Path] = {}
        self._containers: set[str] = set()
        self._records: set[str] = set()
        self._note_keys(source.head)
        if not self._paths:
            raise InputError(
                f"{source.name}: expected JSON Lines, with one whole object on each line, found "
                f"{quoted(''.join(source.first_lines[:1]))}."
            )

    @classmethod
    def recognises(cls, source: Source) -> bool:
        lines = source.first_lines
        if lines and re.match(r'\[?\s*\{\s*("|$)|\[$', lines[0]):
            return True
        return 2 * sum(1 for _ in objects_in(lines)) >= max(len(lines), 1)

    def look_further(self) -> bool:
        before, seen = len(self.names), 0
        for block in Reading().blocks(self.source):
            self._note_keys(str(block.data, "utf-8"))
            if (seen := seen + len(block)) >= _FURTHER_BYTES:
                break
        return len(self.names) > before

    def sample(self, count: int) -> list[dict[str, Any]]:
        return list(objects_in(self.source.first_lines))[:count]

    def own_columns(self) -> Sequence[str]:
        plain = (name for name in self.names if name not in self._containers)
        return [name for name in plain if all(map(self.is_feature, self._path(name)))][:_MOST_OWN]

    def needs_survey(self, columns: Columns) -> bool:
        return columns.needs_types

    def is_feature(self, key: str) -> bool:
        return True

    def feature_steps(self, path: Path) -> Path:
        """The keys on the way to a value that make its feature's name."""
        return path[1:] if path[0] == self.whole_context else path

    def feature_value(self, path: Path, value: Any) -> Any:
        return values.tidied(value)

    def cause(self, block: Bytes, fault: int, offset: int) -> str:
        """Why the line at this offset could not be read."""
        return _cause(block, fault, offset)

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        watched = _unseen_propensities(columns)
        records = [
            name
            for name in self._records
            if self.reads_records and columns.holds_context(self._path(name))
        ]
        readers = values.number_readers(self.options.default_reward)
        numeric = {name for role, name in columns.roles.items() if role in readers}
        wanted = dict.fromkeys([*columns.roles.values(), *watched, *columns.codes, *records], False)
        for fields in self.fields(wanted | dict.fromkeys(numeric, True), columns, types, reading):
            for key in filter(fields.has_text, watched):
                self._refuse_late_propensity(fields, key)
            roles = {
                role: _role(fields, role, name, readers.get(role))
                for role, name in columns.roles.items()
            }
            fields.chunk.roles = pl.DataFrame(roles)
            yield fields.chunk

    def fields(
        self, numeric: dict[str, bool], columns: Columns, types: ColumnTypes, reading: Reading
    ) -> Iterator[Fields]:
        """These keys' JSON, or numbers where they are `numeric`, beside a chunk with no roles."""
        dtypes = self.own_types(columns, types)
        for key, name in columns.own.items():
            is_number = dtypes[key] is not str or not (types.settled or key in columns.texts)
            numeric = {**numeric, name: is_number and numeric.get(name, True)}
        columns = columns if types.settled else replace(columns, context=(), patterns=())
        keys = self._known_keys(numeric, columns)
        name_of = functools.lru_cache(1 << 12)(functools.partial(self._feature_name, columns))

        def value_of(path: Path, value: Any) -> Any:
            value = self.feature_value(path, value)
            return values.as_codes(value) if ".".join(path) in columns.codes else value

        line, run = 1, _Run(name_of, value_of, Tokens.with_room(0))
        for text in reading.blocks(self.source, self.source.scale):
            at = 0
            while at < len(text):
                room = len(text) - at + len(keys.texts)
                if not run.tokens.can_take(room):
                    run = _Run(name_of, value_of, Tokens.with_room(room))
                out = Scanned.with_room(room, len(numeric))
                starts, size = np.zeros(MAX_ROWS + 2, np.int64), room // 2 + 2
                cells = Sparse(starts, np.empty(size, np.int32), np.empty(size))
                count, at, line = json_lines.scan(text, at, line, keys, run.tokens, out, cells)
                if not count:
                    continue
                cause = functools.partial(self.cause, text)
                fields = Fields(self.source, out, count, list(numeric), run.texts(), cause)
                if types.settled:
                    run.add_context(fields.chunk, cells)
                own = {
                    key: name
                    for key, name in columns.own.items()
                    if types.settled or key in columns.texts
                }
                fields.chunk.own = pl.DataFrame(
                    {key: _own(fields, name, dtypes[key]) for key, name in own.items()}
                )
                yield fields
                for name in () if types.settled else columns.own.values():
                    fields.survey_numbers(name, types.kinds[name], sound := fields.chunk.sound())
                    fields.survey_texts(name, types.kinds[name], sound, _kind)

    def _refuse_late_propensity(self, fields: Fields, key: str) -> None:
        """Not a bad line to skip: the rows that were left would pass for a uniform log."""
        if len(rows := fields.text(key).cast(pl.String).ne("null").arg_true()):
            raise InputError(
                f"{self.source.place(fields.chunk.lines[rows[0]])}: this line has a propensity "
                f"({quoted(key)}), but the lines before it have none. Add it to them, or replay "
                "the two parts apart."
            )

    def _feature_name(self, columns: Columns, path: Path) -> str | None:
        steps = self.feature_steps(path)
        if all(map(self.is_feature, steps)) and columns.holds_context(path):
            return ".".join(dropwhile(not_, steps))
        return None

    def _note_keys(self, text: str) -> None:
        def note(value: dict[str, Any], path: Path) -> None:
            for key, inner in value.items():
                if len(self._paths) < MAX_FEATURES:
                    self._paths.setdefault(name := ".".join((*path, key)), (*path, key))
                    if isinstance(inner, (dict, list)):
                        self._containers.add(name)
                    if isinstance(inner, list) and inner and values.are_records(inner):
                        self._records.add(name)
                if isinstance(inner, dict) and len(path) < MAX_DEPTH:
                    note(inner, (*path, key))

        last: dict[str, Any] = {}
        for value in objects_in(text.split("\n")):
            if value.keys() != last.keys() or not {dict, list}.isdisjoint(
                map(type, value.values())
            ):
                note(last := value, ())
        self.names = list(self._paths)

    def _path(self, column: str) -> Path:
        return self._paths.get(column) or tuple(column.split("."))

    def _known_keys(self, numeric: dict[str, bool], columns: Columns) -> json_lines.Keys:
        """The keys to capture, those on the way to them, and those to pass over."""
        captured = {self._path(column): place for place, column in enumerate(numeric)}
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
                entries[entry] = (
                    (captured[path], numeric[".".join(path)], columns.holds_context(path))
                    if path in captured
                    else (-1, False, False)
                )
        spellings = [key.encode(errors="surrogatepass") for _, key in entries]
        captures, as_numbers, context = zip(*entries.values(), strict=True)
        return json_lines.Keys(
            padded(b"".join(spellings)),
            np.cumsum([0, *map(len, spellings)]),
            np.array([parent for parent, _ in entries]),
            np.array(captures, np.int32),
            np.array(as_numbers),
            np.array(context),
            np.empty(3 * MAX_DEPTH, np.int64),
        )


class ServiceLog(JsonLines):
    """The log that the service exports."""

    mixes = False
    defaults: ClassVar[dict[str, Any]] = {"pool": "arms", "context": ("context",)}
    reward_may_lack = True
    reads_records = False
    checks_categories = False  # they are what the live policy saw, slips and all

    @classmethod
    def recognises(cls, source: Source) -> bool:
        keys = {"context", "arms", "arm", "probability", "reward"}
        return any(record.keys() >= keys for record in objects_in(source.first_lines))


def parsed(read: Callable[[Any], Any]) -> Callable[[str | None], Any]:
    """The same function, for a value that is still JSON or is absent."""
    return lambda text: read(None if text is None else from_json(text))


def _role(fields: Fields, role: str, name: str, read: Callable[[Any], float] | None) -> pl.Series:
    if read:
        return fields.numbers(name, parsed(lambda value: None if value is None else read(value)))
    if role == "pool":
        chunk = fields.chunk
        codes, chunk.pools = chunk.decode(fields.text(name), parsed(lambda pool: pool), None)
        return pl.Series(codes)
    codes, ids = fields.chunk.decode(fields.text(name), parsed(values.as_id), None)
    return texts(ids)[codes]


def _kind(text: str) -> Kind:
    if text[0] in "[{":
        return Kind.STRUCTURE
    return _KINDS.get(text[0], Kind.CODE if text.lstrip("-").isdigit() else Kind.FRACTION)


def _own(fields: Fields, name: str, dtype: type) -> pl.Series:
    def number_of(value: Any) -> float | None:
        return float(value) if isinstance(value, (int, float)) and abs(value) < 1e308 else None

    if dtype is object and not fields.has_text(name):
        return fields.own(name, dtype, pl.Series(), float)
    cells = fields.text(name).cast(pl.String)
    # Most texts need only lose their quotes, which Polars does for all at once.
    is_plain = cells.str.contains(r'^"[^\\]*"$').fill_null(False)
    codes, others = fields.chunk.decode(cells.set(is_plain, None), parsed(values.as_text), None)
    text = cells.str.strip_chars('"').zip_with(is_plain, texts(others, pl.String)[codes])
    return fields.own(name, dtype, text, parsed(number_of))


def _unseen_propensities(columns: Columns) -> list[str]:
    """The keys to watch for in a log whose first lines have no propensity."""
    if "propensity" in columns.roles or not columns.is_log:
        return []
    usual = USUAL_NAMES["propensity"]
    keys = [key for name in usual for key in (name, name.title(), name.upper())]
    return [key for key in keys if key not in {*columns.roles.values(), *columns.own.values()}]


class _Run:
    """The meaning of the tokens of one scan, or of a few."""

    def __init__(
        self,
        name_of: Callable[[Path], str | None],
        value_of: Callable[[Path, Any], Any],
        tokens: Tokens,
    ) -> None:
        self._name_of, self._value_of, self.tokens = name_of, value_of, tokens
        self._texts = pl.Series()
        self._meanings: dict[int, Features] = {}
        self._paths: dict[int, Path] = {0: ()}

    def texts(self) -> pl.Series:
        if len(self._texts) < self.tokens.used[0]:
            self._texts = texts_of(self.tokens).scatter(0, None).cast(own_categories())
        return self._texts

    def add_context(self, chunk: Chunk, cells: Sparse) -> None:
        starts = cells.starts[: len(chunk) + 1]
        codes, firsts = renumbered(cells.features[: starts[-1]])
        tokens = cells.features[firsts].tolist()
        cells = Sparse(starts, codes, cells.values[: starts[-1]])
        chunk.context = [chunk.coded(cells, tokens, self._meaning)]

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
        value = from_json(self.tokens.text(token)) if is_value else 1.0
        if len(path) == 1 and isinstance(value, str):
            value = value if (inner := structure_in(value.strip())) is None else inner
        features = values.as_features({name: self._value_of(path, value)})
        return {values.whole(name): value for name, value in features.items()}

    def _path(self, token: int) -> Path:
        """The keys and places that lead to a key or a place."""
        if token not in self._paths:
            place, owner = divmod(int(self.tokens.owners[token]), 1 << 32)
            parent, kind = divmod(owner, 4)
            step = from_json(self.tokens.text(token)) if kind == json_lines.KEY else str(place)
            self._paths[token] = (*self._path(parent), step)
        return self._paths[token]


def _cause(block: Bytes, fault: int, offset: int) -> str:
    if fault == json_lines.TOO_DEEP:
        return f"the JSON is nested deeper than the limit of {MAX_DEPTH} levels"
    if fault == json_lines.TOO_WIDE:
        return f"there are more than the limit of {MAX_FEATURES:,} features"
    line = block[offset : offset + line_length(block[offset:])].tobytes().rstrip()
    try:
        from_json(line)
    except BadRecord as error:
        return str(error)
    return f"expected a JSON object, found {quoted(line)}"
