import numpy as np
import polars as pl
import pytest

from replay.learn.matrix import collect
from replay.logs import ReadOptions, open_log
from replay.slices import cut


def batches(frame, length):
    log = open_log(frame, ReadOptions(context=("x", "town")))
    return [
        cut(events, start, min(start + length, len(events)))
        for events in log.batches()
        for start in range(0, len(events), length)
    ]


def table(count, towns):
    random = np.random.default_rng(0)
    return pl.DataFrame(
        {
            "arm": random.choice(["c", "a", "b"], count),
            "reward": random.random(count),
            "x": np.arange(count) + 1.0,
            "town": [f"t{town}" for town in random.integers(towns, size=count)],
        }
    )


@pytest.mark.parametrize("towns", [3, 200])
def test_a_sample_holds_the_tables_own_values(towns):
    frame = table(3000, towns)
    layout, rows, events, _ = collect(batches(frame, 700), max_events=1000)
    assert (events, layout.dense) == (3000, towns == 3)
    assert 700 < len(rows) <= 1000
    assert abs(rows.order.mean() - 1500) < 100
    kept = frame[rows.order]
    context = rows.context if layout.dense else rows.context.toarray()
    assert [layout.arms[arm] for arm in rows.arms] == kept["arm"].to_list()
    assert rows.rewards.tolist() == kept["reward"].to_list()
    assert context[:, -1].tolist() == kept["x"].to_list()
    named = [layout.features[column] for column in context[:, :-1].argmax(axis=1)]
    assert named == [f"town={town}" for town in kept["town"]]
    assert np.bincount(rows.item_arms[rows.offers[1]]).tolist() == [len(rows)] * 3


def test_a_later_batch_gets_the_same_columns_and_folds():
    parts = batches(table(900, 3), 300)
    layout, rows, *_ = collect(parts)
    later = layout.rows(parts[2], 600)
    assert np.array_equal(later.context, rows.context[600:])
    assert np.array_equal(later.folds(5), rows.folds(5)[600:])


def test_memory_bounds_the_sample():
    sample = collect(batches(table(20_000, 3), 1000), memory_mb=0.5)
    assert 0.1 < sample.share < 0.3
