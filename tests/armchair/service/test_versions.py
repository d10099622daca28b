import pytest

import bandits
from armchair.store.versions import INTERVAL
from tests.armchair.service.helpers import (
    PROBE,
    choose,
    create,
    export,
    ok,
    reward,
    state,
    visit,
    wait_for,
)
from tests.armchair.service.load import scores

HOME = "/v1/policies/home"


def versions(client):
    return ok(client.get(f"{HOME}/versions"))


def keep(client):
    return ok(client.post(f"{HOME}/versions"), 201)["version"]


def roll_back(client, version):
    return client.post(f"{HOME}/rollback", json={"version": version})


def poison(client):
    for _ in range(5):
        ok(reward(client, choose(client, arms=["c"])["event_id"], 1000), 204)


def test_a_rollback_undoes_poisoned_rewards_and_outlasts_a_restart(serving, store):
    with serving(**store) as client:
        create(client)
        visit(client, 10)
        good, before = keep(client), scores(client)
        poison(client)
        poisoned = scores(client)
        assert poisoned["c"] > 100
        assert ok(roll_back(client, good))["warnings"] == []
        assert scores(client) == before
    with serving(**store) as client:
        assert scores(client) == before
        assert [(each["cause"], each["learned"]) for each in versions(client)] == [
            ("creation", 0),
            ("request", 10),
            ("outgoing", 15),
            ("rollback", 10),
        ]
        assert [line["version"] for line in export(client)] == [1] * 10 + [2] * 7 + [4] * 2
        ok(roll_back(client, 3))
        assert scores(client) == poisoned
        ok(roll_back(client, 99), 404)


def test_poison_that_still_waits_is_not_learned_after_a_rollback(each_client, skip_ahead):
    create(each_client, default_reward=0)
    poison(each_client)
    ok(roll_back(each_client, 1))
    choose(each_client, arms=["a"])
    skip_ahead(601)
    wait_for(lambda: state(each_client)["outcomes"] == 6, 30)
    twin = bandits.create("linucb")
    twin.learn(PROBE["context"], "a", 0)
    assert (scores(each_client), state(each_client)["learned"]) == (twin.scores(**PROBE), 1)


@pytest.mark.slow
def test_a_rollback_reaches_every_replica(serving, postgres):
    shared = {"database": postgres.new_database()}
    with serving(**shared) as one, serving(**shared) as other:
        create(one)
        visit(other, 10)
        good, before = keep(one), scores(other)
        poison(other)
        ok(roll_back(one, good))
        wait_for(lambda: choose(other)["scores"] == before, 30)
        assert scores(one) == before


def test_an_upload_can_be_undone(client):
    create(client)
    visit(client, 5)
    before = scores(client)
    ok(client.put(f"{HOME}/model?replace=true", content=bandits.create("ucb").to_bytes()))
    *_, outgoing, uploaded = versions(client)
    assert (uploaded["cause"], uploaded["spec"]) == ("upload", "ucb")
    assert ok(roll_back(client, outgoing["version"]))["kind"] == "linucb"
    assert scores(client) == before
    ok(client.delete(f"{HOME}/versions/{uploaded['version']}"), 204)
    ok(roll_back(client, uploaded["version"]), 404)
    ok(client.delete(f"{HOME}/versions/{state(client)['version']}"), 409)


def test_versions_come_at_intervals_and_stay_within_the_budget(serving, skip_ahead):
    with serving(max_versions=5) as client:
        create(client)
        visit(client, 1)
        skip_ahead(3601)
        wait_for(lambda: versions(client)[-1]["cause"] == INTERVAL, 30)
        for _ in range(6):
            keep(client)
        assert [each["version"] for each in versions(client)] == [2, 5, 6, 7, 8]


def test_a_paused_policy_counts_outcomes_and_never_learns_them(serving, store):
    with serving(**store) as client:
        create(client)
        rewards = visit(client, 4)
        ok(client.patch(HOME, json={"learning": False}))
        before = scores(client)
        rewards += visit(client, 6, seed=1)
        seen = ok(client.patch(HOME, json={"learning": True}))
        assert (seen["learned"], seen["outcomes"], seen["ctr"]) == (4, 10, sum(rewards) / 10)
    with serving(**store) as client:
        assert scores(client) == before
        visit(client, 1, seed=2)
        assert scores(client) != before
        texts = [change["text"] for change in ok(client.get(f"{HOME}/changes"))]
        assert texts[1] == "Changed learning from true to false."


def test_a_new_kappa_keeps_what_was_learned(serving, store):
    twin = bandits.create("linucb:kappa=3")
    with serving(**store) as client:
        create(client, kappa=0.5)
        visit(client, 6)
        assert ok(client.patch(HOME, json={"kappa": 3, "explore": 0.2}))["spec"] == "linucb:kappa=3"
        visit(client, 3, seed=1)
        for line in export(client):
            twin.learn(line["context"], line["arm"], line["reward"])
        assert "ridge" in ok(client.patch(HOME, json={"ridge": 2, "explore": 1}), 422)["detail"]
        assert "cannot change" in ok(client.patch(HOME, json={"kind": "ucb"}), 422)["detail"]
        for fault in ({"kappa": -1}, {"kapa": 1}):
            ok(client.patch(HOME, json=fault), 422)
    with serving(**store) as client:
        assert scores(client) == twin.scores(**PROBE)
        assert state(client)["explore"] == 0.2


def test_each_arm_has_its_share_and_reward(client):
    create(client, kind="ucb")
    for arm, value in [("a", 1), ("b", 0), ("a", 0), ("a", None)]:
        event_id = choose(client, arms=[arm])["event_id"]
        assert value is None or reward(client, event_id, value).is_success
    assert ok(client.get(f"{HOME}/arms")) == [
        {"arm": "a", "decisions": 3, "share": 0.75, "outcomes": 2, "ctr": 0.5},
        {"arm": "b", "decisions": 1, "share": 0.25, "outcomes": 1, "ctr": 0.0},
    ]
