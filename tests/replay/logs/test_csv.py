"""CSV as people save it."""

import csv
import gzip
import math
import random
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandits.errors import InputError
from replay.logs.sources.source import padded
from replay.logs.tokenizers import delimited
from replay.logs.tokenizers.tokens import Scanned, Tokens
from tests.replay.logs.helpers import Event, as_csv, events_in, read, write

CLEAN = (
    "city,spend,arm,propensity,click\nZürich,1234.5,a,0.12,1\nLyon,0,b,0.5,0\nZürich,-3,b,0.125,1\n"
)
POOL = {"a": {}, "b": {}}
EVENTS = [
    Event({"city=Zürich": 1, "spend": 1234.5}, POOL, "a", 1, 0.12),
    Event({"city=Lyon": 1}, POOL, "b", 0, 0.5),
    Event({"city=Zürich": 1, "spend": -3}, POOL, "b", 1, 0.125),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)
SAVED = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308", 1),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "points in thousands": GERMAN.replace("1234", "1.234"),
    "spaces in thousands": GERMAN.replace("1234", "1\u00a0234"),
    "commas in thousands": CLEAN.replace("1234.5", '"$1,234.50"'),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Clicks, by day\n\nExported:,today,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\nLyon", "\n\n,,,,\n  \nLyon") + ",,,,\n",
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "all quoted": "".join('"' + row.replace(",", '","') + '"\n' for row in CLEAN.splitlines()),
    "words as clicks": CLEAN.replace("2,1", "2,TRUE")
    .replace("5,1", "5,yes")
    .replace("5,0", "5,No"),
    "percentages": CLEAN.replace("0.125", "12.5%").replace("0.12", "12%"),
    "exponents": CLEAN.replace("0.125", "1.25E-01").replace("0.5", ".5"),
    "minus sign": CLEAN.replace("-3", "−3"),
    "brackets": CLEAN.replace("-3", "(3)"),
    "gap": CLEAN.replace(",0,", ",N/A,"),
    "NaN": CLEAN.replace(",0,", ",NaN,"),
    "joined by cat": CLEAN.replace("Lyon", f"\ufeff{HEADER}\nLyon"),
    "header case": CLEAN.replace("arm,propensity,click", " Arm,PROPENSITY ,Click"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
}


@pytest.mark.parametrize("saved", SAVED)
def test_reads_like_the_clean_file(tmp_path, saved, any_blocks):
    events, log = read(write(tmp_path / "log", SAVED[saved]), context="city,spend")
    assert events == EVENTS
    assert log.skipped == 0
    assert bool(log.warnings) == (saved == "Windows-1252")


def test_one_stray_byte_spoils_nothing_around_it(tmp_path):
    log = write(tmp_path / "log", "arm,click\né".encode() + "ü,1\n".encode("cp1252"))
    assert events_in(log)[0].arm == "éü"


def test_runs_of_single_digits(tmp_path):
    cells = ["0", "1", "9", "0", "5", "10", "", "0", "0", "0", "0", "7", "-1", ":", "3", "4"]
    rows = [cells[:13][shift:] + cells[:13][:shift] + cells[13:] for shift in range(13)]
    names = [f"f{place}" for place in range(len(cells))]
    text = "\n".join(",".join(row) for row in [[*names, "arm,click"], *([*r, "1,1"] for r in rows)])
    events = events_in(write(tmp_path / "log", text), context=names[1:])
    for event, row in zip(events, rows, strict=True):
        numbers = {n: int(c) for n, c in zip(names[1:], row[1:], strict=True) if c.strip("0:")}
        assert event.context == {**numbers, "f13=:": 1}


@pytest.mark.parametrize("point", ".,")
def test_short_fields_are_the_numbers_that_python_reads(point):
    draw = random.Random(0)
    cells = [
        "".join(draw.choices(f"00123456789{point}{point}-/:e", k=n % 12)) for n in range(20_000)
    ]
    text = padded("".join(f"a;{cell};b\n" for cell in cells).encode())
    captures, as_text = np.array([-1, 0, -1], np.int32), np.zeros(3, np.bool_)
    layout = delimited.Layout(ord(";"), ord(point), padded(b"x"), ord('"'), 3, captures, as_text)
    out = Scanned.with_room(len(cells), 1)
    assert delimited.scan(text, 0, 1, True, layout, Tokens.with_room(len(text)), out)[0] == 20_000
    spelling = re.compile(rf"-?(0|[1-9]\d*)([{point}]\d+)?")
    for cell, number in zip(cells, out.numbers[:, 0].tolist(), strict=False):
        if spelling.fullmatch(cell) or not math.isnan(number):
            assert re.fullmatch(rf"{spelling.pattern}(e-?\d+)?", cell)
            assert number == float(cell.replace(",", ".")), cell


def test_another_code_page_can_be_named(tmp_path):
    log = write(tmp_path / "log", "arm;click\nкрасный;1\n".encode("cp1251"))
    assert any("--encoding" in warning for warning in read(log)[1].warnings)
    assert events_in(log, encoding="cp1251")[0].arm == "красный"


def test_a_number_that_could_be_either_is_not_guessed(tmp_path):
    log = write(tmp_path / "log", "arm;reward\na;1.234\n")
    with pytest.raises(InputError, match=r'line 2: "1\.234" could hold a decimal mark.*--decimal'):
        events_in(log)
    assert events_in(log, decimal=",")[0].reward == 1234
    assert events_in(log, decimal=".")[0].reward == 1.234


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize(("tags", "context"), [(["3,7"] * 3, ()), (["3,7", "x", "1"], "tags")])
def test_only_columns_of_numbers_set_the_decimal_mark(tmp_path, separator, tags, context):
    cells = zip(["0", "1.125", "2.375"], tags, strict=True)
    records = [{"arm": "a", "reward": reward, "tags": tag} for reward, tag in cells]
    events, log = read(
        write(tmp_path / "log", as_csv(records, delimiter=separator)), context=context
    )
    assert [event.reward for event in events] == [0, 1.125, 2.375]
    assert any('point in "1.125"' in each for each in log.warnings) == (separator == "\t")


@pytest.mark.parametrize("context", [(), "version"])
def test_a_version_does_not_set_the_rewards_mark(tmp_path, context):
    start = "arm;reward;version\n" + "a;0;2.1\n" * 150
    log = write(tmp_path / "log", start + "a;29,99;2.1\n")
    assert events_in(log, context=context)[-1].reward == 29.99
    with pytest.raises(InputError, match='line 152: "12,345" could hold a decimal mark'):
        events_in(write(tmp_path / "log", start + "a;12,345;2.1\n"), context=context)


def test_a_late_decimal_comma_is_pointed_out(tmp_path):
    text = "arm\treward\n" + "a\t0\n" * 150 + "a\t1.125\na\t29,99\n"
    warnings = read(write(tmp_path / "log", text))[1].warnings
    assert any('line 153: the column "reward" has a decimal comma' in each for each in warnings)


def test_context_settles_a_reward_only_by_the_separators_custom(tmp_path):
    text = "arm;reward;x\na;1.125;3,7\n"
    assert events_in(write(tmp_path / "log", text), context="x")[0].reward == 1125
    with pytest.raises(InputError, match="could hold a decimal mark"):
        events_in(write(tmp_path / "log", text.replace(";", "\t")), context="x")


@pytest.mark.parametrize("reward", ["click", "converted"])
@pytest.mark.parametrize(
    ("format", "separator", "pool"),
    [("csv", ",", "a|b|c|d|e"), ("csv", ";", "a|b|c|d|e"), ("tsv", "\t", '["a","b","c","d","e"]')],
)
def test_a_separator_inside_the_pool_is_not_the_tables(tmp_path, reward, format, separator, pool):
    rows = [["article", reward, "offered"], *[["b", "1", pool]] * 20, ["b", "1", pool, "bad"]]
    path = write(tmp_path / "log", "\n".join(map(separator.join, rows)))
    events, log = read(path, arm="article", reward=reward, pool="offered", skip_bad=True)
    assert (log.format, log.skipped) == (format, 1)
    assert events == [Event({}, {arm: {} for arm in "abcde"}, "b", 1)] * 20
    with pytest.raises(InputError, match=f"The columns are: article, {reward}, offered"):
        events_in(path)


@pytest.mark.parametrize("after", ["", "a,1,z\n"])
def test_rows_joined_by_stray_quotes_are_pointed_out(tmp_path, after, any_blocks):
    text = 'arm,reward,note\nb,0,z\na,1,"12 inch\n' + "b,0,x\n" * 30 + 'b,1,pizza 12"\n' + after
    warnings = read(write(tmp_path / "log", text))[1].warnings
    assert any("line 3: a quoted field runs on to line 34" in each for each in warnings)


def test_sound_quotes_are_not_pointed_out(tmp_path):
    text = 'arm,reward,note\na,1,"two,\nlines"\nb,0,"x"\n\n,,\narm,reward,note\nb,1,y\n'
    events, log = read(write(tmp_path / "log", text))
    assert len(events) == 3 and not any("quoted" in each for each in log.warnings)


@pytest.mark.parametrize(("separator", "amount"), [(",", "29.99"), (";", "29,99")])
def test_a_type_is_taken_from_the_whole_column(tmp_path, separator, amount):
    rows = ["arm,reward,spend,code", *["a,0,0,1"] * 40_000, "a,A,A,x"]
    text = "\n".join(rows).replace(",", separator).replace("A", amount)
    events, log = read(write(tmp_path / "log", text), context=["spend", "code"])
    assert events[0].context == {"code=1": 1}
    assert (events[-1].context, events[-1].reward) == ({"spend": 29.99, "code=x": 1}, 29.99)
    assert 'line 40002: the column "code" is mostly numbers, but holds "x"' in log.warnings[0]


def test_a_type_is_taken_from_every_file(tmp_path):
    first = write(tmp_path / "first", "arm,click,zip\na,1,10115\n")
    second = write(tmp_path / "second", "ZIP,click,arm\n01067,1,a\n")
    contexts = [event.context for event in events_in([first, second], context="zip")]
    assert contexts == [{"zip=10115": 1}, {"zip=01067": 1}]


@pytest.mark.parametrize(
    "pool", ["a|b", "a | b|", '["a", "b"]', "['a', 'b']", "['a' 'b']", "{a,b}"]
)
def test_spellings_of_a_pool(tmp_path, pool):
    log = write(tmp_path / "log", as_csv([{"arm": "a", "click": 1, "pool": pool}]))
    assert events_in(log, pool="pool")[0].pool == POOL


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Lyon,0,b,0.5", "expected 5 fields, as in the header, found 4"),
        ("Lyon,0,b,0,5,1", "expected 5 fields, as in the header, found 6"),
        ('"Lyon,0,b,0.5,1', "a quote is opened and never closed"),
        ("Lyon,0,b,0.5,maybe", 'expected a number as the reward, found "maybe"'),
        ("Lyon,0,b,0.5,NaN", 'the reward is "NaN"; .* --default-reward'),
        ("Lyon,inf,b,0.5,1", 'expected a finite number .* feature "spend"'),
        ("Lyon,0,b,12,1", r"expected a propensity in \(0, 1\]"),
        ("Lyon,0,b,0.5,\x1b[31m", r'expected a number as the reward, found "\\x1b'),
    ],
)
def test_a_bad_line_costs_that_line_alone(tmp_path, line, cause, any_blocks):
    log = write(tmp_path / "log.csv", f"Title\n{HEADER}\n\n{line}\n{BODY * 3}")
    with pytest.raises(InputError, match=f"log.csv, line 4: {cause}"):
        events_in(log, context="city,spend")
    events, log = read(log, context="city,spend", skip_bad=True)
    assert (events, log.skipped) == (EVENTS * 3, 1)


def test_two_stray_quotes_swallow_no_line_between_them(tmp_path, any_blocks):
    log = write(tmp_path / "log", 'arm,click,note\n"a,1,x\n' + "b,1,x\n" * 30 + 'c,1,5"\n')
    events, log = read(log, skip_bad=True)
    assert (len(events), log.skipped) == (31, 1)


def test_lines_inside_quotes_are_counted(tmp_path, any_blocks):
    log = write(tmp_path / "log", 'arm,click,note\na,1,"' + "more\n" * 50 + '"\nb,,\n')
    with pytest.raises(InputError, match="line 53: the reward is empty"):
        events_in(log)


def test_a_repeated_name_matters_only_when_used(tmp_path):
    log = write(tmp_path / "log", "arm,click,x,x\na,1,2,3\n")
    assert len(events_in(log)) == 1
    for context in ("x", "*"):
        with pytest.raises(InputError, match='2 columns are called "x"'):
            events_in(log, context=context)


def test_a_header_alone_is_no_log(tmp_path):
    with pytest.raises(InputError, match="no usable events"):
        events_in(write(tmp_path / "log", HEADER))


def test_a_likely_column_that_is_unused_is_pointed_out(tmp_path):
    _, log = read(write(tmp_path / "log", "arm,click,pool\na,1,a|b\n"))
    assert any('"pool" is not used' in warning for warning in log.warnings)


@given(
    arms=st.lists(st.text('ab ,;"\n\t|é\\', min_size=1).map("<{}>".format), min_size=1),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    delimiter=st.sampled_from(",;\t"),
)
def test_reads_what_the_csv_module_writes(tmp_path_factory, arms, quoting, delimiter):
    records = [{"arm": arm, "click": 1, "text": arm} for arm in arms]
    text = as_csv(records, quoting=quoting, delimiter=delimiter)
    events = events_in(write(tmp_path_factory.mktemp("csv") / "log", text), context="text")
    assert [(event.arm, *event.context) for event in events] == [(a, f"text={a}") for a in arms]
