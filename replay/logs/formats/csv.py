"""CSV and TSV, as people save them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import polars as pl

from bandits.arrays import Bytes, Offsets
from bandits.errors import InputError
from replay.logs import values
from replay.logs.columns import Columns, folded
from replay.logs.formats.column_types import ColumnTypes, Kind
from replay.logs.formats.csv_dialect import Decimals, Dialect, find_decimals, sniff
from replay.logs.formats.fields import Fields, texts_of
from replay.logs.formats.table import Table
from replay.logs.frames.chunk import Chunk, ContextColumn
from replay.logs.frames.series import objects, own_categories
from replay.logs.limits import MAX_FEATURES
from replay.logs.literals import structure_in
from replay.logs.options import ReadOptions
from replay.logs.reading import Reading, quoted
from replay.logs.sources.source import Source, line_length, padded
from replay.logs.tokenizers import delimited
from replay.logs.tokenizers.tokens import Scanned, Tokens
from replay.logs.unread import Unread


class Csv(Table):
    mixes = True
    typed = False
    can_reread = True

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        dialect = sniff(source.head, options)
        if dialect is None:
            raise InputError(
                f"{source.name}: expected a table with a header, and commas, semicolons or tabs "
                f"between its columns, found {quoted(''.join(source.first_lines[:1]))}."
            )
        if len(dialect.names) > MAX_FEATURES:
            raise InputError(
                f"{source.name}: {len(dialect.names):,} columns are more than the limit of "
                f"{MAX_FEATURES:,}. Leave some out."
            )
        self.names = dialect.names
        self._dialect = dialect
        self.lacks_header = dialect.lacks_header
        self._readers = values.number_readers(options.default_reward)

    @classmethod
    def recognises(cls, source: Source) -> bool:
        dialect = sniff(source.head, ReadOptions())
        return dialect is not None and dialect.could_be_log

    def sample(self, count: int) -> list[dict[str, Any]]:
        return [dict(zip(self.names, row, strict=False)) for row in self._dialect.sample[:count]]

    def needs_survey(self, columns: Columns) -> bool:
        return bool(columns.context) or columns.needs_types

    def own_types(self, columns: Columns, types: ColumnTypes) -> dict[str, Any]:
        own = {key: types.spelling(name, self._dialect.names) for key, name in columns.own.items()}
        return super().own_types(replace(columns, own=own), types)

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Chunk]:
        decimals = find_decimals(self._dialect, columns, self.options.decimal)
        if self.source.label == "excel":  # Only its cells of text can have another mark.
            decimals = replace(decimals, plain=".", assumed=None)
        if decimals.assumed:
            reading.warn(
                f"{self.source.name}: the point in {quoted(decimals.assumed)} is taken as a "
                "decimal mark. If it separates thousands, pass --decimal , (or else --decimal .).",
                "decimal mark",
            )
        spelled = {name: types.spelling(name, self._dialect.names) for name in self.names}
        ids = {name for role, name in columns.roles.items() if role not in self._readers}
        dtypes = self.own_types(columns, types)
        categories = {
            name for name in columns.context if types.is_text(spelled[name])
        } | columns.codes
        own_texts = {name for key, name in columns.own.items() if dtypes[key] in (str, datetime)}
        as_text = (
            ids | categories | own_texts
            if types.settled
            else ids | {name for key, name in columns.own.items() if key in columns.texts}
        )
        wanted = list(
            dict.fromkeys([*columns.roles.values(), *columns.context, *columns.own.values()])
        )
        number = partial(_number, decimals.context, "")
        layout = self._layout(wanted, as_text, decimals.plain)
        reread = partial(self._reread, decimals.plain)
        blocks = reading.blocks_then_end(self.source, self.source.scale)
        line = self._dialect.first_line
        for fields, text, offsets in self._fields(wanted, layout, blocks, line, reading):
            chunk = fields.chunk
            chunk.unread = Unread(reread, text, offsets[:-1], offsets[1:])
            chunk.roles = self._roles(fields, columns, decimals, reading)
            chunk.own = pl.DataFrame(
                {
                    key: fields.own(name, dtypes[key], fields.text(name), number)
                    for key, name in columns.own.items()
                    if types.settled or key in columns.texts
                }
            )
            if not types.settled:
                yield chunk  # Its taker blames the bad rows, which then have no say.
                self._survey(fields, columns, spelled, types, decimals.context)
                # Of a column that is plainly text, the rest has nothing to tell.
                open_questions = {*columns.roles.values(), *columns.own.values()}
                for place, name in enumerate(self.names):
                    if name not in open_questions and types.is_plain_text(spelled[name]):
                        layout.captures[place] = -1
                continue
            quantities = {}
            for name in columns.context:
                prefix = "" if spelled[name] == values.WHOLE_CONTEXT else spelled[name]
                if name in categories:
                    cells = fields.text(name)
                elif Kind.STRUCTURE in types.kinds[spelled[name]]:
                    cells = _structures(fields, name, decimals.context)
                else:
                    quantities[name] = prefix
                    continue
                chunk.context.append(ContextColumn(prefix, cells, codes=name in columns.codes))
            chunk.context.append(fields.block(quantities, partial(_number, decimals.context)))
            yield chunk

    def _roles(
        self, fields: Fields, columns: Columns, decimals: Decimals, reading: Reading
    ) -> pl.DataFrame:
        def read(role: str, text: str) -> float:
            # A decimal comma after the first rows casts doubt on each point that was read.
            if doubtful and "," in values.decimal_marks([text]):
                row = fields.text(columns.roles[role]).cast(pl.String).eq(text).arg_true()[0]
                reading.warn(
                    f"{self.source.place(fields.chunk.lines[row])}: the column "
                    f"{quoted(columns.roles[role])} has a decimal comma, but a number such as "
                    "1.125 is read with a decimal point. If points separate thousands, pass "
                    "--decimal ,",
                    "decimal mark",
                )
            return self._readers[role](text, decimals.outcomes)

        doubtful = decimals.outcomes is None and decimals.plain == "."
        return pl.DataFrame(
            {
                role: fields.numbers(name, partial(read, role))
                if role in self._readers
                else fields.text(name)
                for role, name in columns.roles.items()
            }
        )

    def _survey(
        self,
        fields: Fields,
        columns: Columns,
        spelled: dict[str, str],
        types: ColumnTypes,
        decimal: str | None,
    ) -> None:
        sound, context = fields.chunk.sound(), set(columns.context) - columns.codes
        for name in columns.own.values():
            fields.survey_numbers(name, types.kinds[spelled[name]], sound)
        for name in context.union(columns.own.values()):
            column = spelled[name]
            row = fields.survey_texts(name, types.kinds[column], sound, partial(_kind, decimal))
            if name in context and not types.is_plain_text(column):
                types.numbers_over_texts[column] += fields.numbers_over_texts(name)
                if row is not None:
                    place = self.source.place(fields.chunk.lines[row])
                    types.first_texts[column] = place, fields.text(name)[row]

    def _fields(
        self,
        wanted: list[str],
        layout: delimited.Layout,
        blocks: Iterable[tuple[Bytes, bool]],
        first_line: int = 1,
        reading: Reading | None = None,
    ) -> Iterator[tuple[Fields, Bytes, Offsets]]:
        """With their text, and where in it each row starts and the last one ends."""
        line, rest, tokens = 1, b"", Tokens.with_room(0)
        texts = pl.Series()
        for block, last in blocks:
            text = padded(rest + block.tobytes()) if rest else block
            at = 0
            while line < first_line and at < len(text):
                at, line = at + line_length(text[at:]), line + 1
            while at < len(text):
                if not tokens.can_take(len(text) - at):
                    tokens, texts = Tokens.with_room(len(text) - at), pl.Series()
                out = Scanned.with_room((len(text) - at) // layout.least_fields, len(wanted))
                count, end, line = delimited.scan(text, at, line, last, layout, tokens, out)
                if end == at:
                    break
                at = end
                if count:
                    offsets = np.append(out.offsets[:count], end)
                    if reading:
                        lines = np.append(out.lines[:count], line)
                        self._check_quotes(text, offsets, lines, reading)
                    texts = (
                        texts if len(texts) == tokens.used[0] else _cleaned(tokens, self._dialect)
                    )
                    yield Fields(self.source, out, count, wanted, texts, self._cause), text, offsets
            rest = text[at:].tobytes()

    def _reread(self, point: str | None, names: Sequence[str], rows: bytes) -> pl.DataFrame:
        found = self._fields([*names], self._layout([*names], set(), point), [(padded(rows), True)])
        frames = [
            pl.DataFrame({name: each.own(name, object, each.text(name), float) for name in names})
            for each, _, _ in found
        ]
        if len(frames) == 1:
            return frames[0]
        frames = [each.cast({pl.selectors.categorical(): pl.String}) for each in frames]
        return pl.concat(frames, how="vertical_relaxed")

    def _layout(self, wanted: list[str], as_text: set[str], point: str | None) -> delimited.Layout:
        places = {name: place for place, name in enumerate(wanted)}
        return delimited.Layout(
            separator=ord(self._dialect.separator),
            point=ord(point) if point else -1,  # Python then reads each number with a mark
            header=padded(self._dialect.header.encode()),
            escape=ord("\\") if self._dialect.backslashes else ord('"'),
            least_fields=max(place for place, name in enumerate(self.names, 1) if name),
            captures=np.array([places.get(name, -1) for name in self.names], np.int32),
            as_text=np.array([name in as_text for name in self.names]),
        )

    def _cause(self, fault: int, offset: int) -> str:
        if fault == delimited.UNCLOSED:
            return "a quote is opened and never closed"
        return f"expected {len(self.names)} fields, as in the header, found {fault}"

    def _check_quotes(
        self, text: Bytes, offsets: Offsets, lines: Offsets, reading: Reading
    ) -> None:
        if not self._dialect.backslashes and (
            found := _swallowed_rows(text, offsets, lines, self._dialect)
        ):
            first, last = found
            reading.warn(
                f"{self.source.place(first)}: a quoted field runs on to line {last}, so these "
                "lines are read as one event, though each looks like a row. If the quotes are "
                "stray, remove them. There may be more such lines.",
                "stray quotes",
            )


class Tsv(Csv):
    @classmethod
    def recognises(cls, source: Source) -> bool:
        dialect = sniff(source.head, ReadOptions())
        return dialect is not None and dialect.could_be_log and dialect.separator == "\t"


class OpenBandit(Csv):
    """ZOZO's Open Bandit Dataset (Saito, Aihara, Matsutani and Narita, arXiv:2008.07146)."""

    mixes = False
    defaults: ClassVar[dict[str, Any]] = {
        "arm": "item_id",
        "reward": "click",
        "propensity": "propensity_score",
        "context": ("user_feature_*", "position"),
    }

    @classmethod
    def recognises(cls, source: Source) -> bool:
        dialect = "propensity" in source.head.lower() and sniff(source.head, ReadOptions())
        header = {"item_id", "click", "propensity_score", "position", "user_feature_0"}
        return bool(dialect and set(map(folded, dialect.names)) >= header)

    @classmethod
    def arm_features_beside(cls, sources: Sequence[Source]) -> Path | None:
        """The file of items, if all logs have the same one."""
        found = set(map(_items_beside, sources))
        return found.pop() if len(found) == 1 else None


def _items_beside(log: Source) -> Path | None:
    if log.alone:
        return None
    campaign = re.split(r"[-_]", log.path.name.partition(".")[0])[-1]
    beside = (log.path.with_name(name) for name in ("item_context.csv", f"items-{campaign}.csv"))
    return next((path for path in beside if path.is_file()), None)


def _cleaned(tokens: Tokens, dialect: Dialect) -> pl.Series:
    """Each token's text without its quoting, and cleaned as the header's names are."""
    count = tokens.used[0]
    letters, is_quoted = tokens.texts[: tokens.starts[count]], tokens.owners[:count] == 1
    if letters.min(initial=127) > ord(" ") and letters.max(initial=0) < 128 and not is_quoted.any():
        return texts_of(tokens).replace("", None).cast(own_categories())  # as ids are
    cells = pl.DataFrame({"text": texts_of(tokens), "quoted": is_quoted})
    escapes = {'\\"': '"', "\\\\": "\\"} if dialect.backslashes else {'""': '"'}
    unquoted = pl.col("text").str.replace_many(escapes | {"\r\n": "\n"})
    text = pl.when("quoted").then(unquoted).otherwise("text")
    text = text.str.strip_chars().str.strip_chars("\0").str.normalize("NFC")
    return cells.select(text.replace("", None).cast(own_categories())).to_series()


def _kind(decimal: str | None, text: str) -> Kind:
    if text.lower() in values.GAPS:
        return Kind.GAP
    if text.lower() in values.FLAGS:
        return Kind.FLAG
    if structure_in(text) is not None:
        return Kind.STRUCTURE
    if values.is_category(text, decimal):
        return Kind.TEXT
    is_open = decimal is None and values.could_be_either(text.lstrip("-"))
    return Kind.CODE if is_open or text.isdigit() else Kind.FRACTION


def _number(decimal: str | None, feature: str, text: str) -> float | None:
    """A cell of a column of numbers. Unless it is a feature, one that is no number is a gap."""
    if text.lower() in values.GAPS or text.lower() in values.FLAGS:
        return values.FLAGS.get(text.lower())
    if feature:
        return values.as_number(text, f"feature {quoted(feature)}", decimal)
    return values.number_in(text, decimal)


def _structures(fields: Fields, name: str, decimal: str | None) -> pl.Series:
    """A column of context that has lists or objects, and perhaps numbers among them."""

    def read(text: str | None) -> Any:
        structure = text and structure_in(text)
        return _number(decimal, name, text) if text and structure is None else structure

    codes, read_values = fields.chunk.decode(fields.text(name), read, None)
    numbers = fields.plain_numbers(name)
    rows = np.flatnonzero(~np.isnan(numbers))
    codes[rows] = len(read_values) + np.arange(len(rows))
    return objects([*read_values, *numbers[rows].tolist()])[codes]


def _swallowed_rows(
    text: Bytes, offsets: Offsets, lines: Offsets, dialect: Dialect
) -> tuple[int, int] | None:
    """The first and last line of the first row whose lines each look like a whole row.

    `offsets` and `lines` say where each row starts, and then where the last one ends.
    """
    mark = re.escape(dialect.separator)
    whole_field = re.compile(f'(?<![^{mark}]) *"(?:[^"]|"")*" *(?![^{mark}])')
    for row in np.flatnonzero(np.diff(lines) > 1).tolist():
        span = text[offsets[row] : offsets[row + 1]].tobytes()
        if b'"' not in span:
            continue
        parts = span.decode().replace("\r", "").split("\n")[:-1]
        parts = parts[: _lines_in_row(parts, dialect.separator)]
        widths = (whole_field.sub("", part).count(dialect.separator) + 1 for part in parts if part)
        if len(parts) > 1 and all(width == len(dialect.names) for width in widths):
            return int(lines[row]), int(lines[row]) + len(parts) - 1
    return None


def _lines_in_row(lines: list[str], separator: str) -> int:
    """Empty rows or a repeated header may follow it."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        next(reader)
    except csv.Error:  # a field too long for this module
        return len(lines)
    return reader.line_num
