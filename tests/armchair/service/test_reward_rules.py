import bandits
from tests.armchair.service.helpers import choose, create, export, ok, reward, state, wait_for


def add(client, value, reward_id):
    return client.post("/v1/events/e/reward", json={"reward": value, "id": reward_id})


def test_a_reward_outside_the_range_is_refused_and_leaves_the_event_open(client):
    create(client, reward_range=[0, 1])
    choose(client, event_id="e")
    for value in (-0.1, 1000):
        assert "reward_range" in ok(reward(client, "e", value), 422)["detail"]
    ok(add(client, 1, "click"), 204)
    ok(add(client, 1, "another"), 204)
    assert (state(client)["rewards"], state(client)["ctr"]) == (1, 1)
    for bounds in ([1, 0], [0], [0, "1"]):
        ok(client.patch("/v1/policies/home", json={"reward_range": bounds}), 422)


def test_an_upload_keeps_the_rules_that_it_does_not_state(client):
    create(client, reward_range=[0, 1], rewards="sum", learning=False)
    url, model = "/v1/policies/home/model?replace=true", bandits.create("ucb").to_bytes()
    seen = ok(client.put(url, content=model))
    assert (seen["reward_range"], seen["reward_rule"], seen["learning"]) == ([0, 1], "sum", False)
    seen = ok(client.put(f"{url}&reward_range=0&reward_range=5", content=model))
    assert seen["reward_range"] == [0, 5]


def test_summed_rewards_are_safe_to_retry_and_learned_once(serving, store, skip_ahead):
    with serving(**store) as client:
        create(client, kind="ucb", kappa=0, rewards="sum", reward_range=[0, 50])
        choose(client, event_id="e", arms=["a"])
        choose(client, event_id="silent")
        ok(add(client, 1, "click"), 204)
    with serving(**store) as client:
        for value, reward_id in [(1, "click"), (30, "order"), (30, "order"), (1, None), (1, None)]:
            ok(add(client, value, reward_id), 204)
        ok(add(client, 31, "order"), 409)
        ok(add(client, 30, "second order"), 422)
        assert (export(client), state(client)["learned"]) == ([], 0)
        skip_ahead(601)
        wait_for(lambda: state(client)["learned"], 30)
        ok(add(client, 30, "order"), 204)
        ok(add(client, 2, "late"), 410)
        assert [line["reward"] for line in export(client)] == [33, None]
        assert (state(client)["learned"], choose(client)["scores"]["a"]) == (1, 33 / 2)
