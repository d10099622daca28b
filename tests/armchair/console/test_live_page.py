"""What a live policy's page says, without a browser."""

from datetime import UTC, datetime

import pytest

from armchair.console.comparison import comparison
from armchair.console.learned import naming_only
from armchair.console.pages import Fields
from armchair.service.shapes import ChallengerState, Side
from replay.training.explanation import Explanation, Feature, Rule
from tests.armchair.console.helpers import HOSTILE
from tests.armchair.console.test_console import shown
from tests.armchair.service import helpers as api

PAGE = "/console/policies/home"


def press(client, action, **fields):
    return client.post(f"{PAGE}/do/{action}", data=fields)


def test_a_trial_from_both_sides_and_a_takeover_by_hand(console):
    client = console(api_key="all", read_keys="read")
    client.headers["Authorization"] = "Bearer all"
    for name, arm in (("home", "a"), ("rival", "b")):
        api.create(client, name, "fixed", arm=arm, explore=0)
    assert "No traffic yet" in shown(client.get(PAGE)).text
    assert "Too early" in shown(press(client, "challenge", challenger="rival", share="50")).text
    assert "has changed" in shown(press(client, "hand-over", challenger="rival"), 409).text
    assert "share of the traffic of home" in shown(client.get("/console/policies/rival")).text
    shown_b = 0
    for number in range(300):
        is_b = api.choose(client, event_id=str(number))["arm"] == "b"
        api.reward(client, str(number), 9 * is_b + number % 2 / 100)
        shown_b += is_b

    page = shown(client.get(PAGE))
    trial = api.ok(client.get("/v1/policies/home/challenger"))
    lead = "by {:#.4g} of mean reward, likely {:#.4g} to {:#.4g}."
    lead = lead.format(trial["difference"], *trial["ci95"])
    assert f"The challenger is better rival is ahead of home {lead}" in page.text
    assert {row[0]: row[1] for row in page.rows}["b"] == f"{shown_b / 300:.0%}"
    for path in (PAGE, f"{PAGE}/learned", "/console/policies"):
        reader = shown(client.get(path, headers={"Authorization": "Bearer read"}))
        assert [form["action"] for form in reader.all("form")] == ["/console/sign-out"]

    text = shown(press(client, "hand-over", challenger="rival")).text
    assert f"The challenger took over rival was ahead of the earlier model {lead}" in text
    assert api.state(client)["spec"] == "fixed:arm=b"

    api.ok(client.post("/v1/policies/home/rollback", json={"version": 1}))
    for path in (PAGE, "/console/policies"):
        text = shown(client.get(path)).text
        assert "Not compared yet" in text and "The challenger took over" not in text


def test_a_worse_challenger_is_the_policys_lead_in_points():
    sides = {"incumbent": Side(events=9, ctr=0.04), "challenger": Side(events=1, ctr=0.025)}
    times = {"started": datetime.now(UTC), "ended": None}
    figures = {"difference": -0.015, "ci95": (-0.02, -0.01), "events": 10}
    trial = ChallengerState(
        policy="old", share=0.1, decide=False, status="worse", **sides, **times, **figures
    )
    versus = comparison(trial, "CTR")
    assert versus.lead == "1.50 points of CTR, likely 1.00 to 2.00"
    assert (versus.difference, versus.bounds) == ("−1.50 points", "−2.00 to −1.00")
    assert versus.axis.at(0) == 50


def test_a_policy_whose_traffic_stopped_says_so(console, skip_ahead):
    client = console()
    api.create(client)
    api.reward(client, api.choose(client, arms=HOSTILE[:1])["event_id"], 1)
    page = shown(client.get(PAGE))
    assert "No recent traffic" not in page.text
    assert [HOSTILE[0], "100%", "100.00% of 1"] in page.rows
    skip_ahead(2 * 3600)
    assert "It has had no request since" in shown(client.get(PAGE)).text


@pytest.mark.parametrize(
    ("action", "fields", "status", "cause"),
    [
        ("settings", {"kappa": "much"}, 422, "kappa"),
        ("settings", {"kappa": "0.5", "explore": "2"}, 422, "explore"),
        ("settings", {"low": "0"}, 422, "or neither"),
        ("settings", {"low": "2", "high": "1"}, 422, "no greater than"),
        ("challenge", {"challenger": "gone", "share": "10"}, 404, "no policy"),
        ("challenge", {"challenger": "gone", "share": "100"}, 422, "share"),
        ("rollback", {"version": "7"}, 404, "no version 7"),
        ("erase", {"what": "user"}, 422, "user"),
    ],
)
def test_a_refused_button_says_why_and_changes_nothing(console, action, fields, status, cause):
    client = console()
    api.create(client)
    before = api.state(client)
    answer = press(client, action, **fields)
    shown(answer, status)
    (problem,) = [line for line in answer.text.splitlines() if 'role="alert"' in line]
    assert cause in problem
    assert "/v1/" not in problem
    assert api.state(client) == before


def test_an_erased_user_is_in_no_rule_warning_or_example(console):
    client = console()
    api.create(client, explore=1)
    for number in range(90):
        user = ("bob", "eve", "alice")[number % 3]
        sent = {"context": {"who": user}, "user": user, "event_id": f"{user}-{number}"}
        liked = api.choose(client, **sent)["arm"] == ("b" if user == "alice" else "a")
        api.reward(client, sent["event_id"], 30 if number == 89 else int(liked))
    assert "! Needs attention It may be learning the wrong" in shown(client.get(PAGE)).text
    for path in (PAGE, f"{PAGE}/learned"):
        assert "alice" in client.get(path).text
    assert "alice" not in press(client, "erase", what="user", erased="alice").text
    for path in (PAGE, f"{PAGE}/learned", "/console/policies", "/v1/policies"):
        assert "alice" not in client.get(path).text
    assert "who = (withheld)" in shown(client.get(f"{PAGE}/learned")).text


def test_only_names_that_requests_still_hold_are_shown():
    kept = ["age > 3.5", "new = 0", "city = Paris", "city is not a = b"]
    when = [*kept, "city = Ys", "ann = 1", "city = 1"]
    rules = [Rule(when=when, arm="a", share=1, agreement=1)]
    features = [Feature(name=name, importance=0.5) for name in ("city", "ann")]
    model = Explanation(model="m", summary="", rules=rules, features=features)
    model = naming_only(model, {"age", "new", "city=Paris", "city=a = b"})
    assert model.rules[0].when == [*kept, "city = (withheld)", "(withheld)", "city = (withheld)"]
    assert [feature.name for feature in model.features] == ["city", "(withheld)"]


def test_a_policy_that_ranks_is_tried_and_shown_by_ranking(console):
    client = console()
    api.create(client)
    api.choose(client, count=2)
    page = shown(client.get(PAGE))
    assert '"count": 2}' in page.text and '{"arm": "ARM", "reward": 1}' in page.text
    page = shown(client.post(PAGE, data={"context": "{}", "arms": "a\nb\nc", "count": "3"}))
    hidden = Fields.of((each["name"], each.get("value")) for each in page.all("input"))
    order = hidden.many("shown")
    sent = {"event_id": hidden.one("event_id"), "shown": order, "clicked": order[1:]}
    page = shown(client.post(PAGE, data=sent | {"reward": "ticked"}))
    assert "Mean reward 2.000 of 1 ranking" in page.text
    (event,) = [each for each in api.export(client) if each["event_id"] == sent["event_id"]]
    assert [(each["arm"], each["reward"]) for each in event["ranking"]] == [
        *zip(order, (0, 1, 1), strict=True)
    ]
    for count in ("0", "4", "few"):
        shown(client.post(PAGE, data={"arms": "a\nb\nc", "count": count}), 422)
