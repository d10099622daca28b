"""A query on `scan`, and `where`, give the events that the same choice of rows gives by hand."""

import logging
from datetime import datetime

import polars as pl
import pytest

from bandits.errors import InputError
from replay import evaluate, scan
from replay.simulate import World
from tests.replay.logs.helpers import (
    SHOP_CONTEXT,
    as_jsonl,
    events_in,
    read,
    shop,
    write,
    write_table,
)
from tests.replay.logs.test_sources import LOGS

KINDS = ["csv", "jsonl", "parquet"]
SHOP = {"pool": "offered", "context": SHOP_CONTEXT}


@pytest.mark.parametrize("format", LOGS)
def test_every_format_scans_to_its_events(tmp_path, format):
    events, log = read(path := write(tmp_path / "log", LOGS[format]))
    frame = scan(path)
    assert isinstance(frame, pl.LazyFrame) and frame.collect_schema().names()[:3] == [
        "time", "arm", "reward",
    ]  # fmt: skip
    assert frame.select(pl.len()).collect().item() == len(events)
    again, new = read(frame)
    assert (again, new.plain_ratio) == (events, log.plain_ratio)
    assert events_in(path, where="reward > -9") == events


@pytest.mark.parametrize("format", ["r6a", "r6b"])
def test_any_query_on_r6_replays(tmp_path, format):
    World(format, 3000, seed=1).write(path := tmp_path / "log")
    lines = path.read_text().splitlines(keepends=True)
    events, log = events_in(path), scan(path)
    cut = int(lines[1000].split()[0])
    late = [event for event, line in zip(events, lines, strict=True) if int(line.split()[0]) > cut]
    assert (
        events_in(log.filter(pl.col("time") > cut))
        == late
        == events_in(path, where=f"time > {cut}")
    )
    assert events_in(log.reverse().collect()) == events[::-1]
    assert events_in(pl.concat([log.tail(5), log.head(7)])) == events[-5:] + events[:7]
    first = write(tmp_path / "first", "".join(lines[:2000]))
    by_hand, queried = (evaluate(each, ["linucb"])["linucb"] for each in (first, log.head(2000)))
    assert (queried.matched, queried.ctr, queried.ci95) == (
        by_hand.matched,
        by_hand.ctr,
        by_hand.ci95,
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("sql", "expression", "holds"),
    [
        ("Device = 'phone'", pl.col("device") == "phone", lambda row: row["device"] == "phone"),
        ("visits >= 7", pl.col("visits") >= 7, lambda row: (row["visits"] or 0) >= 7),
        (
            "member AND spend > 0.5",
            pl.col("member") & (pl.col("spend") > 0.5),
            lambda row: row["member"] and row["spend"] > 0.5,
        ),
        ("candidate = '007'", pl.col("candidate") == "007", lambda row: row["candidate"] == "007"),
        ("arm <> '7'", pl.col("arm") != "7", lambda row: row["arm"] != "7"),
    ],
    ids=range(5),
)
def test_a_condition_on_a_table(tmp_path, kind, sql, expression, holds, small_blocks):
    records = shop(24)
    path = write_table(tmp_path / f"log.{kind}", records)
    options = {**SHOP, "choices": "candidate"}
    pairs = zip(events_in(path, **options), records, strict=True)
    expected = [event for event, record in pairs if holds(record)]
    assert 0 < len(expected) < len(records)
    events, log = read(path, where=sql, **options)
    assert events == expected
    assert any("no fair sample" in each for each in log.warnings) == sql.startswith("arm")
    assert events_in(scan(path, **SHOP).filter(expression), choices="candidate") == expected


@pytest.mark.parametrize("kind", KINDS)
def test_the_pool_is_the_arms_of_the_rows_that_are_left(tmp_path, kind):
    records = [{"shown": arm, "click": 1, "shop": n // 2} for n, arm in enumerate("abbc")]
    path = write_table(tmp_path / f"log.{kind}", records)
    items = write(tmp_path / "items.csv", "id,price\na,1\nb,2\nc,3\n")
    options = {"arm": "shown", "arm_features": items}
    events = events_in(path, where="shop = 1", **options)
    assert [event.pool for event in events] == [{"b": {"price": 2}, "c": {"price": 3}}] * 2
    assert events_in(scan(path, **options).filter(shop=1)) == events
    assert events_in(path, where="time >= 2", **options) == events
    for sql in ("click > 0", "reward > 0", "SHOWN = 'a'"):
        assert any(
            "no fair sample" in each for each in read(path, where=sql, **options)[1].warnings
        )


def test_a_condition_spares_the_bad_rows_that_it_leaves_out(tmp_path):
    text = "arm,click,state\na,1,done\nb,,waiting\nb,0,done\n"
    events, log = read(write(tmp_path / "log", text), where="state = 'done'")
    assert (len(events), log.skipped) == (2, 0)
    with pytest.raises(InputError, match="line 5: expected 3 fields"):
        events_in(write(tmp_path / "log", text + "a,1\n"), where="state = 'done'")
    with pytest.raises(InputError, match="no usable events that meet --where"):
        events_in(write(tmp_path / "log", text), where="state = 'lost'")


@pytest.mark.parametrize("kind", ["csv", "jsonl"])
def test_own_columns_have_the_narrowest_type_that_loses_nothing(tmp_path, kind):
    rows = [
        {
            "Timestamp": "2026-03-02T09:00:00Z",
            "n": 1,
            "x": 0,
            "id": 2**60 + 1,
            "zip": "01067",
            "ok": True,
            "weight": 3,
        },
        {
            "Timestamp": "2026-03-02T12:30:00+02:00",
            "n": None,
            "x": 0.5,
            "id": 7,
            "zip": "10115",
            "ok": False,
            "weight": 4,
        },
    ]
    path = write_table(tmp_path / f"log.{kind}", [{"arm": "a", "click": 1, **row} for row in rows])
    frame = scan(path).collect()
    assert frame.select("time", "n", "x", "id", "zip", "ok", "weight_original").rows() == [
        (datetime(2026, 3, 2, 9), 1, 0.0, str(2**60 + 1), "01067", True, 3),
        (datetime(2026, 3, 2, 10, 30), None, 0.5, "7", "10115", False, 4),
    ]
    assert {event.weight for event in events_in(frame)} == {1}
    assert len(events_in(path, where="time > '2026-03-02 10:00:00'")) == 1


def test_a_nested_column_in_a_condition(tmp_path):
    records = [{"arm": "a", "reward": age, "user": {"age": age}} for age in (20, 40)]
    for kind in ("jsonl", "parquet"):
        path = write_table(tmp_path / f"log.{kind}", records)
        [event] = events_in(path, where="user.age > 30", context="user")
        assert (event.reward, event.context) == (40, {"user.age": 40})


def test_a_join_adds_context_and_a_glob_never_takes_in_the_outcome(tmp_path):
    path = write(tmp_path / "log", "arm,click,user\na,1,u1\nb,0,u2\n")
    users = pl.LazyFrame({"user": ["u1", "u2"], "age": [0.2, 0.4]})
    joined = scan(path).join(users, on="user", maintain_order="left").drop("user", "time")
    assert [event.context for event in events_in(joined, context="*")] == [
        {"age": 0.2},
        {"age": 0.4},
    ]


def test_a_scan_tells_of_bad_lines(tmp_path, caplog):
    path = write(
        tmp_path / "log", as_jsonl([{"arm": "a", "click": c, "pool": ["a"]} for c in (1, "x")])
    )
    with pytest.raises(InputError, match="log, line 2: expected a number"):
        evaluate(scan(path, pool="pool"), ["random"])
    with caplog.at_level(logging.WARNING, "armchair"):
        assert len(scan(path, skip_bad=True).collect()) == 1
    assert "Skipped 1 bad line" in caplog.text


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("n IN (SELECT n FROM read_csv('{other}'))", "no subquery"),
        ("EXISTS (FROM read_csv('{other}'))", "no subquery"),
        ("n IN (/* ' */ SELECT n FROM read_csv('{other}') /* ' */)", "cannot be read from"),
        ("n > 1) AS met FROM self --", "cannot be read from"),
        ("n > avg(n)", "aggregate"),
        ("n > lag(n) OVER (ORDER BY n)", "no subquery or window"),
        ("n =", "no condition"),
        ("n + 1", "must be of type `Boolean`"),
        ("avg(n) > 0", "aggregate"),
        ("n = 'one'", "n is Int64"),
        ("m = 1", 'no column "m" .*The columns are: arm, click, n'),
    ],
)
def test_a_bad_condition(tmp_path, sql, cause):
    path = write(tmp_path / "log", "arm,click,n\na,1,1\n")
    with pytest.raises(InputError, match=cause):
        events_in(path, where=sql.format(other=path))


def test_what_a_frame_means_outlives_its_footer(tmp_path):
    path = write(tmp_path / "log", "arm,reward,weight,n\na,1,70,5\nb,3,80,5\n")
    costs = scan(path, cost="reward").collect()
    assert [event.reward for event in events_in(costs, cost="reward")] == [-1, -3]
    with pytest.raises(InputError, match="mixes kinds of log"):
        events_in(pl.concat([costs, scan(path).collect()]))
    with pytest.raises(InputError, match="already split"):
        events_in(scan(path, trials="n"), reward="weight")
    scan(path, trials="n").sink_csv(tmp_path / "text")
    with pytest.raises(InputError, match="Write it as Parquet"):
        events_in(tmp_path / "text")
    weighed = scan(path).with_columns(weight=pl.lit(9))
    [event] = events_in(weighed, where="weight > 75", context="weight")
    assert (event.weight, event.context) == (1, {"weight_original": 80})


@pytest.mark.parametrize(
    ("cells", "sql", "kept"),
    [
        (["2026-01-01 20:00:00 UTC", "2026-01-01 09:00:00 UTC"], "x > '2026-01-01T15:00:00'", 1),
        (["9", "30", "unknown"], "x > '18'", None),
        (["9", "30", "unknown"], "TRY_CAST(x AS DOUBLE) > 18", 1),
        (["12/31/2025", "1/5/2026"], "x BETWEEN '1/1/2026' AND '2/1/2026'", None),
        (["12/31/2025", "1/5/2026"], "STRPTIME(x, '%m/%d/%Y') >= DATE '2026-01-01'", 1),
        (["9", "30"], "x <> '9'", 1),
    ],
)
def test_text_is_not_taken_for_numbers_or_dates_in_order(cells, sql, kept):
    frame = pl.DataFrame({"arm": "a", "click": 1, "x": cells})
    if kept:
        assert len(events_in(frame, where=sql)) == kept
    else:
        with pytest.raises(InputError, match="has no order"):
            events_in(frame, where=sql)
