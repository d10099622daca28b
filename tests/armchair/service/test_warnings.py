"""Learning that goes wrong is said in the API, in the log and in the console."""

import html
import logging
import random
import re
import shlex

import pytest

import bandits
from tests.armchair.service.helpers import choose, create, ok, reward, state, visit, wait_for


@pytest.fixture
def warned(caplog):
    """`warned(client, words)` checks all three places."""

    def check(client, words):
        assert sum(words in warning for warning in state(client)["warnings"]) == 1
        assert words in html.unescape(client.get("/console/policies/home").text)
        wait_for(lambda: any(words in message for message in caplog.messages), 30)

    logger = logging.getLogger("armchair")
    logger.addHandler(caplog.handler)
    yield check
    logger.removeHandler(caplog.handler)


def report(client, rewards, **request):
    for value in rewards:
        event_id = choose(client, **request)["event_id"]
        if value is not None:
            ok(reward(client, event_id, value), 204)


def test_clicks_alone_are_noticed_long_before_the_wait_ends(each_client, warned):
    create(each_client)
    report(each_client, [None, 1] * 20)
    warned(each_client, 'PATCH /v1/policies/home {"default_reward": 0}')
    assert ok(each_client.patch("/v1/policies/home", json={"default_reward": 0}))["warnings"] == []


@pytest.mark.parametrize(
    "rewards", [[1, 0, None] * 20, [3, 5, 4, None] * 8, [1, -1, None, None] * 12, [1] * 25]
)
def test_other_ways_to_report_are_no_cause_for_alarm(client, rewards):
    create(client)
    report(client, rewards)
    assert state(client)["warnings"] == []


@pytest.mark.parametrize(
    ("settings", "rewards"),
    [({}, [1, 0] * 6 + [4999]), ({"default_reward": 0}, [4999, 1, 1, 1, 1])],
)
def test_a_far_reward_is_noticed_when_it_is_reported(client, warned, settings, rewards):
    create(client, **settings)
    report(client, rewards)
    warned(client, "a reward of size 4,999, where others reach about 1")


def test_a_far_reward_is_noticed_and_remembered_across_restarts(serving):
    draw = random.Random(0)
    with serving() as client:
        create(client)
        report(client, [draw.lognormvariate(3, 1) for _ in range(40)])
        assert state(client)["warnings"] == []
        sound = client.get("/v1/policies/home/model").content
    with serving() as client:
        report(client, [-1e6, 20])
    with serving() as client:
        assert "a reward of size 1e+06" in state(client)["warnings"][0]
        assert (
            ok(client.put("/v1/policies/home/model?replace=true", content=sound))["warnings"] == []
        )


def test_forgetting_is_said_until_the_limits_are_raised(serving, warned):
    with serving(max_arms=3, max_features=3) as client:
        create(client)
        for number in range(4):
            assert state(client)["warnings"] == []
            report(client, [0], context={"user": f"u{number}"}, arms=[number])
        warned(client, "forgets the arms")
        warned(client, "forgets the features")
        model = client.get("/v1/policies/home/model").content
    with serving() as client:
        assert len(state(client)["warnings"]) == 2
        assert (
            ok(client.put("/v1/policies/home/model?replace=true", content=model))["warnings"] == []
        )


@pytest.mark.parametrize("spec", ["linucb", "linucb:model=shared"])
def test_names_that_differ_from_the_logs_are_noticed(client, warned, spec, monkeypatch):
    monkeypatch.setattr("armchair.service.watch._SECONDS_BETWEEN_SAMPLES", 0)
    model, arms = bandits.create(spec), [{"id": "a", "features": {"price": 1}}]
    for _ in range(100):
        model.learn({"device": "phone", "age": 0.5}, arms[0], 1)
    ok(client.put("/v1/policies/home/model", content=model.to_bytes()), 201)
    report(client, [0] * 6, context={"Device": "phone", "age": 0.3}, arms=arms)
    warned(client, 'never seen: "Device".')
    report(client, [0] * 34, context={"device": "phone", "age": 0.3}, arms=arms)
    assert state(client)["warnings"] == []


def test_a_new_policy_has_no_names_to_differ_from(client):
    create(client)
    visit(client, 10)
    assert state(client)["warnings"] == []


def test_the_consoles_example_teaches_nothing_made_up(client):
    def paste():
        page = client.get("/console/policies/home").text
        commands = html.unescape(re.search("<pre><code>(.*?)</code>", page, re.DOTALL)[1])
        calls = map(shlex.split, commands.replace("\\\n", "").splitlines())
        return [client.post(call[1], content=call[-1]) for call in calls]

    create(client)
    assert [answer.status_code for answer in paste()] == [422, 404]
    choose(client, context={"note": "it's <b>"}, arms=["tea", "$(juice)"])
    chosen, rewarded = paste()
    assert (list(ok(chosen)["scores"]), rewarded.status_code) == (["tea", "$(juice)"], 404)
    assert state(client)["learned"] == 0
