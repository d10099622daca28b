"""Simulated tables of the kinds that teams have, and the same events as Vowpal Wabbit's text."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

ARMS = 10
_ROWS = 1 << 14  # at a time
_CATEGORIES = {"device": 3, "browser": 5, "country": 12, "source": 6, "plan": 4}
_NUMBERS = ("age", "visits", "basket", "tenure", "score")


def write(kind: str, format: str, events: int, path: Path) -> None:
    """`kind` is "mixed", or a number of dense features. A shorter log starts a longer one."""
    tables = _tables(kind, events)
    if format == "parquet":
        schema = next(_tables(kind, 1)).schema
        register_io_source(lambda *_: tables, schema=schema).sink_parquet(path)
        return
    with path.open("wb") as file:
        for place, table in enumerate(tables):
            if format == "csv":
                table.write_csv(file, include_header=place == 0)
            else:
                file.write("".join(_paragraphs(table)).encode())


def _tables(kind: str, events: int) -> Iterator[pl.DataFrame]:
    """Arms are drawn evenly, and a click's log-odds are linear in the features."""
    random, tastes = np.random.default_rng(0), None
    for first in range(0, events, _ROWS):
        columns, x = _mixed(random) if kind == "mixed" else _dense(random, int(kind))
        if tastes is None:
            tastes = random.normal(0, 0.7 / np.sqrt((x * x).sum(axis=1).mean()), (ARMS, x.shape[1]))
        shown = random.integers(ARMS, size=_ROWS)
        chance = 1 / (1 + np.exp(3 - (x * tastes[shown]).sum(axis=1)))
        outcome = {
            "arm": pl.Series([f"arm{arm}" for arm in range(ARMS)]).gather(shown),
            "click": (random.random(_ROWS) < chance).astype(np.int64),
        }
        yield pl.DataFrame(columns | outcome).head(events - first)


def _mixed(random):
    columns = {name: random.normal(size=_ROWS).round(3) for name in _NUMBERS}
    x = [np.column_stack(list(columns.values()))]
    for name, count in _CATEGORIES.items():
        codes = random.integers(count, size=_ROWS)
        columns[name] = pl.Series([f"{name}{code}" for code in range(count)]).gather(codes)
        x.append(np.eye(count)[codes])
    return columns, np.hstack(x)


def _dense(random, width):
    """Of about unit length, as embeddings are."""
    x = (random.normal(size=(_ROWS, width)) / np.sqrt(width)).astype(np.float32)
    return {f"x{place}": x[:, place] for place in range(width)}, x


def _paragraphs(table: pl.DataFrame) -> Iterator[str]:
    words = [
        pl.format(f"{name}={{}}", name) if dtype == pl.String else pl.format(f"{name}:{{}}", name)
        for name, dtype in table.drop("arm", "click").schema.items()
    ]
    actions = [f"|a arm{arm}\n" for arm in range(ARMS)]
    for shared, arm, click in table.select(
        pl.concat_str(words, separator=" "), "arm", "click"
    ).rows():
        before, after = "".join(actions[: int(arm[3:])]), "".join(actions[int(arm[3:]) :])
        yield f"shared |u {shared}\n{before}0:{-click}:{1 / ARMS} {after}\n"
