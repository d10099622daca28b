"""The same simulated R6B-shaped events, written in every format."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from replay.logs.conversion import convert
from replay.simulate import World

ARMS = 40


def write(format: str, events: int, path: Path) -> None:
    world = World("r6b", events, arms=ARMS)
    if format == "r6b":
        world.write(path)
    elif format == "converted":
        convert(world.batches(), path)
    elif format == "parquet":
        frames = register_io_source(lambda *_: _tables(world), schema=next(_tables(world)).schema)
        frames.sink_parquet(path)
    else:
        with path.open("wb") as file:
            for place, table in enumerate(_tables(world)):
                if format == "csv":
                    table = table.with_columns(pl.col("pool").list.join("|"))
                    table.write_csv(file, include_header=place == 0)
                elif format == "jsonl":
                    table.write_ndjson(file)
                else:
                    file.write("".join(_LINES[format](table)).encode())


def _tables(world: World) -> Iterator[pl.DataFrame]:
    """A column for each of the 135 features, named as in R6, and one for the pool."""
    for stretch in world.stretches():
        users = stretch.users[:, -135:].astype(np.int64)
        yield pl.DataFrame(users, [str(index) for index in range(2, 137)]).with_columns(
            arm=pl.Series(stretch.ids).gather(stretch.shown),
            click=stretch.clicks.astype(np.int64),
            pool=pl.lit(stretch.ids),
        )


def _events(table: pl.DataFrame) -> Iterator[tuple[list[str], int, int]]:
    """Each event's features, the place of its arm, and its click."""
    names, pool = np.array(table.columns[:135]), table["pool"][0].to_list()
    users = table[:, :135].to_numpy() > 0
    for user, arm, click in zip(users, table["arm"], table["click"], strict=True):
        yield names[user].tolist(), pool.index(arm), click


def _single_lines(table: pl.DataFrame) -> Iterator[str]:
    for features, place, click in _events(table):
        yield f"{place + 1}:{-click}:{1 / ARMS} | {' '.join(features)}\n"


def _multi_lines(table: pl.DataFrame) -> Iterator[str]:
    actions = [f"|a {id}\n" for id in table["pool"][0]]
    for features, place, click in _events(table):
        before, after = "".join(actions[:place]), "".join(actions[place:])
        yield f"shared |u {' '.join(features)}\n{before}0:{-click}:{1 / ARMS} {after}\n"


def _decisions(table: pl.DataFrame) -> Iterator[str]:
    actions = json.dumps([{"_tag": id, "a": {"id": id}} for id in table["pool"][0]])
    probabilities = json.dumps([1 / ARMS] * ARMS)
    ranked = [[first + 1, *(n + 1 for n in range(ARMS) if n != first)] for first in range(ARMS)]
    rankings = list(map(json.dumps, ranked))
    for features, place, click in _events(table):
        user = ",".join(f'"{feature}":1' for feature in features)
        yield (
            f'{{"_label_cost":{-click},"_label_probability":{1 / ARMS},'
            f'"_label_Action":{place + 1},"_labelIndex":{place},"a":{rankings[place]},'
            f'"c":{{"u":{{{user}}},"_multi":{actions}}},"p":{probabilities}}}\n'
        )


_LINES = {"vw": _single_lines, "vw-adf": _multi_lines, "dsjson": _decisions}
