"""Events as plain Python values, so that two ways of reading a log can be compared."""

import csv
import functools
import io
import json
import random
from typing import NamedTuple

import numpy as np
import polars as pl

from replay.logs import ReadOptions, open_log


class Event(NamedTuple):
    context: dict
    pool: dict  # each arm's features
    arm: str
    reward: float
    propensity: float | None = None
    weight: float = 1.0
    choices: dict = {}  # noqa: RUF012


def read(sources, **options):
    """The log's events, and the log."""
    log = open_log(sources, ReadOptions(**options))
    return [event for batch in log.batches() for event in plain_events(batch)], log


def events_in(sources, **options):
    return read(sources, **options)[0]


def plain_events(batch):
    check_types(batch)

    @functools.cache
    def pool(number):
        items = batch.pool_items[batch.pool_starts[number] : batch.pool_starts[number + 1]]
        offered = {batch.item_ids[i]: _named(batch, batch.item_features, i) for i in items}
        assert len(offered) == len(items)
        return set(items), offered

    for row in range(len(batch)):
        items, offered = pool(batch.pools[row])
        assert batch.shown[row] in items
        yield Event(
            _named(batch, batch.contexts, row),
            offered,
            batch.item_ids[batch.shown[row]],
            batch.rewards[row],
            None if batch.propensities is None else batch.propensities[row],
            1.0 if batch.weights is None else batch.weights[row],
            {
                name: batch.item_ids[chosen[row]] if chosen[row] >= 0 else None
                for name, chosen in batch.choices.items()
            },
        )


def check_types(batch):
    """Any other type would make the kernels compile again, or fail."""
    expected = [
        *((rows.starts, np.int64) for rows in (batch.contexts, batch.item_features)),
        *((rows.features, np.int32) for rows in (batch.contexts, batch.item_features)),
        *((rows.values, np.float64) for rows in (batch.contexts, batch.item_features)),
        (batch.pool_starts, np.int64),
        *((each, np.int32) for each in (batch.pool_items, batch.pools, batch.shown)),
        *((each, np.int32) for each in batch.choices.values()),
        *((each, np.float64) for each in (batch.rewards, batch.propensities, batch.weights)),
    ]
    for array, type in expected:
        if array is not None:
            assert array.dtype == type
            assert array.flags.c_contiguous and array.flags.writeable and array.flags.aligned


def _named(batch, rows, row):
    entries = slice(rows.starts[row], rows.starts[row + 1])
    names = [batch.feature_names[feature] for feature in rows.features[entries]]
    assert len(set(names)) == len(names)
    return {name: value for name, value in zip(names, rows.values[entries], strict=True) if value}


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def as_jsonl(records, **options):
    return "".join(json.dumps(record, **options) + "\n" for record in records)


def as_csv(records, **options):
    text = io.StringIO()
    writer = csv.writer(text, **{"lineterminator": "\n", **options})
    writer.writerow(records[0])
    for record in records:
        writer.writerow(
            json.dumps(v) if isinstance(v, (list, dict)) else v for v in record.values()
        )
    return text.getvalue()


def write_table(path, records):
    if path.suffix == ".parquet":
        pl.DataFrame(records, infer_schema_length=None).write_parquet(path)
        return path
    if path.suffix == ".jsonl":
        return write(path, as_jsonl(records))
    return write(path, as_csv(records, delimiter="\t" if path.suffix == ".tsv" else ","))


SHOP_CONTEXT = ("device", "visits", "spend", "member", "tags")


def shop(count=200, seed=0):
    """Records with every kind of column."""
    draw = random.Random(seed)
    records = []
    for row in range(count):
        pool = draw.sample(["007", "7", "red, dark", 'say "hi"', "é"], draw.randint(2, 5))
        records.append(
            {
                "device": draw.choice(["phone", "tablet", "two\nlines", "NA", None]),
                "visits": draw.choice([0, 1, 7, 12, -3, None]),
                "spend": 0.0 if row < count // 2 else draw.random() * 10 ** draw.randint(-8, 8),
                "member": draw.random() < 0.5,
                "tags": draw.sample(["a", "b", "c"], draw.randint(0, 3)),
                "offered": pool,
                "arm": draw.choice(pool),
                "propensity": 1 / len(pool),
                "reward": draw.choice([0.0, 0.0, 1.0, 29.99, -2.5]),
                "candidate": draw.choice([*pool, "elsewhere", None]),
            }
        )
    return records
