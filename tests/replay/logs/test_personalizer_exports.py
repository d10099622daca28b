"""Personalizer's exports. The files in `personalizer/` are simulated."""

import gzip
import json
from pathlib import Path
from statistics import mean

import pytest

from bandits.errors import InputError
from bandits.features import flatten
from replay.logs import personalizer
from tests.replay.logs.helpers import as_jsonl, events_in, read, write

EXPORTS = Path(__file__).with_name("personalizer")


def decision(context=(), features=(), **changes):
    actions = [{"_tag": arm, **personalizer.identity(arm), "j": features} for arm in "ab"]
    label = {"_label_cost": -1, "_label_probability": 0.5, "_labelIndex": 0}
    return (
        label
        | {"a": [1, 2], "p": [0.5, 0.5], "c": {"FromUrl": context, "_multi": actions}}
        | changes
    )


def test_features_have_the_names_that_rank_gives_them(tmp_path, any_blocks):
    sent = [
        {"user": {"os": "mac", "_id": 7, "_text": "red  shoes"}},
        {"n": [2, 3], "_text": ["a b"]},
    ]
    (event,) = events_in(write(tmp_path / "log", as_jsonl([decision(sent, sent)])))
    words = ["user.os=mac", "user._text=red", "user._text=shoes", "_text=a", "_text=b"]
    assert event.context == dict.fromkeys(words, 1) | {"n.0": 2, "n.1": 3}
    assert event.context == flatten(personalizer.public(sent))
    assert event.pool["b"] == event.context | {"i.constant": 1, "i.id=b": 1}


def test_apprentice_mode_gives_the_real_rewards():
    events, log = read(EXPORTS / "apprentice.json.gz")
    assert mean(event.reward for event in events) == pytest.approx(0.30275)
    assert "apprentice mode" in log.warnings[0]
    assert read(EXPORTS / "export.json.gz")[1].warnings == []


def test_checkpoints_are_not_events(tmp_path, any_blocks):
    events, log = read(EXPORTS / "checkpoint.json.gz")
    assert (len(events), log.skipped, log.warnings) == (100, 0, [])
    checkpoint = '[{"PartitionId":"0","Offset":"1"}]\n'
    text = checkpoint + as_jsonl([decision()]) + checkpoint
    assert len(events_in(write(tmp_path / "first", text))) == 1
    with pytest.raises(InputError, match="line 4: not valid JSON"):
        events_in(write(tmp_path / "bad", text + "{oops\n"))


def test_text_is_read_as_words():
    contexts = {frozenset(event.context) for event in events_in(EXPORTS / "text.json.gz")}
    assert contexts == {frozenset({f"U._text={w}", "U._text=user"}) for w in ("phone", "desktop")}


def test_an_action_with_no_chance_was_not_on_offer():
    path = EXPORTS / "excluded.json.gz"
    records = map(json.loads, gzip.decompress(path.read_bytes()).splitlines())
    offered = [{"xyz"[a - 1] for a, p in zip(r["a"], r["p"], strict=True) if p} for r in records]
    assert [set(event.pool) for event in events_in(path)] == offered
    assert {"y", "z"} in offered and {"x", "y", "z"} in offered


def test_a_log_that_left_no_choice_says_so(tmp_path):
    certain = decision(p=[1.0, 0.0], _label_probability=1)
    (event,), log = read(write(tmp_path / "log", as_jsonl([certain])))
    assert list(event.pool) == ["a"] and "probability of 0" in log.warnings[0]
    with pytest.raises(InputError, match="line 1: expected a probability in p for each"):
        events_in(write(tmp_path / "bad", as_jsonl([certain | {"a": [1]}])))
