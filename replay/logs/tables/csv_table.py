"""A CSV or TSV file as a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bandits.arrays import Bytes, Offsets
from bandits.errors import InputError
from replay.logs.builder import Features
from replay.logs.limits import MAX_FEATURES
from replay.logs.options import ReadOptions
from replay.logs.reading import Reading, quoted
from replay.logs.scan import delimited
from replay.logs.scan.tokens import Scanned, Tokens
from replay.logs.source import Source, line_length, padded
from replay.logs.tables.column_types import ColumnTypes, cell_features, is_category
from replay.logs.tables.columns import Columns
from replay.logs.tables.decimals import Decimals, find_decimals
from replay.logs.tables.dialect import clean, sniff
from replay.logs.tables.quotes import swallowed_rows
from replay.logs.tables.rows import Rows, row_of, take
from replay.logs.tables.scanned import captured_columns
from replay.logs.tables.table import Table
from replay.logs.tables.values import decimal_marks


class CsvTable(Table):
    typed = False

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
        self._stated_decimal = options.decimal

    def sample(self, count: int) -> list[dict[str, Any]]:
        return [dict(zip(self.names, row, strict=False)) for row in self._dialect.sample[:count]]

    def rows(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Rows]:
        features = [types.spelling(name, self.names) for name in self.names]
        decimals = find_decimals(self._dialect, columns, self._stated_decimal)
        if decimals.assumed:
            reading.warn(
                f"{self.source.name}: the point in {quoted(decimals.assumed)} is taken as a "
                "decimal mark. If it separates thousands, pass --decimal , (or else --decimal .).",
                "decimal mark",
            )
        is_text = [types.settled and types.is_text(feature) for feature in features]
        layout = self._layout(columns, is_text, decimals.plain, types.settled)
        line, rest, run = 1, b"", None
        for block, last in self._blocks(reading):
            text = padded(rest + block.tobytes()) if rest else block
            at = 0
            while line < self._dialect.first_line and at < len(text):
                at, line = at + line_length(text[at:]), line + 1
            while at < len(text):
                if run is None or not run.tokens.can_take(len(text) - at):
                    run = _Run(features, types, decimals, Tokens.with_room(len(text) - at))
                out = Scanned.with_room(len(text) - at, len(columns.captured))
                count, end, line = delimited.scan(text, at, line, last, layout, run.tokens, out)
                if end == at:
                    break
                at = end
                if count:
                    offsets = np.append(out.offsets[:count], end)
                    self._check_quotes(text, offsets, np.append(out.lines[:count], line), reading)
                    rows = run.rows(out, count, columns, self.source)
                    if decimals.outcomes is None and decimals.plain == ".":
                        self._check_commas(rows, columns, reading)
                    yield rows
            rest = text[at:].tobytes()

    def _check_quotes(
        self, text: Bytes, offsets: Offsets, lines: Offsets, reading: Reading
    ) -> None:
        if found := swallowed_rows(text, offsets, lines, self._dialect):
            first, last = found
            reading.warn(
                f"{self.source.place(first)}: a quoted field runs on to line {last}, so these "
                "lines are read as one event, though each looks like a row. If the quotes are "
                "stray, remove them. There may be more such lines.",
                "stray quotes",
            )

    def _check_commas(self, rows: Rows, columns: Columns, reading: Reading) -> None:
        """A decimal comma after the first rows casts doubt on each point that was read."""
        for name in filter(columns.is_numeric, columns.captured):
            places, commas = rows.decode(
                name, lambda cell: "," in decimal_marks([cell or ""]), False
            )
            if len(lines := rows.lines[np.array(commas)[places] & rows.sound()]):
                reading.warn(
                    f"{self.source.place(lines[0])}: the column {quoted(name)} has a decimal "
                    "comma, but a number such as 1.125 is read with a decimal point. If points "
                    "separate thousands, pass --decimal ,",
                    "decimal mark",
                )

    def _blocks(self, reading: Reading) -> Iterator[tuple[Bytes, bool]]:
        yield from ((block, False) for block in reading.blocks(self.source))
        yield padded(b""), True

    def _layout(
        self, columns: Columns, is_text: list[bool], point: str | None, settled: bool
    ) -> delimited.Layout:
        context, captured = set(columns.context), columns.captured
        uses = np.where(is_text, delimited.AS_TEXT, delimited.AS_NUMBER)
        uses[[name not in context for name in self.names]] = delimited.UNUSED
        captures = np.array([captured.index(n) if n in captured else -1 for n in self.names])
        slow = np.flatnonzero(np.append((captures >= 0) | (uses == delimited.AS_TEXT), True))
        places = np.arange(len(self.names))
        return delimited.Layout(
            separator=ord(self._dialect.separator),
            point=ord(point) if point else -1,  # Python then reads each number with a mark
            header=padded(self._dialect.header.encode()),
            least_fields=max(place for place, name in enumerate(self.names, 1) if name),
            context=uses.astype(np.int32),
            captures=captures.astype(np.int32),
            quick=(slow[np.searchsorted(slow, places)] - places).astype(np.int32),
            booleans=settled,  # in the first pass, they do not speak for a column of numbers
            numeric=np.array(
                [name in captured and columns.is_numeric(name) for name in self.names]
            ),
        )


class _Run:
    """The meaning of the tokens of one scan."""

    def __init__(
        self, features: list[str], types: ColumnTypes, decimals: Decimals, tokens: Tokens
    ) -> None:
        self._features = features
        self._types = types
        self._decimals = decimals
        self.tokens = tokens

    def rows(self, out: Scanned, count: int, columns: Columns, source: Source) -> Rows:
        rows = Rows(
            out.lines[:count],
            captured_columns(out, count, columns.captured, self._text),
            out.cells(count),
            int(self.tokens.used[0]),
            self._meaning,
            self._decimals.outcomes,
            survey=lambda rows: self._survey(rows, source),
        )
        rows.blame(np.flatnonzero(out.faults[:count]), lambda row: self._cause(out.faults[row]))
        return rows

    def _cause(self, fault: int) -> str:
        if fault == delimited.UNCLOSED:
            return "a quote is opened and never closed"
        return f"expected {len(self._features)} fields, as in the header, found {fault}"

    def _text(self, token: int) -> str:
        text = self.tokens.text(token).decode()
        was_quoted = self.tokens.owners[token] % 2
        return clean(text.replace('""', '"').replace("\r\n", "\n") if was_quoted else text)

    def _meaning(self, token: int) -> Features:
        if token < len(self._features):
            return {self._features[token]: 1.0}
        column = self._features[self.tokens.owners[token] // 2]
        is_text = self._types.is_text(column)
        return cell_features(column, self._text(token), is_text, self._decimals.context)

    def _survey(self, rows: Rows, source: Source) -> None:
        """Look for text in each column, among the rows that are sound."""
        width, sound = len(self._features), rows.sound()
        cells = take(rows.cells, sound)
        uses = np.bincount(cells.features, minlength=rows.token_count)
        owners = self.tokens.owners[width : rows.token_count] // 2
        texts = np.bincount(owners, uses[width:], width)
        for place in np.flatnonzero(uses[:width] + texts).tolist():
            column = self._features[place]
            self._types.count(column, int(uses[place]), int(texts[place]))
            if not texts[place] or self._types.is_text(column):
                continue
            for token in (width + np.flatnonzero((owners == place) & (uses[width:] > 0))).tolist():
                if is_category(text := self._text(token), self._decimals.context):
                    row = row_of(cells, int(np.argmax(cells.features == token)))
                    self._types.found_text(column, source.place(rows.lines[sound][row]), text)
                    break
