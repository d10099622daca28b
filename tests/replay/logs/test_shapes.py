"""Tables that are not one tidy row per event, and the columns that options name."""

from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from bandits.errors import InputError
from replay import scan
from replay.logs import ReadOptions, open_log
from replay.logs.conversion import convert
from replay.logs.unread import Unread
from replay.slices import cut
from tests.replay.logs.helpers import events_in, read, write, write_table


@pytest.fixture(params=["csv", "jsonl", "parquet"])
def table(request, tmp_path):
    return lambda records, name="log": write_table(tmp_path / f"{name}.{request.param}", records)


def batch_of(source, **options):
    [events] = open_log(source, ReadOptions(**options)).batches()
    return events


def test_time_user_weight_and_cost_outlive_a_scan_and_a_conversion(table, tmp_path):
    rows = [
        ("2026-03-02T09:00:00", 7, 2.5),
        ("2026-03-03T09:00:00", None, 0.5),
        ("2026-03-01T00:00:00", 7, 1.0),
        ("2026-03-04T00:00:00", None, 1.0),
    ]
    path = table(
        [{"arm": "a", "spent": 3, "at": at, "who": who, "weight": w, "x": 1} for at, who, w in rows]
    )
    options = {"cost": "spent", "time": "at", "user": "who", "weight": "weight", "context": "*"}
    convert(path, converted := tmp_path / "converted", ReadOptions(**options))
    for source, given in [
        (path, options),
        (scan(path, **options), {}),
        (converted, {}),
        (converted, options),
    ]:
        events = batch_of(source, **given)
        assert open_log(source, ReadOptions(**given)).is_cost
        assert (events.feature_names, list(events.rewards)) == (["x"], [-3] * 4)
        assert list(events.weights) == [2.5, 0.5, 1, 1]
        seconds = [datetime.fromisoformat(row[0]).replace(tzinfo=UTC).timestamp() for row in rows]
        assert list(events.times) == seconds
        assert events.users[0] == events.users[2] and len(set(events.users)) == 3


def test_a_user_is_the_same_whatever_the_type():
    columns = [[7, 8], [7.0, 8.0], ["7", "8.0"], pl.Series(["7", "8"]).cast(pl.Decimal(5, 2))]
    frames = (pl.DataFrame({"arm": "a", "click": 1, "who": each}) for each in columns)
    assert len({tuple(batch_of(frame, user="who").users) for frame in frames}) == 1


def test_a_gap_is_no_user(tmp_path):
    path = write(tmp_path / "log", "user,arm,click\nNULL,a,1\nNULL,a,1\n,a,1\n7.0,a,1\n7,a,1\n")
    users = batch_of(path, user="user").users
    assert users[3] == users[4] and len(set(users)) == 4


def test_a_time_that_is_none_is_named(table):
    path = table([{"arm": "a", "click": 1, "at": at} for at in ("2026-03-02", "03/02/2026")])
    with pytest.raises(InputError, match=r'expected a time .* found "03/02/2026"'):
        events_in(path, time="at")


def test_blank_rewards(table):
    path = table([{"arm": "a", "reward": 9.5 if n % 4 == 0 else None} for n in range(20)])
    assert [event.reward for event in events_in(path, default_reward=0)] == [9.5, 0, 0, 0] * 5
    for options in ({}, {"skip_bad": True}):
        with pytest.raises(InputError, match="--default-reward 0"):
            events_in(path, **options)


def test_counts_are_split_into_clicks_and_the_rest(table):
    rows = [("a", 10, 3), ("b", 5, 0), ("c", 0, 0), ("b", 2, 2)]
    path = table([{"arm": arm, "n": n, "clicks": k, "day": n} for arm, n, k in rows])
    options = {"reward": "clicks", "trials": "n", "context": "day"}
    for events in (batch_of(path, **options), batch_of(scan(path, **options))):
        arms = [events.item_ids[item] for item in events.shown]
        rows = zip(arms, events.rewards, events.counts, events.contexts.values, strict=True)
        assert list(rows) == [("a", 1, 3, 10), ("a", 0, 7, 10), ("b", 0, 5, 5), ("b", 1, 2, 2)]


@pytest.mark.parametrize("rows", [[(10, 29.99)], [(10, 11)], [(1, 5), (10, 3)]])
def test_sums_of_amounts_are_refused(rows):
    frame = pl.DataFrame(rows, ["n", "reward"], orient="row").with_columns(arm=pl.lit("a"))
    with pytest.raises(InputError, match="does not say how much they varied"):
        events_in(frame, trials="n", skip_bad=True)
    single = pl.DataFrame({"arm": "a", "n": [1, 9], "reward": [29.99, 0]})
    assert list(batch_of(single, trials="n").rewards) == [29.99, 0]


def test_codes_are_categories(table):
    path = table([{"arm": "a", "click": 1, "shop": shop, "tags": [shop, 3]} for shop in (0, 12)])
    assert [event.context for event in events_in(path, categorical="shop,tags")] == [
        {"shop=0": 1, "tags=0": 1, "tags=3": 1},
        {"shop=12": 1, "tags=12": 1, "tags=3": 1},
    ]


def test_a_candidates_probabilities(table):
    chances = [{"a": 0.75, "b": 0.25}, {"a": 0.0, "b": 1.0}]
    records = [
        {"arm": arm, "click": 1, "all": each, "own": each[arm]}
        for arm, each in zip("ab", chances, strict=True)
    ]
    events = batch_of(table(records), chances=("all", "own"), context="*")
    assert list(events.chances["all"]) == list(events.chances["own"]) == [0.75, 1]
    assert list(events.spreads) == ["all"] and not events.feature_names
    assert list(cut(events, 1, 2).spreads["all"]) == [0, 1]
    with pytest.raises(InputError, match=r"probability in \[0, 1\]"):
        events_in(table([{"arm": "a", "click": 1, "own": 1.5}]), chances="own")


def test_unused_columns_come_along_for_the_checks(table):
    records = [
        {"arm": "a", "click": 1, "x": 1, "who": f"u{n}", "score": n or None} for n in range(3)
    ]
    [(_, others)] = open_log(table(records), ReadOptions(context="x")).with_others()
    others = others.read() if isinstance(others, Unread) else others
    assert others.rows() == [("u0", None), ("u1", 1), ("u2", 2)]
    assert others.schema["score"] == pl.Float64


@pytest.mark.parametrize("name", ["action_probability", "PScore"])
def test_a_well_known_name_is_the_propensity(table, name):
    assert events_in(table([{"arm": "a", "click": 1, name: 0.25}]))[0].propensity == 0.25


@pytest.mark.parametrize(
    ("arms", "skipped"),
    [("a b NA null", 2), ("A B NA", 1), ("a b Total", 1), ("EU NA", 0), ("a none", 0)],
)
def test_a_gap_is_no_arm(tmp_path, arms, skipped):
    text = "arm,click\n" + "".join(f"{arm},1\n" for arm in arms.split())
    events, log = read(write(tmp_path / "log", text))
    assert (log.skipped, len(events[0].pool)) == (skipped, len(arms.split()) - skipped)
    assert np.all([event.arm in event.pool for event in events])
