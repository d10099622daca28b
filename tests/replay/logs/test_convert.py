import gzip
import json
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pytest

from bandits.errors import InputError
from replay.logs import File, ReadOptions, open_log
from replay.logs.conversion import convert
from tests.replay.logs.helpers import (
    SHOP_CONTEXT,
    Event,
    as_jsonl,
    events_in,
    read,
    shop,
    write,
    write_table,
)
from tests.replay.logs.test_vowpal import decision

R6A = (
    "1 11 0 |user 2:0.1 3:0.9 1:1.0 |11 2:0.5 1:1.0 |12 2:0.25 1:1.0\n"
    "2 12 1 |user 2:0.7 3:0.3 1:1.0 |12 2:0.25 1:1.0 |13 3:1.0 1:1.0 |11 2:0.5 1:1.0\n"
    "3 99 1 |user 2:0.7 1:1.0 |12 2:0.25 1:1.0\n"
)
LOGS = {
    "r6a": R6A * 20,
    "r6b": "1 id-1 0 |user 1 9 4 |id-1 |id-2\n2 id-2 1 |user 1 |id-2 |id-3\n" * 20,
    "dsjson": as_jsonl([decision(), decision(pdrop=0.5), decision(_skipLearn=True)] * 5),
    "vw": "1:2:0.4 | a c:3\n2:0:0.6 | b\n",
}


@pytest.mark.parametrize("format", LOGS)
def test_a_converted_log_reads_like_the_original(tmp_path, format, any_blocks):
    original = write(tmp_path / "log", LOGS[format])
    convert(original, tmp_path / "log.parquet")
    (before, old), (after, new) = read(original), read(tmp_path / "log.parquet")
    assert after == before
    assert (old.format, new.format) == (format, "parquet")
    assert (new.skipped, new.plain_ratio, new.warnings) == (
        old.skipped,
        old.plain_ratio,
        old.warnings,
    )
    assert new.plain_ratio == format.startswith("r6")


def test_a_table_keeps_its_context_and_the_columns_that_name_arms(tmp_path, small_blocks):
    original = write_table(tmp_path / "log.csv", shop(60))
    options = {"pool": "offered", "context": SHOP_CONTEXT}
    converted = tmp_path / "log.parquet"
    convert(original, converted, ReadOptions(**options))
    expected = events_in(original, choices="candidate", **options)
    assert events_in(converted, choices="candidate") == expected
    assert events_in(converted, choices="candidate", format="parquet", **options) == expected
    assert events_in(converted, context="visits") == events_in(
        original, pool="offered", context="visits"
    )


@pytest.mark.parametrize("format", LOGS)
def test_other_programs_may_filter_and_rewrite_it(tmp_path, format):
    path, copy = tmp_path / "log.parquet", tmp_path / "copy.parquet"
    convert(write(tmp_path / "log", LOGS[format]), path)
    events, log = read(path)
    frame = pl.read_parquet(path)
    assert frame.select("event", "arm", "reward", "weight").rows() == [
        (number, event.arm, event.reward, event.weight) for number, event in enumerate(events)
    ]
    frame.filter(pl.col("event") % 2 == 1).write_parquet(copy)
    assert events_in(copy) == events[1::2]
    with duckdb.connect() as database:
        database.read_parquet(str(path)).filter("event % 2 = 1").write_parquet(str(copy))
    filtered, new = read(copy)
    assert (filtered, new.plain_ratio, new.skipped) == (events[1::2], log.plain_ratio, 0)


def test_a_newer_file_is_refused(tmp_path):
    convert(write(tmp_path / "log", R6A), path := tmp_path / "log.parquet")
    pl.read_parquet(path).write_parquet(path, metadata={"armchair": json.dumps({"version": 3})})
    with pytest.raises(InputError, match="newer Armchair"):
        events_in(path)


def test_batches_longer_than_a_chunk(tmp_path):
    rows = np.arange(100_000)
    frame = pl.DataFrame({"arm": rows % 300, "reward": rows, "x": rows})
    convert(frame, tmp_path / "log.parquet", ReadOptions(context="x"))
    batches = list(open_log(tmp_path / "log.parquet").batches())
    assert np.array_equal(np.concatenate([batch.rewards for batch in batches]), rows)
    assert np.array_equal(np.concatenate([batch.contexts.values for batch in batches]), rows[1:])


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ({"reward": float("inf")}, "expected a finite number"),
        ({"weight": 0.0, "armchair_format": pl.lit("r6a+weight")}, "expected a weight"),
        ({"pool": pl.lit(["11", "11"]), "arm_features": None}, "in the pool twice"),
        ({"pool": pl.col("pool").list.head(1)}, "differ in length"),
        ({"arm_features": pl.col("arm_features").list.eval(pl.element() + "x")}, "not valid JSON"),
        ({"context": pl.lit([{"feature": "x", "value": float("inf")}])}, "expected a finite"),
    ],
)
def test_an_edit_that_makes_no_event_never_reaches_a_kernel(tmp_path, edit, cause):
    convert(write(tmp_path / "log", R6A), path := tmp_path / "log.parquet")
    with pytest.raises(InputError, match=f"row 1: .*{cause}"):
        events_in(pl.read_parquet(path).with_columns(**edit))


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, small_blocks):
    original = write(tmp_path / "log", LOGS["r6b"] + "3 id-1 yes |user 1 |id-1\n")
    output = write(tmp_path / "log.parquet", "before")
    with pytest.raises(InputError, match="line 41"):
        convert(original, output)
    assert output.read_text() == "before"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log", "log.parquet"]


def test_the_input_is_never_overwritten(tmp_path):
    original = write_table(tmp_path / "log.parquet", [{"arm": "a", "click": 1}])
    (tmp_path / "link").symlink_to(original)
    for output in (original, tmp_path / "link"):
        with pytest.raises(InputError, match="one of the files to convert"):
            convert(tmp_path / "*.parquet", output)
    with pytest.raises(InputError, match="cannot write it"):
        convert(original, tmp_path / "absent" / "log.parquet")


def test_parquet_that_is_packed_cut_off_or_too_large(tmp_path):
    content = write_table(tmp_path / "a[1].parquet", shop(50)).read_bytes()
    assert events_in(write(tmp_path / "packed", gzip.compress(content))) == events_in(
        tmp_path / "a[1].parquet"
    )
    with pytest.raises(InputError, match="cut off, damaged or not Parquet"):
        events_in(write(tmp_path / "cut", content[:-20]))
    pl.DataFrame({"arm": ["a"] * 100_000, "click": 0}).write_parquet(tmp_path / "large")
    with pytest.raises(InputError, match="larger than the limit"):
        events_in(File(tmp_path / "large", max_bytes=200_000))


def test_the_command_converts_standard_input(armchair, tmp_path):
    output = tmp_path / "log.parquet"
    run = armchair(
        "convert", "-", "-o", output, "--arm", "v", "--skip-bad", input="v,click\na,1\nb,\n"
    )
    assert run.returncode == 0, run.stderr
    assert "Wrote 1 event" in run.stdout and "standard input, line 3" in run.stderr
    events, log = read(output)
    assert (len(events), log.skipped) == (1, 1)


def test_a_file_of_version_1_still_reads(tmp_path):
    """The fixture was converted from the DSJSON log above. Never write it again."""
    events, log = read(Path(__file__).with_name("converted-v1.parquet"))
    pool = {"tea": {"j.hot": 1}, "juice": {"i.id=juice": 1}, "size:2.0": {"size": 2}}
    first = Event({"User.os=mac": 1}, pool, "juice", 1, 0.8)
    assert events == [first, first._replace(weight=2)] * 5
    assert log.skipped == 5


def test_a_file_of_version_1_can_be_queried_and_converted_but_not_rewritten(tmp_path):
    path, copy = Path(__file__).with_name("converted-v1.parquet"), tmp_path / "copy.parquet"
    events = events_in(path)
    assert events_in(path, where="time >= 3") == events[3:]
    convert(path, copy)
    assert events_in(copy) == events and read(copy)[1].skipped == 5
    frame, footer = pl.read_parquet(path), pl.read_parquet_metadata(path)
    edits = [frame[1:], frame[:1], frame.with_columns(reward=0.5)]
    for changed, metadata in [(frame, None), *((edit, footer) for edit in edits)]:
        changed.write_parquet(copy, metadata=metadata)
        with pytest.raises(InputError, match="filtered or rewritten"):
            events_in(copy)


def test_changing_one_batch_changes_no_other(tmp_path):
    original = write(tmp_path / "log", LOGS["r6b"])
    convert(original, tmp_path / "log.parquet")
    for path in (original, tmp_path / "log.parquet") * 2:
        [batch] = open_log(path).batches()
        assert set(batch.contexts.values) == {1}
        batch.contexts.values[:] = 0.5
