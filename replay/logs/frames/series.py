"""Columns to and from codes and offsets, with no loop over their rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bandits.arrays import Indices, Offsets
from bandits.jit import bare_kernel
from replay.logs.values import as_text, whole

ISO_TIME = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d|$)"
_SPELLED_OUT = r"^(-?\d+)\.0$|^(\d{4}-\d\d-\d\d)[T ]00:00:00(?:\.0+)?$"
_GAPS = ("", "NA", "N/A", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "None", "\\N")


def is_number(dtype: Any) -> bool:
    return bool(dtype.is_numeric() or dtype == pl.Boolean)


def own_categories() -> pl.Categorical:
    """A type whose texts go with its columns, so that memory stays flat when ids never repeat."""
    return pl.Categorical(pl.Categories.random())


def texts(values: Sequence[str | None], dtype: Any = None) -> pl.Series:
    dtype = own_categories() if dtype is None else dtype
    try:
        return pl.Series(values, dtype=pl.String).cast(dtype)
    except UnicodeError:
        return texts([value and whole(value) for value in values], dtype)


def objects(values: Sequence[Any]) -> pl.Series:
    """Python values as they are. Polars would fit them to one type, and lose what does not fit."""
    return pl.Series(list(values), dtype=pl.Object)


def distinct(cells: pl.Series) -> tuple[Indices, list[Any]]:
    """The code of each row's value, and the values as Python has them."""
    if cells.dtype.is_temporal() and cells.dtype != pl.Duration:
        cells = cells.cast(pl.String)
    codes, rows = renumbered(_keys(cells))
    return codes, cells[rows].to_list()


def renumbered(keys: NDArray[Any]) -> tuple[Indices, Offsets]:
    """Codes with no gaps for small whole numbers, and the row where each first comes."""
    codes, rows = keys.astype(np.int32), np.empty(len(keys), np.int64)
    return codes, rows[: _renumber(codes, np.full(codes.max(initial=0) + 1, -1, np.int32), rows)]


@bare_kernel
def _renumber(codes: Indices, known: Indices, rows: Offsets) -> int:
    count = 0
    for row in range(len(codes)):
        key = np.uint32(codes[row])
        if known[key] < 0:
            known[key], rows[count] = count, row
            count += 1
        codes[row] = known[key]
    return count


def _keys(cells: pl.Series) -> NDArray[Any]:
    """Small numbers that are equal where the values are."""
    if cells.dtype == pl.Object:
        cells = pl.Series(np.fromiter(map(id, cells.to_list()), np.int64, len(cells)))
    elif cells.dtype == pl.String:
        cells = cells.cast(own_categories())
    if isinstance(cells.dtype, (pl.Categorical, pl.Enum)):
        keys = cells.to_physical()
        return ((keys.cast(pl.Int32) + 1).fill_null(0) if keys.has_nulls() else keys).to_numpy()
    if isinstance(cells.dtype, (pl.Int32, pl.Int64)) and not cells.has_nulls():
        numbers = cells.to_numpy()
        if numbers.min(initial=0) >= 0 and numbers.max(initial=0) < 8 * len(numbers):
            return numbers
    numbered = cells.to_frame("value").with_row_index("row")
    return numbered.select(pl.col("row").first().over("value")).to_series().to_numpy()


def ids_of(cells: pl.Series, also_ids: Sequence[str] = ()) -> pl.Series:
    """Each cell as an id, which is the same whatever its type: 7, 7.0 and "7.0" are all "7".

    So are a date and its midnight. A gap, such as NULL, is no id.
    """
    if cells.dtype.is_integer():
        return cells.cast(pl.String)
    if not (cells.dtype.is_temporal() or isinstance(cells.dtype, (pl.String, pl.Categorical))):
        codes, values = distinct(cells)
        cells = texts([None if v != v else as_text(v) for v in values], pl.String)[codes]
    ids = cells.cast(pl.String)
    if ids.str.contains(_SPELLED_OUT).any():
        ids = ids.str.replace(_SPELLED_OUT, "${1}${2}")
    return ids.set(ids.is_in([gap for gap in _GAPS if gap not in also_ids]).fill_null(False), None)


def as_times(cells: pl.Series) -> pl.Series:
    """ISO 8601, in UTC where it names a zone. Any other text gives null."""
    cells = cells.cast(pl.String).str.strip_suffix(" UTC")  # as BigQuery writes it
    cells = cells.set(~cells.str.contains(ISO_TIME).fill_null(True), None)
    try:
        times = cells.str.to_datetime(time_unit="us", time_zone="UTC", strict=False)
    except pl.exceptions.ComputeError:  # It found no format.
        return pl.repeat(None, len(cells), dtype=pl.Datetime("us"), eager=True)
    return times.dt.replace_time_zone(None)


def starts_of(sizes: NDArray[Any]) -> Offsets:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def unlisted(lists: pl.Series) -> tuple[Offsets, pl.Series]:
    """Where each row's list starts, and all their entries. A missing list is an empty one."""
    if isinstance(lists.dtype, pl.Array):
        lists = lists.arr.to_list()
    sizes = lists.list.len().fill_null(0).to_numpy()
    return starts_of(sizes), lists.explode(empty_as_null=False, keep_nulls=False)


def listed(starts: Offsets, entries: pl.Series) -> pl.Series:
    """The reverse of `unlisted`."""
    sizes = np.diff(starts)
    rows = pl.Series(np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes)).set_sorted()
    frame = pl.DataFrame({"row": rows, "entry": entries})
    lists = frame.group_by("row", maintain_order=True).agg("entry")["entry"]
    if len(lists) == len(sizes):
        return lists
    lists = pl.concat([pl.Series([[]], dtype=lists.dtype), lists])
    return lists[np.where(sizes > 0, np.cumsum(sizes > 0), 0)]
