"""The compiled walk over JSON agrees with Python's parser and with `flatten`."""

import json
import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bandits.errors import InputError
from bandits.features import flatten
from replay.logs import ReadOptions, open_log
from tests.replay.logs.helpers import Event, as_jsonl, events_in, read, write

texts = st.text('ab="\\é😀{[,\n', max_size=12)
keys = st.text('abc"\\é ', min_size=1, max_size=10)
values = st.recursive(
    st.none() | st.booleans() | texts | st.integers(-(10**20), 10**20) | st.floats(-1e29, 1e29),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(keys, inner, max_size=4),
)
contexts = st.none() | st.lists(st.floats(-9, 9)) | st.dictionaries(keys, values, max_size=5)


def served(context=None, arms=("a", "b"), reward=1, **more):
    return {
        "event_id": "e1",
        "time": "2026-01-02T03:04:05.678Z",
        "context": context,
        "arms": list(arms),
        "arm": "a",
        "probability": 0.5,
        "reward": reward,
        **more,
    }


@settings(max_examples=120)
@given(st.lists(st.tuples(contexts, values), min_size=1, max_size=4), st.booleans(), st.booleans())
def test_the_services_log_has_the_features_that_the_policy_saw(
    tmp_path_factory, drawn, escaped, spaced
):
    records = [served(context, ignored=ignored) for context, ignored in drawn]
    separators = (" , ", " : ") if spaced else (",", ":")
    text = as_jsonl(records, ensure_ascii=escaped, separators=separators)
    events, log = read(write(tmp_path_factory.mktemp("json") / "log", text))
    assert [event.context for event in events] == [flatten(context) for context, _ in drawn]
    assert (log.format, log.warnings) == ("armchair", [])


def test_arms_carry_their_features_and_null_rewards_are_skipped(tmp_path):
    arms = ["a", {"id": "b", "features": {"price": 2, "kind": "shoe"}}, {"id": 7}]
    records = [served(arms=arms), served(reward=None), served(arms=["a"], reward=0)]
    events, log = read(write(tmp_path / "log", as_jsonl(records)))
    assert events == [
        Event({}, {"a": {}, "b": {"price": 2, "kind=shoe": 1}, "7": {}}, "a", 1, 0.5),
        Event({}, {"a": {}}, "a", 0, 0.5),
    ]
    assert log.skipped == 1 and "the reward is null" in log.warnings[0]


def test_a_damaged_line_is_bad_exactly_when_python_says_so(tmp_path):
    line = json.dumps(served({"u": {"n": [1, -2.5e3, None]}, "t": ["x", {}], "b": True}, z=[[], 0]))
    draw = random.Random(0)
    lines = [line[:end] for end in range(1, len(line))]
    for _ in range(3000):
        at = draw.randrange(line.index('"context"'), len(line))
        if not line.index('"arms"') - 3 <= at < line.index('"z"'):
            lines.append(line[:at] + draw.choice(["", *'{}[],:"0-. ']) + line[at + 1 :])
    sound = []
    for each in lines:
        try:
            sound.append(flatten(json.loads(each).get("context")))
        except ValueError:
            continue
    events, log = read(write(tmp_path / "log", "\n".join([line, *lines])), skip_bad=True)
    assert [event.context for event in events[1:]] == sound
    assert log.skipped == len(lines) - len(sound) > len(sound) > 100


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_numbers_are_rounded_as_python_rounds_them(tmp_path, suffix):
    draw = random.Random(1)
    numbers = ["9007199254740993", "9007199254740995", "1e23", "8.5e-320", "0.1" + "0" * 30 + "1"]
    for _ in range(20_000):
        double = struct.unpack("d", struct.pack("Q", draw.randrange(800 << 52, 1120 << 52)))[0]
        digits = draw.randrange(10 ** draw.randint(1, 21))
        numbers += [repr(-double), f"{digits}e{draw.randint(-70, 8)}", f"{draw.random():.19f}"]
    row = '{{"arm":"a","reward":{}}}' if suffix == "jsonl" else "a,{}"
    text = "\n".join(["arm,reward" * (suffix == "csv"), *map(row.format, numbers)])
    batches = open_log(write(tmp_path / "log", text), ReadOptions()).batches()
    assert [reward for batch in batches for reward in batch.rewards] == list(map(float, numbers))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"arm": "a", "reward": 1', "not valid JSON"),
        ("[1, 2]", "expected a JSON object"),
        ('{"arm": "a", "reward": null}', "the reward is empty"),
        ('{"arm": "a", "reward": NaN}', 'the reward is "nan"'),
        ('{"arm": "a", "reward": 1, "x": -Infinity}', "context.x: expected a finite number"),
        ('{"arm": ["a"], "reward": 1}', "expected an arm's id"),
        ('{"x": ' + "[" * 5000 + "]" * 5000 + "}", "the JSON is nested deeper than the limit"),
        ('{"arm": "a", "reward": 1, "x": [' + "1," * 100_000 + "1]}", "there are more than"),
        ('{"arm": "a", "reward": 1, "x": [' + "1," * 400_000 + "1]}", "there are more than"),
    ],
    ids=range(9),
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    good = '{"arm": "a", "reward": 1, "x": 1, "unused": NaN}'
    log = write(tmp_path / "log", f"{good}\r\n\n{line}\n{good}")
    with pytest.raises(InputError, match=f"line 3: {cause}"):
        events_in(log, context="x")
    assert len(events_in(log, context="x", skip_bad=True)) == 2


def test_a_key_may_first_turn_up_late(tmp_path):
    records = [{"arm": "a", "reward": 0, "f_1": 1}] * 10_000
    late = {"arm": "a", "reward": 0, "f_2": 2, "rare": "x"}
    log = write(tmp_path / "log", as_jsonl([*records, late]))
    assert events_in(log, context="f_*")[-1].context == {"f_2": 2}
    assert events_in(log, context="rare")[-1].context == {"rare=x": 1}


@pytest.mark.parametrize("key", ["propensity", "Probability"])
@pytest.mark.parametrize("options", [{}, {"pool": "pool", "skip_bad": True}])
def test_a_propensity_that_turns_up_late_is_refused(tmp_path, key, options):
    plain = {"arm": "a", "reward": 0, "pool": ["a"]}
    records = [*[plain] * 10_000, {**plain, key: None}, {**plain, key: 0.1}]
    with pytest.raises(InputError, match=f'line 10002: this line has a propensity \\("{key}"'):
        events_in(write(tmp_path / "log", as_jsonl(records)), **options)
    with pytest.raises(InputError, match="line 2: the propensity is empty"):
        events_in(write(tmp_path / "log", as_jsonl(records[::-1])))


def test_ids_that_never_repeat_fill_several_batches(tmp_path):
    records = [{"arm": "a", "reward": row, "user": f"u{row}"} for row in range(40_000)]
    events = events_in(write(tmp_path / "log", as_jsonl(records)), context="user")
    assert [event.context for event in events] == [{f"user=u{row}": 1} for row in range(40_000)]


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_is_read_whole_or_refused(tmp_path, indent):
    records = [{"arm": "a", "reward": n, "note": "],\n{" * 9000} for n in range(40)]
    text = json.dumps(records, indent=indent)
    assert [event.reward for event in events_in(write(tmp_path / "log", text))] == list(range(40))
    for end, item in [(-1, 41), (-9, 40)]:
        with pytest.raises(InputError, match=f"item {item}: the JSON is cut off"):
            events_in(write(tmp_path / "log", text[:end]), skip_bad=True)
