"""A CSV or TSV file as a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bandits.arrays import Bytes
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
from replay.logs.tables.dialect import clean, sniff
from replay.logs.tables.rows import Rows, row_of, take
from replay.logs.tables.scanned import captured_columns
from replay.logs.tables.table import Table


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
        self._decimal = dialect.decimal(options.decimal)

    def sample(self, count: int) -> list[dict[str, Any]]:
        return [dict(zip(self.names, row, strict=False)) for row in self._dialect.sample[:count]]

    def rows(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator[Rows]:
        features = [types.spelling(name, self.names) for name in self.names]
        layout = self._layout(columns, [types.settled and types.is_text(f) for f in features])
        line, rest = 1, b""
        for block, last in self._blocks(reading):
            text = padded(rest + block.tobytes()) if rest else block
            at = 0
            while line < self._dialect.first_line and at < len(text):
                at, line = at + line_length(text[at:]), line + 1
            while at < len(text):
                tokens = Tokens.with_room(len(text) - at)
                out = Scanned.with_room(len(text) - at, len(columns.captured))
                count, end, line = delimited.scan(text, at, line, last, layout, tokens, out)
                if end == at:
                    break
                at = end
                if count:
                    run = _Run(features, types, self._decimal, tokens)
                    yield run.rows(out, count, columns, self.source)
            rest = text[at:].tobytes()

    def _blocks(self, reading: Reading) -> Iterator[tuple[Bytes, bool]]:
        yield from ((block, False) for block in reading.blocks(self.source))
        yield padded(b""), True

    def _layout(self, columns: Columns, is_text: list[bool]) -> delimited.Layout:
        context, captured = set(columns.context), columns.captured
        uses = np.where(is_text, delimited.AS_TEXT, delimited.AS_NUMBER)
        uses[[name not in context for name in self.names]] = delimited.UNUSED
        captures = np.array([captured.index(n) if n in captured else -1 for n in self.names])
        slow = np.append((captures >= 0) | (uses == delimited.AS_TEXT), [True] * 3)
        # Where semicolons leave the mark open, Python looks at each number that has one.
        point = self._decimal or ("" if self._dialect.separator == ";" else ".")
        return delimited.Layout(
            separator=ord(self._dialect.separator),
            point=ord(point) if point else -1,
            header=padded(self._dialect.header.encode()),
            least_fields=max(place for place, name in enumerate(self.names, 1) if name),
            context=uses.astype(np.int32),
            captures=captures.astype(np.int32),
            quick=np.convolve(slow, np.ones(4), "valid") == 0,
            numeric=np.array(
                [name in captured and columns.is_numeric(name) for name in self.names]
            ),
        )


class _Run:
    """The meaning of the tokens of one scan."""

    def __init__(
        self, features: list[str], types: ColumnTypes, decimal: str | None, tokens: Tokens
    ) -> None:
        self._features = features
        self._types = types
        self._decimal = decimal
        self._tokens = tokens

    def rows(self, out: Scanned, count: int, columns: Columns, source: Source) -> Rows:
        rows = Rows(
            out.lines[:count],
            captured_columns(out, count, columns.captured, self._text),
            out.cells(count),
            int(self._tokens.used[0]),
            self._meaning,
            self._decimal,
            survey=lambda rows: self._survey(rows, source),
        )
        rows.blame(np.flatnonzero(out.faults[:count]), lambda row: self._cause(out.faults[row]))
        return rows

    def _cause(self, fault: int) -> str:
        if fault == delimited.UNCLOSED:
            return "a quote is opened and never closed"
        return f"expected {len(self._features)} fields, as in the header, found {fault}"

    def _text(self, token: int) -> str:
        text = self._tokens.text(token).decode()
        was_quoted = self._tokens.owners[token] % 2
        return clean(text.replace('""', '"').replace("\r\n", "\n") if was_quoted else text)

    def _meaning(self, token: int) -> Features:
        if token < len(self._features):
            return {self._features[token]: 1.0}
        column = self._features[self._tokens.owners[token] // 2]
        return cell_features(column, self._text(token), self._types.is_text(column), self._decimal)

    def _survey(self, rows: Rows, source: Source) -> None:
        """Look for text in each column, among the rows that are sound."""
        width, sound = len(self._features), rows.sound()
        cells = take(rows.cells, sound)
        uses = np.bincount(cells.features, minlength=rows.token_count)
        owners = self._tokens.owners[width : rows.token_count] // 2
        texts = np.bincount(owners, uses[width:], width)
        for place in np.flatnonzero(uses[:width] + texts).tolist():
            column = self._features[place]
            self._types.count(column, int(uses[place]), int(texts[place]))
            if not texts[place] or self._types.is_text(column):
                continue
            for token in (width + np.flatnonzero((owners == place) & (uses[width:] > 0))).tolist():
                if is_category(text := self._text(token), self._decimal):
                    row = row_of(cells, int(np.argmax(cells.features == token)))
                    self._types.found_text(column, source.place(rows.lines[sound][row]), text)
                    break
