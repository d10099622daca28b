"""`choose` with `count`, and rewards that name an arm."""

import itertools
import math
import random
from collections import Counter

import pytest

import armchair
from tests.armchair.service.helpers import (
    ARMS,
    PROBE,
    choose,
    create,
    export,
    ok,
    reward,
    state,
    wait_for,
)

TRIAL = "/v1/policies/home/challenger"


def rank(client, count=2, **body):
    answer = choose(client, count=count, **body)
    return answer["event_id"], [place["arm"] for place in answer["ranking"]]


def earn(client, event_id, arm, value, **more):
    return client.post(f"/v1/events/{event_id}/reward", json={"reward": value, "arm": arm, **more})


def rewards_in(client):
    return [[place["reward"] for place in line["ranking"]] for line in export(client)]


def model_of(client):
    return armchair.load(client.get("/v1/policies/home/model").content)


def test_the_answer_and_the_export_have_the_closed_form(each_client):
    create(each_client, kind="fixed", arm="c>a", explore=0.3)
    assert "ranking" not in choose(each_client, event_id="single")
    answers = [choose(each_client, count=2, event_id=str(number)) for number in range(30)]
    assert choose(each_client, count=2, event_id="7") == answers[7]
    for other in ({"count": 3}, {}):
        body = PROBE | other | {"event_id": "7"}
        ok(each_client.post("/v1/policies/home/choose", json=body), 409)

    single, *lines = export(each_client)
    assert len(single["ranking"]) == 1
    for answer, line in zip(answers, lines, strict=True):
        top, second = (place["arm"] for place in answer["ranking"])
        chances = pytest.approx([0.1 + 0.7 * (top == "c"), 0.1 + 0.7 * (second == "a")])
        assert {key: answer[key] for key in ("arm", "probability")} == answer["ranking"][0]
        assert [place["probability"] for place in answer["ranking"]] == chances
        assert [place["probability"] for place in line["ranking"]] == chances
        whole = 0.3 / 6 + 0.7 * ((top, second) == ("c", "a"))
        assert line["ranking"][1]["prefix_probability"] == pytest.approx(whole)
    assert len({answer["arm"] for answer in answers}) > 1


def test_with_a_default_the_other_arms_count_as_not_clicked(each_client, skip_ahead):
    create(each_client, default_reward=0.25)
    (clicked, shown), _ = rank(each_client, 3), rank(each_client, 3)
    for value, status in [(1, 204), (1, 204), (0, 409)]:
        ok(earn(each_client, clicked, shown[1], value), status)
    assert export(each_client) == []
    skip_ahead(601)
    ok(earn(each_client, clicked, shown[0], 1), 410)
    wait_for(lambda: state(each_client)["learned"] == 2)
    assert rewards_in(each_client) == [[0.25, 1, 0.25], [0.25] * 3]
    assert state(each_client)["ctr"] == (1.5 + 0.75) / 2
    arms = {each["arm"]: each["ctr"] for each in ok(each_client.get("/v1/policies/home/arms"))}
    assert arms == dict.fromkeys(ARMS, 0.25) | {shown[1]: 0.625}


def test_with_no_default_it_is_learned_at_its_last_reward_or_its_deadline(each_client, skip_ahead):
    create(each_client)
    (whole, arms), (part, others), _ = (rank(each_client) for _ in range(3))
    ok(earn(each_client, whole, arms[1], 1), 204)
    ok(earn(each_client, part, others[0], 1), 204)
    assert state(each_client)["learned"] == 0
    ok(earn(each_client, whole, arms[0], 0), 204)
    assert (state(each_client)["learned"], model_of(each_client).lessons) == (1, 2)
    assert rewards_in(each_client) == [[0, 1], [1, None], [None, None]]
    skip_ahead(601)
    wait_for(lambda: state(each_client)["learned"] == 2)
    skip_ahead(-601)  # as on a replica whose clock is behind
    ok(earn(each_client, part, others[1], 0), 410)
    assert (state(each_client)["learned"], model_of(each_client).lessons) == (2, 3)


def test_sums_and_ranges_are_by_arm(client, skip_ahead):
    create(client, rewards="sum", default_reward=0, reward_range=[0, 40])
    event_id, (first, second, _) = rank(client, 3)
    for arm, value, key in [(first, 1, "c"), (second, 1, "c"), (second, 30, "o"), (first, 20, "o")]:
        for _ in range(2):
            ok(earn(client, event_id, arm, value, id=key), 204)
    assert "41" in ok(earn(client, event_id, second, 10), 422)["detail"]
    skip_ahead(601)
    assert rewards_in(client) == [[21, 31, 0]]


def test_bad_input_says_which_and_why(client):
    create(client)
    many = list(range(200))
    for body, why in [
        ({"count": 4}, "count: 4 arms are more than the 3 on offer"),
        ({"count": 10**18}, "more than the 3 on offer"),
        ({"count": 101, "arms": many}, "count: a ranking has up to 100"),
        ({"count": 2, "arms": ["a", "b", "a"]}, '"a" is there twice'),
        *(({"count": bad}, "count") for bad in (0, -1, 1.5, "2", True)),
    ]:
        assert why in ok(client.post("/v1/policies/home/choose", json=PROBE | body), 422)["detail"]
    event_id, shown = rank(client, arms=[1, 2, 3])
    (absent,) = {"1", "2", "3"} - {*shown}
    assert f'"{absent}" was not shown' in ok(earn(client, event_id, absent, 1), 422)["detail"]
    assert "say which arm" in ok(reward(client, event_id, 1), 422)["detail"]
    ok(earn(client, event_id, int(shown[0]), 1), 204)
    single = choose(client)
    ok(earn(client, single["event_id"], "z", 1), 422)
    ok(earn(client, single["event_id"], single["arm"], 1), 204)
    ok(reward(client, rank(client, 1)[0], 1), 204)
    assert state(client)["rewards"] == 3


def test_it_learns_what_the_library_does_on_every_replica_and_after_a_kill(server, store):
    first = server(**store).start()
    create(first.client, explore=0.3)
    ours, generator = armchair.create("linucb"), random.Random(0)
    for number in range(60):
        event_id, shown = rank(first.client, 3, event_id=str(number))
        clicks = [int(generator.random() < 0.8 / (1 + 3 * place)) for place in range(3)]
        for arm, click in zip(shown, clicks, strict=True):
            ok(earn(first.client, event_id, arm, click), 204)
        ours.learn_ranking(PROBE["context"], shown, clicks)
    assert ours.attention[1] < 0.5
    first.kill()
    second = server(**store).start()
    assert model_of(second.client).attention == ours.attention
    assert choose(second.client)["scores"] == ours.scores(**PROBE)


def test_a_trial_logs_a_rankings_chance_over_both_sides(client):
    create(client, kind="fixed", arm="a>b", explore=0)
    create(client, "other", kind="fixed", arm="b", explore=0)
    ok(client.put(TRIAL, json={"policy": "other", "share": 0.4}))
    for _ in range(60):
        event_id, shown = rank(client)
        for arm in shown:
            ok(earn(client, event_id, arm, 1), 204)
    truth = {("a", "b"): (0.6, 0.6, 0.6), ("b", "a"): (0.4, 0.2, 0.2), ("b", "c"): (0.4, 0.2, 0.2)}
    for line in export(client):
        top, second = line["ranking"]
        stated = top["probability"], second["probability"], second["prefix_probability"]
        assert stated == pytest.approx(truth[top["arm"], second["arm"]])
    trial = ok(client.get(TRIAL))
    assert (trial["events"], trial["incumbent"]["ctr"], trial["challenger"]["ctr"]) == (60, 2, 2)
    ok(client.post("/v1/policies/home/choose", json=PROBE | {"count": 4}), 422)
    assert state(client)["warnings"] == []


def test_tied_arms_come_as_often_as_stated(client):
    create(client, kind="fixed", arm="b", explore=0.2)
    seen, stated, requests = Counter(), {}, 400
    for number in range(requests):
        for place, each in enumerate(choose(client, count=2, event_id=str(number))["ranking"]):
            seen[place, each["arm"]] += 1
            stated[place, each["arm"]] = each["probability"]
    for cell in itertools.product(range(2), ARMS):
        expected = requests * stated[cell]
        assert abs(seen[cell] - expected) < 4 * math.sqrt(expected * (1 - stated[cell]))


def test_clicks_alone_are_noticed_before_any_wait_ends(client):
    create(client)
    for _ in range(25):
        event_id, shown = rank(client, 3)
        ok(earn(client, event_id, shown[0], 1), 204)
    (warning,) = state(client)["warnings"]
    assert '{"default_reward": 0}' in warning
