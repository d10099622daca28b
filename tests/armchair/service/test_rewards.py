import asyncio
import collections
from urllib.parse import quote

import pytest

from bandits.spec import KINDS
from tests.armchair.service.helpers import (
    ARMS,
    PROBE,
    choose,
    create,
    export,
    ok,
    reward,
    service_of,
    state,
    visit,
    wait_for,
)


def test_a_repeated_choice_gets_its_first_answer(each_client):
    create(each_client)
    create(each_client, "other")
    first = choose(each_client, event_id="é/1 ?")
    ok(reward(each_client, quote("é/1 ?", safe=""), 1), 204)
    reordered = dict(reversed(PROBE["context"].items()))
    assert choose(each_client, event_id="é/1 ?", context=reordered) == first
    assert choose(each_client)["scores"] != first["scores"]
    for name, change in (("home", {"arms": ["a"]}), ("home", {"context": {}}), ("other", {})):
        body = PROBE | {"event_id": "é/1 ?"} | change
        refused = ok(each_client.post(f"/v1/policies/{name}/choose", json=body), 409)
        assert "event_id" in refused["detail"]
    assert (state(each_client)["decisions"], state(each_client, "other")["decisions"]) == (2, 0)


def test_the_first_reward_counts(each_client, skip_ahead):
    create(each_client)
    event = choose(each_client)["event_id"]
    ok(reward(each_client, event, 1), 204)
    scores = choose(each_client)["scores"]
    for _ in ("within the wait", "after it"):
        ok(reward(each_client, event, 1.0), 204)
        ok(reward(each_client, event, 0), 409)
        skip_ahead(601)
    assert choose(each_client)["scores"] == scores
    assert (state(each_client)["rewards"], state(each_client)["learned"]) == (1, 1)
    ok(reward(each_client, "unknown", 1), 404)


def test_repeats_within_one_commit_count_once(each_client):
    create(each_client)
    choose(each_client, event_id="0")
    decisions = service_of(each_client).decisions

    async def burst():
        ids = [str(place % 100) for place in range(300)]
        choices = await asyncio.gather(*(decisions.choose("home", {}, ARMS, f"x{i}") for i in ids))
        assert choices[:100] == choices[100:200] == choices[200:]
        mixed = [decisions.choose("home", **PROBE, event_id=i) for i in ("1", "0", "2", "2")]
        await asyncio.gather(*mixed)
        await asyncio.gather(*(decisions.reward(f"x{i}", 1) for i in ids))

    each_client.portal.call(burst)
    seen = state(each_client)
    assert (seen["decisions"], seen["rewards"], seen["learned"]) == (103, 100, 100)


def test_with_a_default_clicks_wait_like_the_rest(serving, store, skip_ahead):
    with serving(**store) as client:
        create(client, default_reward=0)
        clicked, ignored = (choose(client, arms=[arm]) for arm in "ab")
        ok(reward(client, clicked["event_id"], 1), 204)
        assert choose(client, arms=["a"], context=PROBE["context"])["scores"] == clicked["scores"]
        assert (state(client)["rewards"], state(client)["learned"], export(client)) == (1, 0, [])
    skip_ahead(601)
    with serving(**store) as client:
        wait_for(lambda: state(client)["learned"] == 3)
        ok(reward(client, ignored["event_id"], 1), 410)
        ok(reward(client, clicked["event_id"], 1), 204)
        scores = choose(client)["scores"]
        assert [line["reward"] for line in export(client)] == [1, 0, 0]
        assert state(client)["ctr"] == pytest.approx(1 / 3)
        assert scores["a"] > scores["b"]


def test_with_no_default_silence_teaches_nothing_and_is_warned_of(each_client, skip_ahead):
    create(each_client)
    events = [choose(each_client)["event_id"] for _ in range(12)]
    ok(reward(each_client, events[5], 1), 204)
    assert [line["reward"] for line in export(each_client)] == [None] * 5 + [1] + [None] * 6
    assert state(each_client)["warnings"] == []
    skip_ahead(601)
    ok(reward(each_client, events[0], 1), 410)
    seen = state(each_client)
    assert seen["learned"] == 1
    assert "11 of the last 12 events expired with no outcome" in seen["warnings"][0]


def test_the_export_has_each_decision_and_a_time_range(each_client):
    create(each_client)
    arms = [{"id": 7, "features": {"tags": ["x", "y"]}}]
    choice = choose(each_client, arms=arms, context=[0.5, 2])
    visit(each_client, 9)
    lines = export(each_client)
    assert lines[0] | {"time": None} == {
        "policy": "home",
        "version": 1,
        "event_id": choice["event_id"],
        "time": None,
        "context": [0.5, 2],
        "arms": arms,
        "arm": "7",
        "probability": 1,
        "reward": None,
    }
    assert export(each_client, since=lines[3]["time"], until=lines[7]["time"]) == lines[3:7]
    assert export(each_client, until="1960-01-01") == export(each_client, since="2999-01-01") == []


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_logged_probabilities_are_true(client, kind):
    create(client, kind=kind, explore=0.3, **({"arm": "a"} if kind == "fixed" else {}))
    visit(client, 12)
    arms, count = [*ARMS, "tied", "also tied"], 3000
    decisions = service_of(client).decisions

    async def many():
        calls = (decisions.choose("home", PROBE["context"], arms, str(n)) for n in range(count))
        await asyncio.gather(*calls)

    client.portal.call(many)
    sums = collections.Counter()
    for line in export(client)[12:]:
        sums[line["arm"]] += 1 / line["probability"]
    # No probability is under 0.3/5, so a sum's variance is at most count·(5/0.3 − 1).
    spread = (count * (5 / 0.3 - 1)) ** 0.5
    assert sums == {arm: pytest.approx(count, abs=3.5 * spread) for arm in arms}
