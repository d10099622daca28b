import csv
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from bandits import CONSTANT, Arm, InputError, create
from replay import Request, evaluate
from replay.events import Events
from replay.logs import open_log
from tests.replay.helpers import events_of, in_blocks, simulated, timeless

CTR = [[0.1, 0.3, 0.2], [0.4, 0.1, 0.2]]
LOGGING = [[0.7, 0.2, 0.1], [0.05, 0.15, 0.8]]
POLICIES = ["random", "egreedy", "linucb:kappa=0.3", "fixed:arm=1"]


class Greedy:
    """The best mean so far for the user's group; an untried arm first."""

    def __init__(self):
        self.rewards = {}

    def choose(self, context, arms):
        assert context[CONSTANT] == 1
        assert isinstance(arms[0], Arm)
        return max(arms, key=lambda arm: np.mean(self.rewards.get((*context, arm), [1])))

    def learn(self, context, arm, reward):
        self.rewards.setdefault((*context, arm), [1]).append(reward)


class Endless(list):
    """A log that never ends, and counts the batches read."""

    read = 0

    def __iter__(self):
        while True:
            self.read += 1
            yield self[0]


class Cancelled(Exception):
    pass


@pytest.mark.parametrize("logging", [None, LOGGING])
def test_no_figure_depends_on_blocks_or_threads(logging, tmp_path):
    events = simulated(9000, CTR, logging)
    events = replace(events, rewards=events.rewards * np.random.default_rng(0).lognormal(size=9000))
    found = []
    for size, threads in ((9000, 1), (517, 2), (2048, 5)):
        trace = tmp_path / f"{size}.csv"
        options = {"threads": threads, "trace": trace, "segments": True, "bootstrap": 2}
        result = evaluate(in_blocks(events, size), POLICIES, 3, **options)
        found.append((timeless(result.to_dict()), trace.read_bytes()))
    assert found[0] == found[1] == found[2]


def test_a_result_does_not_depend_on_the_other_policies():
    events = simulated(4000, CTR, LOGGING)
    together = evaluate(events, POLICIES)
    for policy in POLICIES:
        alone, row = evaluate(events, policy)[policy], together[policy]
        assert (alone.matched, alone.ci95, alone.estimates) == (
            row.matched,
            row.ci95,
            row.estimates,
        )


def test_an_own_policy_replays_as_a_plain_loop_does():
    events, twin, rewards = simulated(900, CTR), Greedy(), []
    for group, shown, reward in zip(
        events.contexts.features, events.shown, events.rewards, strict=True
    ):
        context = {CONSTANT: 1.0, f"group={group}": 1.0}
        if twin.choose(context, [Arm(id) for id in events.item_ids]) == str(shown):
            twin.learn(context, str(shown), reward)
            rewards.append(reward)
    policy = Greedy()
    result = evaluate(in_blocks(events, 250), [policy, "random"])
    assert (result["Greedy"].matched, result["Greedy"].clicks) == (len(rewards), sum(rewards))
    assert result.policies["Greedy"] is policy
    assert policy.rewards == twin.rewards


def test_a_built_in_object_equals_its_spec_and_is_trained_once():
    events, policy = simulated(2000, CTR), create("linucb", seed=4)
    by_object, by_spec = evaluate(events, [policy, "linucb:kappa=1"], 4, bootstrap=2).results
    assert (by_object.policy, by_object.clicks) == ("linucb", by_spec.clicks)
    assert policy.lessons == by_spec.matched


@pytest.mark.parametrize(
    ("choose", "message"),
    [
        (lambda *_: "nine", "Greedy: at event 0, choose returned 'nine', which is not on offer"),
        (lambda *_: 0, "choose returned 0"),
        (lambda *_: 1 / 0, r"at event 0, ZeroDivisionError in .*test_evaluator.py, line \d+"),
        (None, "with the methods choose"),
    ],
)
def test_a_faulty_own_policy_is_explained(choose, message):
    policy = Greedy()
    policy.choose = choose
    with pytest.raises(InputError, match=message):
        evaluate(simulated(100, CTR), policy)


def test_an_unsuitable_policy_stops_the_run_unless_nobody_asked_for_it(monkeypatch):
    events = events_of([0, 1] * 300, [0, 1, 1] * 200, 2, groups=range(600))
    with pytest.raises(InputError, match=r"^linucb: 601 features.*flinucb-sa"):
        evaluate(events, ["random", "linucb"], memory_mb=1)
    monkeypatch.setattr("replay.adapters.candidates.DEFAULTS", ("linucb", "random"))
    result = evaluate(events, memory_mb=1, seeds=2)
    assert [row.policy for row in result.results] == list(result.policies) == ["random"]
    assert any(warning.startswith("Left out linucb") for warning in result.warnings)


def test_reading_stays_just_ahead_and_a_run_can_be_cancelled():
    class Slow(Greedy):
        calls = 0

        def choose(self, context, arms):
            self.calls += 1
            time.sleep(0.001)
            return arms[0]

    def cancel(share):
        if policy.calls > 200:
            raise Cancelled

    policy, reader, before = Slow(), Endless([simulated(50, CTR)]), set(threading.enumerate())
    log = open_log(reader[0])
    log.sources[0].frame = reader
    with pytest.raises(Cancelled):
        evaluate(log, [policy, "random"], progress=cancel)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()
    assert reader.read <= policy.calls / 50 + 6


def test_progress_rises_to_one():
    shares = []
    evaluate(simulated(3000, CTR), POLICIES, seeds=2, bootstrap=1, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_the_trace_lists_matches_and_is_safe_in_a_spreadsheet(tmp_path):
    ids = ["=1+1", "-3", 'a,"b"\nc', " @x;y"]
    events = events_of([0, 1, 2, 3], [1, 0, 2.5, -1], 4, item_ids=ids)
    events = replace(events, choices={"same": events.shown})
    evaluate(events, {"+all": "column:name=same"}, trace=tmp_path / "trace.csv")
    with (tmp_path / "trace.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["policy", "event", "arm", "reward"],
            ["'+all", "0", "'=1+1", "1"],
            ["'+all", "1", "-3", "0"],
            ["'+all", "2", ids[2], "2.5"],
            ["'+all", "3", "' @x;y", "-1"],
        ]


def test_curves_choices_and_segments_add_up():
    events = simulated(5000, CTR)
    result = evaluate(in_blocks(events, 700), "fixed:arm=1", segments=True)
    row, chosen = result.results[0], events.shown == 1
    assert 32 <= len(row.curve) <= 64
    for point in row.curve:
        so_far = slice(point["events"])
        assert point["cumulative"] == pytest.approx(events.rewards[so_far][chosen[so_far]].mean())
    assert row.choices == [{"arm": "1", "share": 1.0}]
    [segment] = [each for each in result.segments if each["label"] == "not group=0"]
    inside = events.contexts.features == 1
    assert segment["events"] == inside.sum()
    assert segment["results"][0]["ctr"] == pytest.approx(events.rewards[inside & chosen].mean())


def test_a_numeric_feature_is_split_at_its_median():
    events: Events = simulated(1001, CTR[0])
    contexts = events.contexts._replace(values=np.arange(1001.0) - 700)
    result = evaluate(
        replace(events, contexts=contexts, feature_names=["x"]), "random", segments=True
    )
    found = [(each["label"], each["events"]) for each in result.segments]
    assert found == [("x > -200", 500), ("x ≤ -200", 501)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": []}, "expected 1 to 256"),
        ({"policies": "linucb:kappa=1|2"}, "use a sweep"),
        ({"policies": "column"}, "column:name="),
        ({"policies": "column:name=x"}, 'no column "x"'),
        ({"policies": Greedy}, "not a class"),
        ({"estimator": "best"}, "choose from replay"),
        ({"bootstrap": -1}, "bootstrap"),
        ({"colour": 1}, "no such option"),
        ({"trace": "no/such/folder.csv"}, "no folder"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(simulated(10, CTR), **{"policies": "random", **arguments})


@pytest.mark.parametrize(
    "body",
    [
        {"policies": [" py:json.JSONDecoder"]},
        {"policies": ["py:json.JSONDecoder:strict=1|0"], "sweep": True},
        {"policies": ["linucb:kapa=1"]},
        {"sweep": True},
        {"cluster": "anywhere"},
        {"trace": "file.csv"},
        {"memory_mb": 10**6},
    ],
)
def test_a_request_is_checked_at_once_and_cannot_reach_the_machine(body):
    with pytest.raises(ValidationError):
        Request(**body)


def test_a_request_gives_what_evaluate_does():
    events = simulated(1000, CTR, LOGGING)
    asked = Request(policies=POLICIES, seed=2, estimator="ips").run(events)
    direct = evaluate(events, POLICIES, 2, estimator="ips")
    assert timeless(asked.to_dict()) == timeless(direct.to_dict())


def test_a_wrong_key_of_an_own_class_is_not_blamed_on_our_file():
    with pytest.raises(InputError, match=r"while starting, TypeError: .*'colour'"):
        evaluate(simulated(100, CTR), "py:tests.replay.own_policies.Nth:colour=red")
