"""The tokenizers' short cuts for wide logs read what Python's own parsers read."""

import csv
import json
import random

import pytest

from bandits.features import flatten
from tests.replay.logs.helpers import as_csv, as_jsonl, events_in, write

FLAGS = [(0, 1), (0.0, 1.0), (False, True), (0, 1, 7, None), (0, 1.05, 10, 1e-7)]
NESTED = [([0, 1, 1], [1.0, 0.0], [0, 2.5, 1]), (["x", "y"], ["y"], []), ({"a": 1, "b": 0}, {})]


def wide(seed, kinds):
    """Contexts whose columns each keep to one kind of value, and the records that hold them."""
    draw = random.Random(seed)
    names = [f"f{'_' * draw.choice([0, 0, 30, 70])}{place}" for place in range(draw.randint(1, 14))]
    columns = {name: draw.choice(kinds) for name in names}
    contexts = [{name: draw.choice(kind) for name, kind in columns.items()} for _ in range(60)]
    return contexts, [{**each, "arm": draw.choice("ab"), "reward": 1} for each in contexts]


@pytest.mark.parametrize("seed", range(8))
def test_csv_of_flags(tmp_path, any_blocks, seed):
    contexts, records = wide(seed, FLAGS)
    text = as_csv(records, quoting=csv.QUOTE_ALL if seed % 2 else csv.QUOTE_MINIMAL)
    events = events_in(write(tmp_path / "log.csv", text), context=["f*"])
    assert [event.context for event in events] == list(map(flatten, contexts))


@pytest.mark.parametrize("seed", range(8))
def test_json_lines_whose_keys_change_places(tmp_path, any_blocks, seed):
    contexts, records = wide(seed, FLAGS + NESTED)
    for row in range(5, len(records), 7):
        records[row] = dict(reversed(records[row].items()))
    text = as_jsonl(records, separators=(", ", ": ") if seed % 2 else (",", ":"))
    events = events_in(write(tmp_path / "log.jsonl", text), context=["f*"])
    assert [event.context for event in events] == list(map(flatten, contexts))


def test_a_pool_that_starts_as_the_last_one_did(tmp_path):
    pools = ["a|b", "a|b", "a|bc", "a|b", ["a", "b"], ["a", "b", "c"], ["a", "b"]]
    text = "".join(json.dumps({"arm": "a", "reward": 0, "pool": pool}) + "\n" for pool in pools)
    events = events_in(write(tmp_path / "log.jsonl", text), pool="pool")
    assert [list(event.pool) for event in events] == [
        pool.split("|") if isinstance(pool, str) else pool for pool in pools
    ]
