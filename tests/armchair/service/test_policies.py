import numpy as np
import pytest

import bandits
from armchair.store import clock, traffic
from tests.armchair.service.helpers import (
    PROBE,
    choose,
    create,
    export,
    ok,
    reward,
    service_of,
    state,
    visit,
)


def test_creating_is_repeatable_and_never_overwrites(each_client):
    def put(**body):
        return each_client.put("/v1/policies/home", json=body)

    created = ok(put(kind="linucb", kappa=0.5), 201)
    assert (created["kappa"], created["explore"], created["ctr"]) == (0.5, 0.05, None)
    assert ok(put(kind="linucb", kappa=0.5, ridge=1, reward_wait_seconds=600)) == created
    for other in ({"kappa": 1}, {"kappa": 0.5, "explore": 0}, {"kappa": 0.5, "default_reward": 0}):
        assert put(kind="linucb", **other).status_code == 409
    assert ok(each_client.get("/v1/policies")) == [created]


def test_the_default_kind_is_auto(client):
    assert ok(client.put("/v1/policies/home", json={}), 201)["kind"] == "auto"


@pytest.mark.parametrize("kind", ["linucb", "flinucb-sa"])
@pytest.mark.slow
def test_the_ctr_rises(client, kind):
    create(client, kind=kind)
    rewards = visit(client, 300)
    assert np.mean(rewards[150:]) > 0.55  # A random choice earns 0.3, and the best 0.7.
    seen = state(client)
    assert (seen["decisions"], seen["rewards"], seen["learned"]) == (300, 300, 300)
    assert seen["ctr"] == pytest.approx(np.mean(rewards))
    assert 0 < seen["runtime_ms"]["p50"] <= seen["runtime_ms"]["p99"]


def test_scores_are_those_of_a_direct_solve(each_client):
    create(each_client, kappa=0.5, ridge=2)
    generator = np.random.default_rng(0)
    gram, moment = {arm: 2 * np.eye(4) for arm in "ab"}, {arm: np.zeros(4) for arm in "ab"}
    for _ in range(30):
        x = np.append(generator.normal(size=3), 1)
        choice = choose(each_client, context=x[:3].tolist(), arms=["a", "b"])
        for arm, score in choice["scores"].items():
            solved = np.linalg.solve(gram[arm], x)
            assert score == pytest.approx(moment[arm] @ solved + 0.5 * np.sqrt(x @ solved))
        value = generator.normal()
        ok(reward(each_client, choice["event_id"], value), 204)
        gram[choice["arm"]] += np.outer(x, x)
        moment[choice["arm"]] += value * x


def test_deleting_frees_the_name_and_the_event_ids(each_client):
    create(each_client)
    untaught = choose(each_client)["scores"]
    visit(each_client, 5)
    ok(each_client.delete("/v1/policies/home"), 204)
    assert each_client.get("/v1/policies/home").status_code == 404
    assert each_client.post("/v1/policies/home/choose", json=PROBE).status_code == 404
    assert reward(each_client, "home-0-0", 1).status_code == 404
    assert create(each_client)["decisions"] == 0
    assert choose(each_client, event_id="home-0-0")["scores"] == untaught
    assert len(export(each_client)) == state(each_client)["decisions"] == 1


def test_adjusting_keeps_what_was_learned(each_client):
    create(each_client, default_reward=None, reward_wait_seconds=30)
    visit(each_client, 10)
    before = choose(each_client)["scores"]
    adjusted = ok(each_client.patch("/v1/policies/home", json={"explore": 1}))
    assert (adjusted["explore"], adjusted["reward_wait_seconds"]) == (1, 30)
    after = choose(each_client)
    assert (after["scores"], after["probability"]) == (before, pytest.approx(1 / 3))


def trained(spec):
    policy = bandits.create(spec)
    policy.learn(PROBE["context"], "b", 3.0)
    return policy


def test_a_model_file_is_served_and_replaces_only_when_told(each_client):
    policy = trained("linucb:kappa=0.1")
    path = "/v1/policies/home/model"
    served = ok(each_client.put(f"{path}?explore=0.2", content=policy.to_bytes()), 201)
    assert (served["spec"], served["inherited"], served["learned"]) == ("linucb:kappa=0.1", 1, 0)
    waiting = choose(each_client)
    assert waiting["scores"] == policy.scores(**PROBE)

    other = trained("ucb")
    assert each_client.put(path, content=other.to_bytes()).status_code == 409
    assert choose(each_client)["scores"] == waiting["scores"]
    replaced = ok(each_client.put(f"{path}?replace=true", content=other.to_bytes()))
    assert (replaced["kind"], replaced["explore"], replaced["decisions"]) == ("ucb", 0.2, 2)
    assert "kappa=0.1" not in replaced["spec"]

    ok(reward(each_client, waiting["event_id"], 1), 204)
    other.learn(PROBE["context"], waiting["arm"], 1)
    assert choose(each_client)["scores"] == other.scores(**PROBE)
    assert bandits.load(each_client.get(path).content).scores(**PROBE) == other.scores(**PROBE)


def test_a_damaged_model_file_is_refused(client):
    whole = trained("linucb").to_bytes()
    for damaged in (b"", whole[:-40], b"not a model"):
        answer = ok(client.put("/v1/policies/home/model", content=damaged), 422)
        assert "damaged" in answer["detail"]
    assert ok(client.get("/v1/policies")) == []


def test_history_follows_the_ctr_and_survives_merging(serving, store, skip_ahead):
    with serving(**store) as client:
        create(client)
        for value in (0, 1):
            for _ in range(3):
                ok(reward(client, choose(client)["event_id"], value), 204)
            skip_ahead(2 * 3600)
        periods = ok(client.get("/v1/policies/home/history"))
        assert sum(period["decisions"] for period in periods) == 6
        assert (periods[0]["ctr"], periods[-1]["ctr"], periods[0]["seconds"]) == (0, 1, 60)
    skip_ahead(2 * 86_400)
    with serving(**store) as client:
        service = service_of(client)
        client.portal.call(service.store.write, traffic.merge_into_hours, clock.now())
        periods = ok(client.get("/v1/policies/home/history"))
        assert (periods[0]["ctr"], periods[-1]["ctr"], periods[0]["seconds"]) == (0, 1, 3600)
        assert (state(client)["decisions"], state(client)["ctr"]) == (6, 0.5)


def test_a_shared_model_learns_from_an_arm_that_was_offered_without_features(client):
    create(client, kind="linucb", model="shared", kappa=0, explore=1)
    body = {"context": {}, "arms": ["bare", {"id": "other", "features": {"x": 1}}]}
    answers = [ok(client.post("/v1/policies/home/choose", json=body)) for _ in range(40)]
    reward(client, next(each for each in answers if each["arm"] == "bare")["event_id"], 1)
    assert ok(client.post("/v1/policies/home/choose", json=body))["scores"]["bare"] == 0.5
