import pytest

from armchair.store import clock, jobs
from armchair.store.jobs import Job
from tests.armchair.service.helpers import (
    choose,
    create,
    export,
    job_in,
    ok,
    reward,
    service_of,
    state,
    submit,
    visit,
)
from tests.armchair.service.load import scores

ALICE = {"user": "people/alice", "context": {"city": "Alicetown"}}


def test_an_erased_user_is_in_no_export_or_page_and_the_model_still_loads(serving, store):
    with serving(**store) as client:
        create(client)
        create(client, "clicks", "ucb", default_reward=0)
        choose(client, user="bob", event_id="kept")
        for name in ("home", "clicks", "home"):
            event_id = choose(client, name, **ALICE)["event_id"]
            ok(reward(client, event_id, 1), 204)
        paths = ["/v1/policies/home/log", "/console/policies/home", "/console/policies/clicks"]
        assert "alice" in client.get(paths[0]).text
        model = client.get("/v1/policies/home/model").content

        for _ in range(2):
            ok(client.delete("/v1/users/people/alice"), 204)
        for path in paths:
            answer = client.get(path)
            assert (answer.status_code, "alice" in answer.text.lower()) == (200, False)
        assert [line["user"] for line in export(client)] == ["bob"]
        ok(reward(client, event_id, 1), 404)
        ok(client.delete("/v1/events/kept"), 204)
        assert export(client) == []
    with serving(**store) as client:
        assert client.get("/v1/policies/home/model").content == model


@pytest.mark.slow
def test_a_replica_that_never_saw_an_erased_lesson_agrees(serving, postgres):
    shared = {"database": postgres.new_database()}
    with serving(**shared) as one:
        create(one)
        visit(one, 5)
        ok(one.delete("/v1/events/home-0-2"), 204)
        visit(one, 2, seed=1)
        with serving(**shared) as other:
            assert (scores(other), state(other)["warnings"]) == (scores(one), [])


def test_only_jobs_that_could_have_read_the_event_are_withdrawn(serving):
    with serving(job_workers=0) as client:
        create(client)
        choose(client, **ALICE)
        own, now = {"logs": ["policy:home"]}, clock.now()
        made = [
            Job("0" * 16, own, [], "done", finished=now, models=["ucb"]),
            Job("1" * 16, own, [], "running"),
            Job("2" * 16, own, [], "queued"),
            Job("3" * 16, own, [], "done", finished=now - clock.HOUR),
            Job("4" * 16, {"logs": ["policy:other"]}, [], "done", finished=now),
        ]
        for job in made:
            client.portal.call(service_of(client).store.write, jobs.add, job)
        ok(client.delete("/v1/users/people/alice"), 204)
        statuses = [job["status"] for job in ok(client.get("/v1/replays"))]
        assert statuses == ["failed", "failed", "queued", "done", "done"]


@pytest.mark.slow
def test_a_job_that_read_an_erased_user_keeps_nothing(client):
    create(client)
    ok(reward(client, choose(client, **ALICE)["event_id"], 1), 204)
    visit(client, 20)
    job = submit(client, logs=["policy:home"], policies=["ucb"])
    assert job_in(client, job)["status"] == "done"
    ok(client.delete("/v1/users/people/alice"), 204)
    assert job_in(client, job)["result"] is None
    for output in ("report", "model"):
        ok(client.get(f"/v1/replays/{job}/{output}"), 409)
