"""The results as a flat table, whose columns and types do not depend on what was found."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

# Each column's type, and the way to its value in a result's JSON.
_COLUMNS: dict[str, tuple[type[pl.DataType], tuple[str | int, ...]]] = {
    "policy": (pl.String, ("policy",)),
    "ctr": (pl.Float64, ("ctr",)),
    "ci95_low": (pl.Float64, ("ci95", 0)),
    "ci95_high": (pl.Float64, ("ci95", 1)),
    "lift": (pl.Float64, ("lift",)),
    "versus_log": (pl.Float64, ("versus_log", "difference")),
    "versus_log_significant": (pl.Boolean, ("versus_log", "significant")),
    "matched": (pl.Int64, ("matched",)),
    "clicks": (pl.Float64, ("clicks",)),
    "ess": (pl.Float64, ("ess",)),
    "lessons": (pl.Int64, ("lessons",)),
    "estimator": (pl.String, ("estimator",)),
    "seeds_mean": (pl.Float64, ("seeds", "mean")),
    "seeds_sd": (pl.Float64, ("seeds", "sd")),
    "bootstrap_ctr": (pl.Float64, ("bootstrap", "ctr")),
    "bootstrap_sd": (pl.Float64, ("bootstrap", "sd")),
    "seconds": (pl.Float64, ("seconds",)),
}


def as_frame(rows: Sequence[Mapping[str, Any]], is_sweep: bool, chosen: str | None) -> pl.DataFrame:
    frame = pl.DataFrame(
        pl.Series(name, [_follow(row, path) for row in rows], dtype)
        for name, (dtype, path) in _COLUMNS.items()
    )
    if not is_sweep:
        return frame
    frame = frame.with_columns(
        first_ctr=pl.Series([row["first_ctr"] for row in rows], dtype=pl.Float64),
        chosen=pl.Series([row["policy"] == chosen for row in rows]),
        error=pl.Series([row.get("error") for row in rows], dtype=pl.String),
    )
    for key in dict.fromkeys(key for row in rows for key in row["settings"]):
        name = f"setting_{key}" if key in frame.columns else key
        values = pl.Series(name, [row["settings"].get(key) for row in rows], pl.String)
        numbers = values.cast(pl.Float64, strict=False)
        # An arm's id is text, however it looks: 007 is not 7.
        is_numeric = key != "arm" and numbers.null_count() == values.null_count()
        frame = frame.with_columns(numbers if is_numeric else values)
    return frame


def _follow(value: Any, path: Sequence[str | int]) -> Any:
    for step in path:
        if value is not None:
            value = value[step] if isinstance(step, int) else value.get(step)
    return value
