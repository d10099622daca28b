import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandits import InputError
from replay.logs import ReadOptions, open_log
from replay.logs.sources import source
from replay.simulate import World

A = "1241160900 7 0 |user 2:0.25 3:.5 1:1.000000 |7 2:0.5 6:1e-1 1:1.0 |8 3:-2 1:1.0\n"
B = "1317513291 id-2 1 |user 1 9 11 9 136 |id-1 |id-2 |id-3\n"


def plain(batches):
    """Events as lists and dicts."""

    def named(events, rows, row):
        pairs = zip(*rows.row(row), strict=True)
        return {events.feature_names[feature]: value for feature, value in pairs if value}

    return [
        (
            named(events, events.contexts, event),
            {
                events.item_ids[item]: named(events, events.item_features, item)
                for item in events.pool_items[
                    events.pool_starts[pool] : events.pool_starts[pool + 1]
                ]
            },
            events.item_ids[events.shown[event]],
            events.rewards[event],
        )
        for events in batches
        for event, pool in enumerate(events.pools)
    ]


def read(folder, content, **options):
    path = folder / "day1"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    log = open_log([path], ReadOptions(**options))
    return plain(log.batches()), log


def test_reads_both_formats(tmp_path):
    events, log = read(tmp_path, A)
    pool = {"7": {"2": 0.5, "6": 0.1}, "8": {"3": -2.0}}
    assert (log.format, events) == ("r6a", [({"2": 0.25, "3": 0.5}, pool, "7", 0)])
    events, log = read(tmp_path, B)
    pool = {"id-1": {}, "id-2": {}, "id-3": {}}
    assert (log.format, events) == ("r6b", [({"9": 1, "11": 1, "136": 1}, pool, "id-2", 1)])


@pytest.mark.parametrize("format", ["r6a", "r6b"])
@pytest.mark.parametrize("block", [700, 1 << 22])
def test_reads_back_what_was_simulated(tmp_path, monkeypatch, format, block):
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    world = World(format, 400, seed=1)
    world.write(tmp_path / "log.gz")
    assert plain(open_log([tmp_path / "log.gz"], ReadOptions()).batches()) == plain(world.batches())


@pytest.mark.parametrize("line", [A, B])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "  \n\n \n"),
        lambda text: text.replace(" ", "\t"),
        lambda text: text.rstrip(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text[:20].encode()) + gzip.compress(text[20:].encode()),
    ],
)
def test_reads_the_same_however_it_was_saved(tmp_path, line, saved):
    assert read(tmp_path, saved(line * 3))[0] == read(tmp_path, line * 3)[0]


@pytest.mark.parametrize(
    ("good", "old", "new", "message"),
    [
        (B, " 1 |user", " yes |user", 'a click of 0 or 1, found "yes"'),
        (B, " 1 |user", " 10 |user", 'a click of 0 or 1, found "10"'),
        (B, "1317513291", "noon", 'a timestamp, found "noon"'),
        (B, "|user", "|users", "user"),
        (B, " 11 ", " x11 ", 'index, found "x11"'),
        (B, " 11 ", " 11:nan ", 'index, found "11:nan"'),
        (B, " 11 ", " 99999999999999999999999 ", "limit of 100,000"),
        (B, " |id-1 |id-2 |id-3", "", "found the end of the line"),
        (B, "|id-3", "|", "an article of the pool"),
        (B, "|id-3", "|id-1", 'once in the pool, found "id-1"'),
        (B, "\n", B, "before the next article"),
        (B, "|id-3", " ".join(f"|x{n}" for n in range(10_000)), "limit of 10,000 arms"),
        (A, "2:0.25", "2:nan", 'finite number.*found "2:nan"'),
        (A, "2:0.25", "2:1e999", "finite number"),
        (A, "2:0.25", "2:0,25", "finite number"),
        (A, "3:-2", "3:inf", 'finite number.*found "3:inf"'),
        (A, "2:0.25", "2", 'such as "2:0.5", found "2"'),
        (A, "2:0.25", "3:0.25", "each feature once"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_line_is_named_or_skipped(tmp_path, good, old, new, message):
    text = good + "\n" + good.replace(old, new, 1) + good
    with pytest.raises(InputError, match=f"day1, line 3: .*{message}.*--skip-bad"):
        read(tmp_path, text)
    events, log = read(tmp_path, text, skip_bad=True)
    assert log.skipped == 1
    assert events == read(tmp_path, good * 2)[0]


def test_a_shown_article_outside_the_pool_is_skipped(tmp_path):
    events, log = read(tmp_path, B + B.replace(" |id-2", "") + B.replace("id-2 1", "id-9 1"))
    assert (len(events), log.skipped) == (1, 2)
    assert "not in the pool" in log.warnings[0] and "line 2" in log.warnings[0]


def test_the_article_with_feature_seven_loads_with_one_warning(tmp_path):
    events, log = read(tmp_path, A.replace("3:-2 1:1.0", "7:1.000000") * 2)
    assert [event[1]["8"] for event in events] == [{}, {}]
    assert len(log.warnings) == 1 and "feature 7" in log.warnings[0]


def test_more_articles_than_a_batch_holds(tmp_path):
    lines = [f"1 a{n} 0 |user 1 |a{n} |b{n} |c{n}\n" for n in range(20_000)]
    events, _ = read(tmp_path, "".join(lines))
    assert [event[2] for event in events] == [f"a{n}" for n in range(20_000)]


@given(st.floats(-1e29, 1e29).filter(lambda x: abs(x) > 1e-200), st.sampled_from(["", "e", "f"]))
def test_numbers_read_as_python_reads_them(tmp_path_factory, number, style):
    text = format(number, style)
    events, _ = read(tmp_path_factory.mktemp("r6"), A.replace("0.25", text))
    assert events[0][0].get("2", 0.0) == pytest.approx(float(text), rel=1e-15, abs=0)


@given(st.lists(st.tuples(st.integers(0, len(A) - 1), st.text("|: \n019e.-x", max_size=3))))
def test_damage_never_spreads_to_the_next_line(tmp_path_factory, edits):
    line = A
    for place, text in edits:
        line = line[:place] + text + line[place + 1 :]
    folder = tmp_path_factory.mktemp("r6")
    events, _ = read(folder, f"{A}{line}\n{A}", skip_bad=True, format="r6a")
    assert [events[0], events[-1]] == read(folder, A * 2)[0]


def test_a_vowpal_wabbit_line_with_a_user_namespace_is_not_r6(tmp_path):
    assert read(tmp_path, "1 2:-1:0.33 3 |user a b\n" * 3)[1].format == "vw"


@pytest.mark.parametrize(
    "number", ["+1", "007", ".5", "1.", "-0.000123", "1.e2", "0.12345678901234568", "3E-25"]
)
def test_a_value_is_the_one_that_python_reads(tmp_path, number):
    events, _ = read(tmp_path, A.replace("2:0.25", f"2:{number}"))
    assert events[0][0]["2"] == float(number)


@pytest.mark.parametrize("number", [".", "-", "1e", "1e+", "1.2.3", "1e999", "--1"])
def test_a_value_that_is_no_number_is_refused(tmp_path, number):
    with pytest.raises(InputError, match="line 2"):
        read(tmp_path, A + A.replace("2:0.25", f"2:{number}"))
