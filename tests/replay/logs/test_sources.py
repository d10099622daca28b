"""Files, however they are packed, encoded or named."""

import bz2
import gzip
import hashlib
import lzma
import os
import subprocess
import sys
import threading

import pytest
import zstandard

from bandits.errors import InputError
from replay.logs import File, ReadOptions, open_log, preview
from replay.logs.reading import Stopped
from replay.logs.sources import source
from tests.replay.logs.helpers import as_jsonl, events_in, read, write
from tests.replay.logs.test_json_lines import served
from tests.replay.logs.test_vowpal import decision

LOGS = {
    "r6a": "1 11 0 |user 2:0.1 1:1.0 |11 2:0.5 1:1.0 |12 2:0.25 1:1.0\n" * 9,
    "r6b": "1 id-1 1 |user 1 9 4 |id-1 |id-2\n" * 9,
    "csv": "arm,click\n" + "é,1\n" * 9,
    "tsv": "arm\tclick\n" + "é\t1\n" * 9,
    "jsonl": '{"arm": "é", "click": 1}\n' * 9,
    "armchair": as_jsonl([served({"x": 1})] * 9),
    "dsjson": as_jsonl([decision()] * 9),
    "vw": "1:2:0.4 | é c\n" * 9,
    "vw-adf": "shared | é\n0:1:0.5 | a\n| b\n\n" * 9,
}
checked_zstd = zstandard.ZstdCompressor(write_checksum=True).compress
SAVED = {
    "gzip in two members": lambda text: b"".join(map(gzip.compress, halves(text))),
    "zstd in two frames": lambda text: b"".join(map(checked_zstd, halves(text))),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CR": lambda text: text.replace("\n", "\r"),
    "blanks": lambda text: "\n \n" + text.replace("\n", " \t\n").rstrip(),
}


def halves(text):
    return text.encode()[:15], text.encode()[15:]


@pytest.mark.parametrize("format", LOGS)
def test_every_format_is_found_by_content_however_it_is_saved(tmp_path, format, any_blocks):
    clean, log = read(write(tmp_path / "log.txt", LOGS[format]))
    assert (log.format, len(clean)) == (format, 9)
    assert events_in(tmp_path / "log.txt", format=format) == clean
    for name, save in SAVED.items():
        events, log = read(write(tmp_path / "log.txt", save(LOGS[format])))
        assert (events, log.format, log.skipped) == (clean, format, 0), name


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress, checked_zstd])
def test_a_packed_file_that_is_cut_anywhere_is_refused(tmp_path, pack):
    packed = pack(LOGS["r6b"].encode())
    for end in range(4, len(packed)):
        with pytest.raises(InputError, match="cut off"):
            events_in(write(tmp_path / "log", packed[:end]), skip_bad=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b" \r\n\n", "the file is empty"),
        (gzip.compress(b""), "the file is empty"),
        (b"Dear reader\nthis is no log\n", 'unknown format; it starts with "Dear reader"'),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 9, "unknown format"),
        (gzip.compress(b"arm,click\na,1\n")[:-8] + bytes(8), "the gzip data is damaged"),
        (lzma.compress(b"arm,click")[:-9], "the xz file is cut off"),
        (b"PK\x03\x04", "the archive is cut off"),
        ("arm,click\na,1\n".encode("utf-16")[:-1], "the text is cut off"),
    ],
    ids=range(9),
)
def test_each_fault_has_its_own_message(tmp_path, content, message):
    with pytest.raises(InputError, match=f"^day1: {message}"):
        events_in(File(write(tmp_path / "log", content), name="day1"))


def test_limits_on_size(tmp_path):
    path = write(tmp_path / "log", gzip.compress(LOGS["r6b"].encode() + b"x" * (9 << 20), 1))
    with pytest.raises(InputError, match="line 10: the line is longer than the limit of 8 MB"):
        events_in(path, skip_bad=True)
    with pytest.raises(InputError, match="larger than the limit of 1,000,000 bytes"):
        events_in(File(path, max_bytes=10**6))


def test_folders_and_globs_are_read_in_natural_order(tmp_path):
    (tmp_path / "may").mkdir()
    for day in (10, 9, 1):
        write(tmp_path / "may" / f"day{day}.csv", f"arm,reward\na,{day}\n")
    for name, content in [("_SUCCESS", ""), (".hidden", "x"), ("README.md", "x"), ("part", "")]:
        write(tmp_path / name, content)
    for sources in (tmp_path, tmp_path / "may/day*", tmp_path / "**/*.csv", tmp_path / "m*"):
        assert [event.reward for event in events_in(sources)] == [1, 9, 10]
    assert "README.md" in read(tmp_path)[1].warnings[0]
    given = [tmp_path / "may/day10.csv", tmp_path / "may/day1.csv"]
    assert [event.reward for event in events_in(given)] == [10, 1]
    checksum = hashlib.sha256(b"".join(path.read_bytes() for path in given)).hexdigest()
    assert open_log(given).checksum() == checksum
    for name, message in [("x*", "no file matches"), ("x", "no such file")]:
        with pytest.raises(InputError, match=message):
            open_log(tmp_path / name)
    with pytest.raises(InputError, match="No such file"):
        open_log(File(tmp_path / "may/day*"))


def test_formats_that_differ_are_not_mixed(tmp_path):
    files = [write(tmp_path / format, LOGS[format]) for format in ("r6a", "r6b")]
    with pytest.raises(InputError, match=r"format r6a, but .* is in r6b"):
        open_log(files)


def test_a_pipe_can_be_read_twice_and_leaves_no_copy(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=write, args=(tmp_path / "pipe", LOGS["csv"]))
    writer.start()
    log = open_log(tmp_path / "pipe")
    writer.join()
    assert [sum(map(len, log.batches())) for _ in range(2)] == [9, 9]
    [copy] = log.files
    del log
    assert not copy.exists()


def test_progress_rises_and_a_log_can_be_stopped(tmp_path, small_blocks):
    log = open_log(write(tmp_path / "log", "arm,click\n" + "a,1\n" * 200))
    shares = [log.progress for _ in log.batches()]
    assert shares == sorted(set(shares)) and 0.5 < shares[0] < 0.6 and log.progress == 1
    log.stop()
    with pytest.raises(Stopped):
        next(log.batches())


def test_plain_r6_does_not_wait_for_polars(tmp_path):
    script = (
        "import sys; from replay.logs import open_log\n"
        f"list(open_log({str(write(tmp_path / 'log', LOGS['r6b']))!r}).batches())\n"
        "assert 'polars' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_preview_needs_no_known_column(tmp_path):
    path = write(tmp_path / "log", "variant;Click;device;guess\na;1;pc;b\nb;0;tv;b\n")
    seen = preview(path)
    assert (seen.format, seen.columns) == ("csv", ["variant", "Click", "device", "guess"])
    assert seen.rows[0] == ["a", "1", "pc", "b"]
    assert seen.roles == {"arm": None, "reward": "Click", "propensity": None, "pool": None}
    assert "--arm" in seen.problem
    seen = preview(path, ReadOptions(arm="variant", context="dev*"))
    assert (seen.problem, seen.context, seen.choices) == (None, ["device"], ["guess"])


@pytest.mark.parametrize("format", LOGS)
def test_every_format_has_a_preview(tmp_path, format):
    seen = preview(write(tmp_path / "log", LOGS[format]), rows=3)
    assert (seen.format, len(seen.rows), seen.problem) == (format, 3, None)
    assert seen.choosable == (format in ("csv", "tsv", "jsonl", "armchair"))


@pytest.mark.parametrize("size", [7, 30, 64, 1000])
@pytest.mark.parametrize("ending", ["", "\n", "\nlast\n"])
def test_the_limit_on_a_line_is_the_same_in_blocks_of_any_size(tmp_path, monkeypatch, size, ending):
    monkeypatch.setattr(source, "MAX_LINE_BYTES", 30)

    def blocks(length):
        path = write(tmp_path / "log", "short\n" * 9 + "x" * length + ending)
        return [block.tobytes() for block, _ in source.Source(File(path)).blocks(print, size)]

    assert b"x" * 30 + b"\n" in b"".join(blocks(30))
    with pytest.raises(InputError, match="line 10: the line is longer"):
        blocks(31)
