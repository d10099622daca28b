"""A sheet of an Excel or OpenDocument workbook, as the CSV that it would be saved as."""

import re
import zipfile
from collections.abc import Iterator
from typing import Any

import fastexcel
import polars as pl

from bandits.errors import InputError
from replay.logs.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES
from replay.logs.reading import quoted
from replay.logs.sources.source import Source
from replay.logs.sources.unpack import too_large

_NO_VALUE = re.compile(
    rb'<c r="(\w+)"(?:[^>]* t="e"|[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>|</c>))'
)


def sheet_of(source: Source, wanted: str | None) -> Source:
    notes = list(_examine(source))
    try:
        workbook = fastexcel.read_excel(source.unpacked_path.read_bytes())
        names = workbook.sheet_names
        sheets = ((name, _cells(workbook, name)) for name in _candidates(source, names, wanted))
        tables = ((name, cells) for name, cells in sheets if min(cells.shape) > 1)
        name, cells = next(tables, ("", None))
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0][:100]
        raise InputError(
            f"{source.name}: the workbook is damaged or encrypted ({cause}). Save it again, or "
            "save the sheet as CSV."
        ) from None
    if cells is None:
        raise InputError(f"{source.name}: no sheet holds a table with a header and a row.")
    sheet = source.holding(_as_csv(cells), label="excel", unit="row")
    sheet.encoding = None
    sheet.notes = notes
    if wanted is None and len(names) > 1:
        notes += [
            f"{source.name} has {len(names)} sheets, of which {quoted(name)} was read. "
            f"Name another with --sheet: {_listed(names)}."
        ]
    return sheet


def _candidates(source: Source, names: list[str], wanted: str | None) -> list[str]:
    found = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
    if not found:
        raise InputError(
            f"{source.name}: there is no sheet {quoted(wanted)}. The sheets are: {_listed(names)}."
        )
    return found


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:20]))


def _cells(workbook: fastexcel.ExcelReader, name: str) -> pl.DataFrame:
    def read(kind: Any) -> pl.DataFrame:
        return workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()

    # As text, a number is rounded to nine decimals, and as a number, "007" loses its zeros.
    def exact(text: pl.Series, number: pl.Series) -> pl.Series:
        is_rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        return number.cast(pl.String).zip_with(is_rounded, text).alias(text.name)

    return pl.DataFrame(list(map(exact, read("string"), read("float"))))


def _as_csv(cells: pl.DataFrame) -> Iterator[bytes]:
    for rows in cells.iter_slices(1 << 14):
        yield rows.write_csv(include_header=False).encode()


def _examine(source: Source) -> Iterator[str]:
    """Yields warnings. A sheet is held whole, with every empty cell up to its farthest one."""
    if not source.start.startswith(b"PK"):
        return
    with zipfile.ZipFile(source.unpacked_path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise too_large(source.name, MAX_WORKBOOK_BYTES)
        for name in archive.namelist():
            text = archive.read(name) if name.endswith(".xml") else b""
            if unknown := _NO_VALUE.search(text):
                yield (
                    f"{source.name} has cells, such as {unknown[1].decode()}, with an error or "
                    "a formula that was never worked out. They are read as empty."
                )
            letters = set(re.findall(rb'r="([A-Z]{2,3})\d', text))
            columns = max((_number_of(each) for each in letters), default=26)
            rows = max(
                map(int, re.findall(rb'r="[A-Z]*(\d{4,9})"', text) if letters else ()), default=1
            )
            if rows * columns > MAX_SHEET_CELLS:
                raise InputError(
                    f"{source.name}: a sheet spans more than the limit of {MAX_SHEET_CELLS:,} "
                    "cells. Clear the stray ones, or save it as CSV."
                )


def _number_of(column: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(column[::-1]))
