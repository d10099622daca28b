"""Polars and pandas frames as logs."""

import sys
from typing import TYPE_CHECKING, Any

from bandits.errors import InputError
from replay.logs.sources.file import File
from replay.logs.sources.source import Source

if TYPE_CHECKING:
    import polars as pl


class FrameSource(Source):
    is_parquet = False
    head = ""
    size = 1

    def __init__(self, frame: Any, name: str, label: str | None = None) -> None:
        super().__init__(File("", name))
        self.label = label
        self.frame = _from_pandas(frame) if _is(frame, "pandas", "DataFrame") else frame


def is_frame(value: object) -> bool:
    kinds = [("polars", "DataFrame"), ("polars", "LazyFrame"), ("pandas", "DataFrame")]
    return any(_is(value, *kind) for kind in kinds)


def _is(value: object, module: str, name: str) -> bool:
    """Whoever has a frame has imported its library, so there is no need to."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _from_pandas(frame: Any) -> "pl.DataFrame":
    """Unlike `polars.from_pandas`, this needs no PyArrow. To pandas, NaN is a missing value."""
    import numpy as np
    import polars as pl

    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for name, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
            columns.append(pl.Series(str(name), column.to_numpy(), nan_to_null=True))
            continue
        values = column.astype(object).where(column.notna(), None).tolist()
        values = [v.tolist() if isinstance(v, (np.ndarray, np.generic)) else v for v in values]
        columns.append(_series(str(name), values))
    if len({column.name for column in columns}) < len(columns):
        raise InputError("Two columns of the frame have the same name. Rename one.")
    return pl.DataFrame(columns)


def _series(name: str, values: list[Any]) -> "pl.Series":
    import polars as pl

    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {str} or kinds <= {bool} or kinds <= {int, float}:
        return pl.Series(name, values, strict=False)
    # Polars would fit lists, dicts and mixed values to one type, and lose what does not fit.
    return pl.Series(name, values, pl.Object)
