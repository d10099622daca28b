"""The console's forms, without a browser."""

from datetime import UTC, datetime, timedelta

import pytest

from armchair.console.history import history
from armchair.service.shapes import Period
from replay.options import Options
from tests.armchair.console.helpers import HOSTILE, Document
from tests.armchair.service import helpers as api


def shown(response, status=200):
    assert response.status_code == status, response.text
    assert response.headers["content-type"].startswith("text/html")
    assert response.headers["content-security-policy"].startswith("default-src 'none'")
    return Document(response.text)


def upload(client, content, name="day1.csv"):
    return client.post("/console/logs", files={"file": (name, content)})


def start(client, **fields):
    return client.post("/console/new", data={"log": api.upload(client, api.table(20)), **fields})


def newest_job(client):
    return api.ok(client.get("/v1/replays"))[0]


def test_every_page_needs_the_key(console):
    client = console(api_key="right")
    for path in ("/", "/console/replays", "/console/policies", "/console/policies/a"):
        assert client.get(path).url.path == "/sign-in"
    client.post("/console/logs/sample")
    document = shown(client.post("/sign-in", data={"key": "wrong"}), 401)
    assert "not this service’s key" in document.text
    assert not client.cookies
    assert all(client.get(link["href"]).content for link in document.all("link"))
    assert "Your logs" not in shown(client.post("/sign-in", data={"key": "right"})).text


def test_signing_in_leads_only_to_this_service(console):
    client = console(api_key="right")

    def leads_to(wanted):
        form = {"key": "right", "next": wanted}
        return client.post("/sign-in", data=form, follow_redirects=False).headers["location"]

    assert leads_to("/console/new?log=1") == "/console/new?log=1"
    for other in ("//other.invalid", "/\\other.invalid", "/\t/other.invalid", "https://a.invalid"):
        assert leads_to(other) == "/"


@pytest.mark.parametrize(
    ("content", "status", "cause"),
    [(b"", 422, "day1.csv is empty"), (b"a" * 3_000_000, 413, "1 MB")],
    ids=["empty", "large"],
)
def test_a_failed_upload_says_why_and_keeps_the_form(console, content, status, cause):
    document = shown(upload(console(max_upload_mb=1), content), status)
    assert cause in document.text
    assert "Drop a log here" in document.text


def test_a_file_that_is_no_log_says_so(console):
    text = shown(upload(console(), b"Dear diary\n", "notes.txt")).text
    assert "notes.txt: unknown format" in text
    assert "bring another log" in text


def test_files_are_read_in_order_of_name(console):
    files = [("file", (name, api.table(5))) for name in ("day10.csv", "day2.csv")]
    text = shown(console().post("/console/logs", files=files)).text
    assert "Read in this order: day2.csv, day10.csv." in text


def test_the_sample_is_stored_once_and_comes_with_its_context(console):
    client = console()
    for _ in range(2):
        document = shown(client.post("/console/logs/sample"))
    assert document.ticked("context") == ["device", "visitor", "country"]
    [log] = api.ok(client.get("/v1/logs"))
    assert (
        "Your logs" not in shown(client.post("/console/logs/delete", data={"log": log["id"]})).text
    )


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "at least one policy"),
        ({"specs": "linucb:kapa=1"}, "kappa"),
        ({"specs": "py:os.system"}, "the command and the library only"),
        ({"policy": "ucb", "reward": "arm"}, "two roles"),
        ({"policy": "ucb", "seed": "x"}, "seed"),
        ({"mode": "sweep", "grids": "ucb:kappa=1|"}, "empty value"),
    ],
)
def test_a_refused_replay_says_why_and_keeps_the_form(console, fields, cause):
    client = console()
    document = shown(start(client, context="age", **fields), 422)
    assert cause in document.text
    assert document.ticked("context") == ["age"]
    assert all(
        typed in document.text for typed in (fields.get(key, "") for key in ("specs", "grids"))
    )
    assert api.ok(client.get("/v1/replays")) == []


def test_a_cancelled_replay_can_be_run_again_as_it_was(console):
    client = console()
    progress = start(client, policy="ucb", specs="fixed:arm=a\r\n", seed="3", context="age")
    assert "Waiting for its turn" in shown(progress).text
    job = newest_job(client)
    assert job["request"]["policies"] == ["ucb", "fixed:arm=a"]
    for _ in range(2):  # The second press must not delete it.
        document = shown(client.post(f"/console/replays/{job['id']}/cancel"))
    assert "was cancelled" in document.text
    assert document.ticked("policy") == ["ucb"]
    assert {field.get("name"): field.get("value") for field in document.all("input")}["seed"] == "3"
    assert "No replays yet" in shown(client.post(f"/console/replays/{job['id']}/delete")).text


def test_what_is_not_there_is_a_page_too(console):
    client = console()
    for path in ("/console/replays/1", "/console/policies/<b>", "/console/new?log=1"):
        assert "That did not work" in shown(client.get(path), 404).text


def test_a_choice_by_hand(console):
    client = console()
    api.create(client, "home", "egreedy")

    def choose(context, arms):
        return client.post("/console/policies/home", data={"context": context, "arms": arms})

    refused = shown(choose("{device: phone}", "a"), 422).text
    assert "context: expected JSON" in refused
    assert "{device: phone}" in refused
    assert "arms" in shown(choose("", ""), 422).text
    document = shown(choose("", "\r\n".join(HOSTILE[:3])))
    assert {row[0].removesuffix(" ✓ chosen") for row in document.rows[-3:]} == set(HOSTILE[:3])
    assert len(document.all("script")) == len(document.all("img")) == 1  # the page's own
    assert HOSTILE[0] in shown(client.get("/console/policies/home")).text
    assert "No policy is live" in shown(client.post("/console/policies/home/delete")).text


def test_a_quiet_spell_has_no_traffic_and_no_ctr():
    start, counts = datetime(2026, 1, 2, 9, tzinfo=UTC), {"rewards": 0, "learned": 4, "outcomes": 4}
    periods = [
        Period(start=start + timedelta(minutes=at), seconds=300, decisions=6, ctr=ctr, **counts)
        for at, ctr in ((0, 0.3), (15, 0.1))
    ]
    charts = history(periods)
    assert charts.period == "5 minutes"
    assert [value for _, value in charts.traffic.lines[0].series.points] == [6, 0, 0, 6]
    assert [value for _, value in charts.rewards.lines[0].series.points] == [0.3, None, None, 0.1]
    assert [tick.label for tick in charts.traffic.x.ticks] == ["09:00", "09:05", "09:15"]


def test_merged_periods_are_weighted_by_their_events():
    start = datetime(2026, 1, 2, 9, tzinfo=UTC)
    periods = [
        Period(
            start=start + timedelta(minutes=at),
            seconds=60,
            decisions=count,
            rewards=count,
            learned=count,
            outcomes=count,
            ctr=mean,
        )
        for at, count, mean in ((0, 1, 8.0), (1, 3, 4.0), (50, 1, 0.0))
    ]
    charts = history(periods)
    assert (charts.period, charts.metric) == ("2 minutes", "mean reward")
    assert charts.traffic.lines[0].series.points[0] == (0, 4)
    assert charts.rewards.lines[0].series.points[0] == (0, 5.0)


def test_the_form_has_a_control_for_every_option_and_keeps_what_was_typed(console):
    client, where = console(), "arm <> '<b>'"
    start(client, policy="random", where=where, seeds="2", skip_bad="on")
    job = newest_job(client)
    assert {"where": where, "seeds": 2, "skip_bad": True}.items() <= job["request"].items()
    form = shown(client.get("/console/new", params={"like": job["id"]}))
    controls = {each["name"]: each.get("value") for each in form.all("input") + form.all("select")}
    set_by_the_form = {"choices", "chances", "segments"}
    assert Options.model_fields.keys() - controls.keys() == set_by_the_form
    assert (controls["where"], controls["seeds"], form.ticked("skip_bad")) == (where, "2", ["on"])
