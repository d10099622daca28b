import pytest

from bandits.errors import InputError
from tests.replay.logs.helpers import Event, as_jsonl, events_in, read, write


def test_single_line(tmp_path, any_blocks):
    text = (
        "1:2:0.4 | a c a\n"
        "3:-0.5:0.2 'first|user:2 age:0.25 city:paris |page home zero:0\n"
        "| no label\n"
        "1 2:0:1 second| b\n"
    )
    events, log = read(write(tmp_path / "log", text))
    every = {"1": {}, "2": {}, "3": {}}
    assert events == [
        Event({"a": 2, "c": 1}, every, "1", -2, 0.4),
        Event({"user.age": 0.5, "user.city=paris": 2, "page.home": 1}, every, "3", 0.5, 0.2),
        Event({"b": 1}, {"1": {}, "2": {}}, "2", 0, 1),
    ]
    assert (log.format, log.skipped) == ("vw", 1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("0:1:0.5 | a", "expected an action from 1"),
        ("99999999:1:0.5 | a", "expected an action from 1"),
        ("9:1:0 | a", "expected a propensity"),
        ("9:nan:0.5 | a", "expected a finite number"),
        ("9:1:0.5 | a:inf", "expected a finite number"),
        ("9:1 | a", "expected a label as action:cost:probability"),
        ("9:1:0.5 a", r"expected a \|"),
    ],
)
def test_a_bad_single_line(tmp_path, line, cause):
    log = write(tmp_path / "log", f"1:0:0.5 | a\n{line}\n2:0:0.5 | a\n")
    with pytest.raises(InputError, match=f"line 2: {cause}"):
        events_in(log)
    assert [list(event.pool) for event in events_in(log, skip_bad=True)] == [["1", "2"]] * 2


def test_multi_line_arms_are_known_by_tag_or_features_not_place(tmp_path, any_blocks):
    text = (
        "shared |user tom\n0:-1:0.5 news|a long\n|a kind=sport size:2\n\n\n"
        "|a size:2 kind=sport\nnews|a short\n\n"
        "shared |user ann\n0:0:0.25 |a size:2 kind=sport\n'news |a short"
    )
    events, log = read(write(tmp_path / "log", text))
    sport = {"a.kind=sport a.size:2.0": {"a.kind=sport": 1, "a.size": 2}}
    assert events == [
        Event({"user.tom": 1}, {"news": {"a.long": 1}, **sport}, "news", 1, 0.5),
        Event({"user.ann": 1}, {"news": {"a.short": 1}, **sport}, *sport, 0, 0.25),
    ]
    assert (log.format, log.skipped) == ("vw-adf", 1)
    assert "no label" in log.warnings[0] and "line 6" in log.warnings[0]


def test_a_bad_multi_line_event_is_skipped_whole(tmp_path):
    good = "0:1:0.5 | a\n| b\n\n"
    log = write(tmp_path / "log", good * 2 + "0:1:0.5 | a\n0:1:0.5 | b\n\n" + good)
    with pytest.raises(InputError, match="line 8: the event has a second label"):
        events_in(log)
    events, log = read(log, skip_bad=True)
    assert (len(events), log.skipped) == (3, 1)


def decision(**changes):
    actions = [
        {"_tag": "tea", "j": [{"hot": True, "_title": "Tea"}]},
        {"i": {"id": "juice"}},
        {"size": 2},
    ]
    record = {
        "_label_cost": -1,
        "_label_probability": 0.8,
        "_labelIndex": 1,
        "a": [2, 3, 1],
        "c": {"User": [{"os": "mac", "_ua": "x"}], "_hidden": {"n": 1}, "_multi": actions},
        "p": [0.8, 0.15, 0.05],
        **changes,
    }
    return {key: value for key, value in record.items() if value is not None}


POOL = {"tea": {"hot": 1}, "juice": {"i.id=juice": 1}, "size:2.0": {"size": 2}}
DECIDED = Event({"User.os=mac": 1}, POOL, "juice", 1, 0.8)


def test_dsjson(tmp_path, any_blocks):
    records = [
        decision(),
        decision(_labelIndex=None, _label_probability=None),
        decision(_labelIndex=0, _label_probability=None, _label_cost=2.5),
        decision(pdrop=0.75),
        decision(DeferredAction=True, o=[{"v": 1}, {"ActionTaken": True}]),
        decision(DeferredAction=True, o=[{"v": 1, "ActionTaken": False}]),
        decision(DeferredAction=True),
        decision(_skipLearn=True, _label_probability=0),
        decision(_label_cost=None),
        {"RewardValue": 1, "EventId": "late"},
    ]
    events, log = read(write(tmp_path / "log", as_jsonl(records)))
    assert events == [
        DECIDED,
        DECIDED,
        DECIDED._replace(arm="tea", reward=-2.5, propensity=0.05),
        DECIDED._replace(weight=4),
        DECIDED,
    ]
    assert (log.format, log.skipped, len(log.warnings)) == ("dsjson", 5, 3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"_labelIndex": 3}, "the label is on action 4, but c._multi has 3"),
        ({"_labelIndex": -1}, "expected a whole number from 0"),
        ({"_labelIndex": None, "a": []}, "expected _labelIndex and _label_probability"),
        ({"_label_probability": 0}, "expected a propensity"),
        ({"_label_cost": "high"}, "expected a number"),
        ({"pdrop": 1}, "expected a pdrop"),
        ({"c": {"_multi": []}}, "expected a list of actions"),
    ],
)
def test_a_bad_dsjson_line(tmp_path, changes, cause, any_blocks):
    log = write(tmp_path / "log", as_jsonl([decision(), decision(**changes)]))
    with pytest.raises(InputError, match=f"line 2: {cause}"):
        events_in(log)
    assert events_in(log, skip_bad=True) == [DECIDED]


def test_actions_that_share_a_tag_stay_apart_in_any_order(tmp_path):
    actions = [{"_tag": "x", "n": 1}, {"_tag": "x", "n": 2}]
    records = [
        decision(c={"_multi": actions}),
        decision(c={"_multi": actions[::-1]}, _labelIndex=0),
    ]
    (first, second), log = read(write(tmp_path / "log", as_jsonl(records)))
    assert first == second and len(first.pool) == 2
    assert first.pool[first.arm] == {"n": 2}
    assert "kept apart" in log.warnings[0]


def test_options_for_tables_are_refused(tmp_path):
    with pytest.raises(InputError, match="--context is for tables"):
        events_in(write(tmp_path / "log", "1:0:0.5 | a\n"), context="a")


def test_values_with_no_name_and_costs_for_several_actions(tmp_path):
    events = events_in(write(tmp_path / "log", "1:0 3:-1:0.5 |f :0.5 x :2 |g :7\n"))
    assert events == [
        Event({"f.0": 0.5, "f.x": 1, "f.1": 2, "g.0": 7}, {"1": {}, "3": {}}, "3", 1, 0.5)
    ]


def test_labels_for_eval_name_a_candidate(tmp_path):
    log = write(tmp_path / "log", "3 1:1:0.5 | a\n2 2:0:0.5 | b\n")
    events = events_in(log, choices="candidate")
    assert [(e.arm, list(e.pool), e.choices["candidate"]) for e in events] == [
        ("1", ["1", "2", "3"], "3"),
        ("2", ["1", "2", "3"], "2"),
    ]


def test_a_log_has_probabilities_throughout_or_not_at_all(tmp_path):
    text = "1:0 | a\n" * 40_000
    assert events_in(write(tmp_path / "log", text[:80]))[0].propensity is None
    with pytest.raises(InputError, match="line 40001: expected a label as action:cost, as in"):
        events_in(write(tmp_path / "log", text + "1:0:0.5 | a\n"))


@pytest.mark.parametrize(
    "label",
    [{"_label_Cost": -2, "_label_Probability": 0.5}, {"_label": {"Cost": -2, "Probability": 0.5}}],
)
def test_plain_json(tmp_path, label):
    record = {
        "a": 3,
        "p": "x",
        **label,
        "_labelIndex": 1,
        "_multi": [{"n": {"k": 7}}, {"n": {"k": 8}}],
    }
    [event] = events_in(write(tmp_path / "log", as_jsonl([record])), arm_id="n.k")
    assert event == Event({"a": 3, "p=x": 1}, {"7": {"n.k": 7}, "8": {"n.k": 8}}, "8", 2, 0.5)


def test_plain_json_with_numbered_actions(tmp_path):
    records = [
        {"x": n, "_label_Action": n, "_label_Cost": -n, "_label_Probability": 0.5} for n in (2, 1)
    ]
    events = events_in(write(tmp_path / "log", as_jsonl(records)))
    assert events == [Event({"x": n}, {"1": {}, "2": {}}, str(n), n, 0.5) for n in (2, 1)]


def test_an_id_may_be_zero(tmp_path):
    log = write(tmp_path / "log", "shared |u x\n0:0:0.5 |A item:0 age:2\n|A item:1 age:3\n")
    assert events_in(log, arm_id="A.item")[0].arm == "0"
    with pytest.raises(InputError, match="lacks --arm-id"):
        events_in(log, arm_id="A.id")
