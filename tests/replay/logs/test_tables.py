"""Every kind of table gives the events that `flatten` and the records themselves describe."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

from bandits.errors import InputError
from bandits.features import flatten
from tests.replay.logs.helpers import SHOP_CONTEXT, Event, events_in, read, shop, write, write_table

KINDS = ["csv", "tsv", "jsonl", "parquet", "polars", "lazy", "pandas"]


@pytest.fixture(params=KINDS)
def table(request, tmp_path):
    def make(records, name="log"):
        if request.param == "pandas":
            return pd.DataFrame(records)
        if request.param in ("polars", "lazy"):
            frame = pl.DataFrame(records, infer_schema_length=None)
            return frame.lazy() if request.param == "lazy" else frame
        return write_table(tmp_path / f"{name}.{request.param}", records)

    return make


def expected(record):
    chosen = record["candidate"] if record["candidate"] in record["offered"] else None
    return Event(
        flatten({name: record[name] for name in SHOP_CONTEXT}),
        {arm: {} for arm in record["offered"]},
        record["arm"],
        record["reward"],
        record["propensity"],
        choices={"candidate": chosen},
    )


def test_every_kind_gives_the_same_events(table, any_blocks):
    records = shop(120)
    events, log = read(table(records), pool="offered", context=SHOP_CONTEXT, choices="candidate")
    assert events == list(map(expected, records))
    assert (log.skipped, log.warnings, log.progress) == (0, [], 1)


def test_the_pool_is_every_arm_of_every_file(table):
    first = table([{"action": "b", "click": 1}], "first")
    second = table([{"action": "a", "click": 0}, {"action": "c", "click": 0}], "second")
    events = events_in([first, second])
    assert [event.arm for event in events] == ["b", "a", "c"]
    assert all(list(event.pool) == ["a", "b", "c"] for event in events)
    assert events[0].propensity is None


def test_only_named_columns_are_context(table):
    events, log = read(table([{"arm": "a", "reward": 1, "spend": 9, "device": "pc"}]))
    assert events[0].context == {}
    assert "No context is used" in log.warnings[0] and "spend, device" in log.warnings[0]


def test_a_glob_never_takes_in_the_outcome(table):
    records = [{"arm": "a", "reward": 1, "propensity": 0.5, "x": 2, "guess": "a"}]
    for choices in [(), ("guess",)]:
        [event] = events_in(table(records), context="*", choices=choices)
        assert event.context == {"x": 2, "guess=a": 1}
    with pytest.raises(InputError, match='"reward" is the reward, so it cannot be context'):
        events_in(table(records), context="reward")


def test_a_missing_column_lists_the_others(table):
    log = table([{"variant": "a", "click": 1, "device": "pc"}])
    with pytest.raises(InputError, match=r"--arm\. The columns are: variant, click, device"):
        events_in(log)
    with pytest.raises(InputError, match=r'no column "devise".*Did you mean "device"'):
        events_in(log, arm="variant", context="devise")
    assert events_in(log, arm="Variant", context="DEVICE")[0].context == {"device=pc": 1}


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("propensity", 0.0, r"expected a propensity in \(0, 1\]"),
        ("propensity", 1.5, r"expected a propensity in \(0, 1\]"),
        ("propensity", None, "the propensity is empty"),
        ("reward", None, "the reward is empty"),
        ("reward", float("inf"), "expected a finite number"),
        ("reward", 1e200, "expected a finite number"),
        ("spend", float("-inf"), "expected a finite number"),
        ("arm", None, "the arm is empty"),
        ("offered", [], "expected a list of arms"),
        ("offered", ["7", "7"], 'the arm "7" is in the pool twice'),
    ],
)
def test_a_bad_row_is_named_or_counted(table, column, value, cause):
    records = [{**record, "device": "pc"} for record in shop(6)]
    records[3][column] = value
    log = table(records)
    options = {"pool": "offered", "context": SHOP_CONTEXT, "choices": "candidate"}
    place = "line 5" if str(log).endswith("sv") else "(line|row) 4"
    with pytest.raises(InputError, match=f"{place}: .*{cause}.*--skip-bad"):
        events_in(log, **options)
    events, log = read(log, skip_bad=True, **options)
    assert events == list(map(expected, records[:3] + records[4:]))
    assert log.skipped == 1 and "Skipped 1 bad" in log.warnings[0]


def test_a_bad_row_adds_no_arm_to_the_pool(table):
    log = table([{"arm": "a", "reward": 1}, {"arm": "Total", "reward": None}])
    assert [list(event.pool) for event in events_in(log, skip_bad=True)] == [["a"]]


def test_an_arm_outside_its_pool_is_skipped_on_every_pass(table):
    records = [{"arm": arm, "reward": 1, "pool": ["a", "b"]} for arm in "acbc"]
    events, log = read(table(records), pool="pool")
    assert [event.arm for event in events] == ["a", "b"]
    assert sum(map(len, log.batches())) == 2
    assert log.skipped == 2 and "not in the pool" in log.warnings[-1]


def test_numbers_as_ids(table):
    records = [{"arm": 7, "reward": True, "pool": [7, 8]}, {"arm": 8, "reward": False, "pool": [8]}]
    assert events_in(table(records), pool="pool") == [
        Event({}, {"7": {}, "8": {}}, "7", 1.0),
        Event({}, {"8": {}}, "8", 0.0),
    ]


def test_a_list_of_numbers_is_known_by_place(table):
    records = [{"arm": "a", "reward": 1, "v": v} for v in ([0.5, 0.0, 2.0], [], [3.0])]
    contexts = [event.context for event in events_in(table(records), context="v")]
    assert contexts == [{"v.0": 0.5, "v.2": 2}, {}, {"v.0": 3}]


def test_arm_features_come_from_a_second_table(table, tmp_path):
    items = write(tmp_path / "items.csv", "arm,price,colour\na,2.5,red\nb,0,blue\nunseen,1,red\n")
    records = [{"arm": arm, "reward": 1} for arm in "abc"]
    events, log = read(table(records), arm_features=items)
    assert events[0].pool == {
        "a": {"price": 2.5, "colour=red": 1},
        "b": {"colour=blue": 1},
        "c": {},
    }
    assert any('"c" has no row' in warning for warning in log.warnings)


@pytest.mark.parametrize("suffix", ["jsonl", "parquet"])
def test_nested_columns(tmp_path, suffix):
    record = {"shown": {"id": "a"}, "reward": 1, "user": {"age": 3, "os": "x"}, "context": {"n": 2}}
    log = write_table(tmp_path / f"log.{suffix}", [record])
    for context, features in [
        ("user", {"user.age": 3, "user.os=x": 1}),
        ("user.age", {"user.age": 3}),
        ("context", {"n": 2}),
        ("*", {"user.age": 3, "user.os=x": 1, "n": 2}),
    ]:
        assert events_in(log, arm="shown.id", context=context) == [
            Event(features, {"a": {}}, "a", 1)
        ]


def test_kinds_of_table_mix_in_one_stream(tmp_path):
    records = shop(30)
    parts = [
        write_table(tmp_path / f"{part}.{suffix}", records[10 * part : 10 * part + 10])
        for part, suffix in enumerate(["csv", "parquet", "jsonl"])
    ]
    events = events_in(parts, pool="offered", context=SHOP_CONTEXT, choices="candidate")
    assert events == list(map(expected, records))


def test_files_have_to_agree_on_propensities(tmp_path):
    one = write(tmp_path / "one.csv", "arm,click\na,1\n")
    other = write(tmp_path / "other.csv", "arm,click,propensity\na,1,0.5\n")
    with pytest.raises(InputError, match="only one has a column of propensities"):
        events_in([one, other])


def test_too_many_arms_are_refused():
    frame = pl.DataFrame({"arm": np.arange(10_001), "reward": 0})
    with pytest.raises(InputError, match="more than 10,000 arms"):
        events_in(frame)


def test_pandas_types_need_no_pyarrow(monkeypatch):
    frame = pd.DataFrame(
        {
            "arm": pd.Categorical(["a", "b"]),
            "click": pd.array([1, 0], "Int64"),
            "age": [np.nan, 0.5],
            "mixed": ["x", 3],
            "vector": [np.array([1.0, 0.0]), np.array([0.0, 2.0])],
            "day": pd.to_datetime(["2026-01-02", None]),
        }
    ).set_index("arm")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    first, second = events_in(frame, context=["age", "mixed", "vector"])
    assert first == Event({"mixed=x": 1, "vector.0": 1}, {"a": {}, "b": {}}, "a", 1)
    assert second.context == {"age": 0.5, "mixed": 3, "vector.1": 2}


def test_polars_types():
    frame = pl.DataFrame(
        {
            "arm": pl.Series(["a", "b"], dtype=pl.Categorical),
            "reward": pl.Series(["1.50", "0"]).cast(pl.Decimal(5, 2)),
            "size": pl.Series(["S", None], dtype=pl.Enum(["S", "L"])),
            "day": pl.Series(["2026-01-02", None]).str.to_date(),
            "pair": pl.Series([[1, 2], None], dtype=pl.Array(pl.Int8, 2)),
            "seen": [[{"kind": "x"}], []],
            "nothing": [None, None],
        }
    )
    first, second = events_in(frame, context="*")
    assert first.reward == 1.5 and second.context == {}
    assert first.context == {
        "size=S": 1, "day=2026-01-02": 1, "pair.0": 1, "pair.1": 2, "seen.kind=x": 1,
    }  # fmt: skip


def test_a_long_frame_keeps_its_order():
    rows = np.arange(70_000)
    frame = pl.DataFrame({"arm": rows % 3, "reward": rows, "x": rows, "y": rows % 2})
    events = events_in(frame, context="*")
    assert [event.reward for event in events] == list(rows)
    assert all(event.context.get("x", 0) == event.reward for event in events)


def test_categories_that_look_alike_are_pointed_out(table):
    records = [{"arm": arm, "click": 1, "os": os} for arm, os in [("a", "Mac"), ("A", "mac")]]
    arms, categories = read(table(records), context="os")[1].warnings
    assert '"A" and "a" look alike' in arms and '"os=Mac" and "os=mac" look alike' in categories


def test_quantities_stored_as_text_are_pointed_out():
    frame = pl.DataFrame({"arm": "a", "click": 1, "price": ["1.5", "2"], "shop": ["1", "2"]})
    [warning] = read(frame, context="*")[1].warnings
    assert '"price" holds numbers as text' in warning


@pytest.mark.parametrize("kind", ["jsonl", "parquet"])
def test_many_whole_numbers_stored_as_text_are_pointed_out(tmp_path, kind):
    records = [
        {"arm": "a", "click": 1, "age": str(n), "month": str(n % 12), "postcode": f"{n % 20:05}"}
        for n in range(18, 80)
    ]
    [warning] = read(write_table(tmp_path / f"log.{kind}", records), context="*")[1].warnings
    assert '"age" holds numbers as text' in warning


def test_an_arm_written_with_and_without_a_point_is_pointed_out(tmp_path):
    log = write(tmp_path / "log.csv", "arm,click,x\n7,1,1\n70,0,1\n7.0,0,2\n")
    [warning] = read(log, context="x")[1].warnings
    assert '"7" and "7.0" look alike' in warning


@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet", "frame"])
def test_json_in_a_cell_of_text_is_read_alike_everywhere(tmp_path, kind):
    cells = {"context": '{"x": 0.37}', "user": '{"age": 3}', "tags": '["a"]', "note": "[draft]"}
    records = [{"arm": "a", "reward": 1, **cells}]
    log = (
        pl.DataFrame(records) if kind == "frame" else write_table(tmp_path / f"log.{kind}", records)
    )
    expected = {"x": 0.37, "user.age": 3, "tags=a": 1, "note=[draft]": 1}
    assert events_in(log, context=list(cells))[0].context == expected
