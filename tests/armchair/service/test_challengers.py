import asyncio
import random

import numpy as np
import pytest

import armchair
from armchair.config import Config
from armchair.service import sequence
from armchair.store.transfer import back_up
from benchmarks.challenger_verdicts import first_verdict
from tests.armchair.service.helpers import (
    ARMS,
    PROBE,
    choose,
    click_rate,
    create,
    export,
    ok,
    reward,
    service_of,
    state,
    visitor,
    wait_for,
)

TRIAL = "/v1/policies/home/challenger"


def challenge(client, **terms):
    return ok(client.put(TRIAL, json={"policy": "other", "share": 0.5} | terms))


def two_fixed(client, ours="a", theirs="b", **serving):
    create(client, "home", "fixed", arm=ours, **{"explore": 0} | serving)
    create(client, "other", "fixed", arm=theirs, **{"explore": 0} | serving)


def traffic(client, count, rate=lambda _, arm: {"a": 0.05, "b": 0.95, "c": 0.5}[arm]):
    """Visits that go straight to the service, many to a commit."""
    decisions, generator = service_of(client).decisions, random.Random(0)

    async def visit(context, luck):
        choice = await decisions.choose("home", context, ARMS)
        await decisions.reward(choice.event_id, float(luck < rate(context, choice.arm)))

    async def visits():
        await asyncio.gather(*(visit(visitor(generator), generator.random()) for _ in range(count)))

    client.portal.call(visits)


def test_the_interval_is_the_formula_when_each_group_is_one_event():
    sums = sequence.from_bytes()
    for side, size, clicks in [(0, 1000, 100), (1, 200, 60)]:
        sequence.add(sums, [side] * size, range(size), np.arange(size) < clicks)
    pooled = 160 / 1200 * (1 - 160 / 1200)
    reach = sequence.multiplier(1200) * (pooled / 1000 + 0.3 * 0.7 / 200) ** 0.5
    assert sequence.compare(sums).ci95 == pytest.approx((0.2 - reach, 0.2 + reach), abs=0.001)


def test_returning_users_do_not_fool_it():
    def false_verdicts(by_user):
        generator = np.random.default_rng(0)
        case = {"rates": (0.3, 0.3), "events": 10_000, "users": 500, "by_user": by_user}
        return sum(first_verdict(generator, **case)[0] != "running" for _ in range(40))

    assert false_verdicts(by_user=True) <= 2 < 8 <= false_verdicts(by_user=False)


def test_a_user_stays_on_one_side_and_a_retry_gets_the_same_answer(client):
    two_fixed(client)
    challenge(client)
    sides = []
    for user in range(30):
        first = choose(client, user=user, event_id=f"e{user}")
        assert choose(client, user=str(user))["policy"] == first["policy"]
        assert (first["arm"], first["probability"]) == ("ab"[first["policy"] == "other"], 0.5)
        sides.append(first["policy"])
    assert set(sides) == {"home", "other"}
    assert [line["policy"] for line in export(client)[::2]] == sides
    assert export(client, "other") == []
    ok(client.delete(TRIAL), 204)
    ok(client.get(TRIAL), 404)
    user = sides.index("other")
    assert choose(client, user=user, event_id=f"e{user}")["policy"] == "other"
    assert choose(client, user=user)["policy"] == "home"
    ok(client.post("/v1/policies/home/choose", json=PROBE | {"event_id": "e0", "user": 1}), 409)


def test_bad_terms_are_refused(client):
    two_fixed(client)
    for terms, status in [({"policy": "home"}, 422), ({"policy": "x"}, 404), ({"share": 1}, 422)]:
        ok(client.put(TRIAL, json={"policy": "other"} | terms), status)


def test_a_holdout_counts_only_events_whose_wait_has_ended(serving, store, skip_ahead):
    with serving(**store) as client:
        two_fixed(client, default_reward=0)
        challenge(client)
        traffic(client, 400)
        assert ok(client.get(TRIAL))["events"] == 0
    with serving(**store) as client:
        skip_ahead(601)
        seen = wait_for(lambda: (seen := ok(client.get(TRIAL)))["events"] == 400 and seen, 30)
        log = export(client)
        ours, theirs = (np.mean([e["reward"] for e in log if e["arm"] == arm]) for arm in "ab")
        assert seen["difference"] == pytest.approx(theirs - ours)
        assert (seen["status"], seen["ended"], state(client)["arm"]) == ("better", None, "a")
        assert challenge(client) == seen
        assert challenge(client, share=0.2)["events"] == 0


def test_outcomes_after_one_that_may_still_come_are_not_counted_yet(client):
    two_fixed(client)
    challenge(client)
    slow = choose(client)["event_id"]
    traffic(client, 10)
    assert ok(client.get(TRIAL))["events"] == 0
    ok(reward(client, slow, 0), 204)
    assert ok(client.get(TRIAL))["events"] == 11


def test_a_new_model_is_not_judged_by_what_the_old_one_earned(each_client):
    def counted_after(change):
        traffic(each_client, 10)
        assert ok(each_client.get(TRIAL))["events"] >= 10
        change()
        return ok(each_client.get(TRIAL))["events"]

    def roll_back(name):
        return lambda: ok(each_client.post(f"/v1/policies/{name}/rollback", json={"version": 1}))

    two_fixed(each_client)
    challenge(each_client)
    assert counted_after(roll_back("other")) == 0
    assert counted_after(roll_back("home")) == 10  # A holdout stands through the policy's changes.
    assert counted_after(lambda: challenge(each_client, decide=True)) == 0
    assert counted_after(roll_back("home")) == 0


def test_a_takeover_says_what_explore_was(client):
    two_fixed(client)
    ok(client.patch("/v1/policies/home", json={"explore": 0.2}))
    challenge(client, decide=True)
    traffic(client, 400)
    assert ok(client.get(TRIAL))["status"] == "better"
    wait_for(lambda: state(client)["explore"] == 0, 30)
    assert "explore from 0.2 to 0:" in ok(client.get("/v1/policies/home/changes"))[-1]["text"]


@pytest.mark.slow
def test_replicas_count_each_event_once_and_take_over_once(serving, postgres):
    shared = {"database": postgres.new_database()}
    with serving(**shared) as one, serving(**shared) as other:
        two_fixed(one)
        challenge(one)
        state(other)
        for client in (one, other):
            traffic(client, 200)
        wait_for(lambda: ok(other.get(TRIAL))["events"] == 400, 30)
        challenge(one, decide=True)
        wait_for(lambda: state(other)["arm"] == "b", 30)
        causes = [each["cause"] for each in ok(other.get("/v1/policies/home/versions"))]
        assert causes == ["creation", "outgoing", "takeover"]


@pytest.mark.slow
def test_a_real_server_shows_each_outcome_and_keeps_it_through_a_kill(server):
    running = server().start()
    client = running.client
    two_fixed(client)
    create(client, "bad", "fixed", arm="c", explore=0)
    for policy, status in [("other", "better"), ("bad", "worse")]:
        assert challenge(client, policy=policy, decide=True)["status"] == "running"
        while not ok(client.get(TRIAL))["ended"]:
            for _ in range(50):
                choice = choose(client)
                ok(reward(client, choice["event_id"], int(choice["arm"] == "b")), 204)
        verdict = ok(client.get(TRIAL))
        assert verdict["status"] == status
    running.kill()
    running.start()
    assert ok(client.get(TRIAL)) == verdict
    assert {choose(client)["arm"] for _ in range(20)} == {"b"}


@pytest.mark.slow
@pytest.mark.parametrize("explore", [0, 0.3])
def test_an_export_taken_during_a_trial_replays_to_a_third_policy(client, tmp_path, explore):
    """With no exploration, only the mixture's probabilities say how rarely b is shown."""
    two_fixed(client, explore=explore)
    challenge(client, share=0.25)
    traffic(client, 4000, click_rate)
    path = tmp_path / "home.jsonl"
    path.write_bytes(client.get("/v1/policies/home/log").content)

    class ByDevice:
        def choose(self, context, arms):
            return arms[0 if context.get("device=phone") else 1]

        def learn(self, context, arm, reward):
            pass

    result = armchair.evaluate(path, [ByDevice()], estimator="ips").to_dict()
    assert result["results"][0]["ctr"] == pytest.approx(0.7, abs=0.11)
    failed = [each["name"] for each in result["assumptions"] if each["status"] == "failed"]
    assert failed == ([] if explore else ["overlap"])  # Neither side ever shows c.


def test_a_challenger_learns_from_its_own_choices_and_outlives_the_policy(serving, store, tmp_path):
    with serving(**store) as client:
        create(client)
        create(client, "other")
        challenge(client)
        traffic(client, 40)
        theirs = [line for line in export(client) if line["policy"] == "other"]
        assert state(client, "other")["learned"] == len(theirs) == 40 - state(client)["learned"]
        before = choose(client, "other")["scores"]
        ok(client.delete("/v1/policies/home"), 204)
        choose(client, "other", event_id=theirs[0]["event_id"])
        # As after a kill: no snapshot holds its lessons yet.
        back_up(Config(**store).open_database(), tmp_path / "copy")
    with serving(state=tmp_path / "copy") as restarted:
        assert choose(restarted, "other")["scores"] == before


def test_a_challenger_that_fails_or_is_deleted_costs_no_request(client):
    create(client)
    create(client, "other", model="shared")
    challenge(client, share=0.9)
    assert {choose(client)["policy"] for _ in range(5)} == {"home"}
    assert "other could not serve" in state(client)["warnings"][0]
    ok(client.delete("/v1/policies/other"), 204)
    assert ok(client.get(TRIAL))["ended"]
    assert state(client)["warnings"] == []
