"""Converted files are read without Polars, which is the reference here."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from bandits.errors import InputError
from replay.logs import File
from replay.logs.builder import EventsBuilder
from replay.logs.converted.direct import UNREADABLE, Direct
from replay.logs.converted.pages import OtherEncoding
from replay.logs.converted.writer import convert
from tests.replay.logs.helpers import events_in, write

LINES = "".join(
    f"{n} id-{n % 2} {int(n % 7 == 0)} |user 1 {2 + n % 9} |id-0 |id-1\n" for n in range(90)
)


@pytest.fixture
def converted(tmp_path, small_blocks):
    convert(write(tmp_path / "log", LINES), tmp_path / "log.parquet")
    return tmp_path / "log.parquet"


@pytest.mark.parametrize("seed", range(40))
def test_columns_read_as_polars_wrote_them(tmp_path, seed):
    random, path = np.random.default_rng(seed), tmp_path / "file"
    count, kinds = int(10 ** random.uniform(0, 4.3)), int(10 ** random.uniform(0, 5))
    held = np.flatnonzero(random.random(count) < random.choice([0, 0.001, 0.3, 1])).tolist()
    batches = {place: random.bytes(random.choice([0, 1, 200])) for place in held}
    events = random.integers(kinds, size=count)
    frame = pl.DataFrame(
        {
            "event": np.sort(events) if seed % 2 else events,
            "reward": random.normal(size=count).round(seed % 4),
            "armchair_batch": pl.Series([batches.get(n) for n in range(count)], dtype=pl.Binary),
        }
    )
    sizes = {"row_group_size": random.choice([300, 10**5]), "data_page_size": 4 ** (4 + seed % 7)}
    frame.write_parquet(path, statistics=seed % 3 == 0, metadata={"é": "ü"}, **sizes)
    file, done, found = Direct(path), 0, {}
    assert file.columns == frame.columns and file.notes["é"] == "ü"
    for rows in file.rows(["event", "reward"]):
        for name, numbers in rows.numbers.items():
            assert np.array_equal(numbers, frame[name][done : done + rows.length])
        found |= {done + place: batch for place, batch in rows.batches.items()}
        done += rows.length
    assert (done, found) == (count, batches)


def test_a_replay_does_not_import_polars(converted):
    script = (
        "import sys, replay; replay.evaluate(sys.argv[1], ['ucb']); print('polars' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, converted], text=True) == "False\n"
    )


@pytest.mark.parametrize("compression", ["zstd", "snappy", "uncompressed"])
def test_a_faithful_copy_in_other_parquet_still_reads(converted, tmp_path, compression):
    notes = {"armchair": pl.read_parquet_metadata(converted)["armchair"]}
    copy = tmp_path / "copy"
    pl.read_parquet(converted).write_parquet(
        copy, compression=compression, row_group_size=7, metadata=notes
    )
    assert events_in(copy) == events_in(tmp_path / "log")


def test_polars_takes_over_where_the_direct_reader_gives_up(converted, tmp_path, monkeypatch):
    notes = {"armchair": pl.read_parquet_metadata(converted)["armchair"]}
    pl.read_parquet(converted).write_parquet(tmp_path / "copy", row_group_size=7, metadata=notes)
    whole = Direct.rows

    def first_group_only(file, numbers):
        yield next(whole(file, numbers))
        raise OtherEncoding

    monkeypatch.setattr(Direct, "rows", first_group_only)
    assert events_in(tmp_path / "copy") == events_in(tmp_path / "log")


def test_a_changed_byte_is_refused_or_harmless(converted, tmp_path):
    content, expected = converted.read_bytes(), events_in(converted)
    random = np.random.default_rng(0)
    refused = 0
    for place in random.choice(np.arange(5, len(content)), 300):
        damaged = bytearray(content)
        damaged[place] ^= 1 << random.integers(8)
        if damaged.count(b"armchair_batch") < content.count(b"armchair_batch"):
            continue  # With that column renamed, it is an ordinary table.
        try:
            assert events_in(write(tmp_path / "damaged", bytes(damaged))) == expected
        except InputError:
            refused += 1
    assert refused > 100


def test_a_missing_number_is_not_skipped(tmp_path):
    pl.DataFrame({"event": [0, None], "armchair_batch": [None, b"x"]}).write_parquet(tmp_path / "f")
    with pytest.raises(UNREADABLE):
        list(Direct(tmp_path / "f").rows(["event"]))


def test_the_limit_on_unpacked_bytes_holds(converted):
    with pytest.raises(InputError, match="larger than the limit"):
        events_in(File(converted, max_bytes=converted.stat().st_size + 1))


def test_batches_with_the_same_rewards_may_not_change_places(tmp_path):
    batches = []
    for name in "xy":
        builder = EventsBuilder()
        builder.add({name: 1}, ["a", "b"], "b", 0)
        batches.append(builder.build())
    convert(batches, path := tmp_path / "log.parquet")
    notes, frame = pl.read_parquet_metadata(path), pl.read_parquet(path)
    frame.with_columns(pl.col("armchair_batch").reverse()).write_parquet(path, metadata=notes)
    with pytest.raises(InputError, match="damaged"):
        events_in(path)
