"""Faults around the service, none of which may lose data or give a wrong number unseen."""

import asyncio
import contextlib
import json
import threading

import httpx
import psycopg
import pytest
from sqlalchemy import text

from armchair.config import Config
from armchair.errors import Unavailable, Unstorable
from armchair.service import logs
from armchair.service.shapes import Serving
from armchair.store import migrate, policies, transfer
from bandits import spec
from bandits.engine import archive
from bandits.engine.compiled import CompiledPolicy
from bandits.errors import InputError
from tests.armchair.service.helpers import (
    ARMS,
    choose,
    create,
    export,
    free_port,
    job_in,
    ok,
    reward,
    service_of,
    state,
    submit,
    visit,
    wait_for,
)


def opened(**store):
    return contextlib.closing(Config(**store).open_database())


def test_an_export_that_is_cut_short_shows_it(server):
    client = server().start().client
    create(client, kind="random")
    context = {f"text {n}": "x" * 2000 for n in range(30)}  # more than the sockets hold
    for _ in range(420):
        choose(client, context=context)
    received = b""
    with client.stream("GET", "/v1/policies/home/log") as answer:
        ok(client.delete("/v1/policies/home"), 204)
        with pytest.raises(httpx.RemoteProtocolError):
            for part in answer.iter_bytes():
                received += part
    assert received.splitlines()[-1].startswith(b"INCOMPLETE: name: the policy was deleted")


def test_one_bad_write_fails_alone(serving, postgres):
    with serving(database=postgres.new_database("LATIN1")) as client:
        create(client)
        decisions = service_of(client).decisions
        ids = [f"é{n}" if n % 50 else f"日本{n}" for n in range(190)]

        async def burst(call):
            answers = await asyncio.gather(*map(call, ids), return_exceptions=True)
            return [
                (id, type(a))
                for id, a in zip(ids, answers, strict=True)
                if isinstance(a, Exception)
            ]

        for call in (
            lambda id: decisions.choose("home", {}, ARMS, id),
            lambda id: decisions.reward(id, 1),
        ):
            assert client.portal.call(burst, call) == [(id, Unstorable) for id in ids[::50]]
        assert (state(client)["decisions"], state(client)["learned"]) == (186, 186)
        assert "LATIN1" in ok(client.put("/v1/policies/日本", json={"kind": "ucb"}), 422)["detail"]
        choose(client, context={"city": "東京"})


def test_a_database_with_no_encoding_takes_any_text(serving, postgres):
    with serving(database=postgres.new_database("SQL_ASCII")) as client:
        create(client)
        choose(client, event_id="日本")
        assert export(client)[0]["event_id"] == "日本"


def test_a_snapshot_over_512_mb_is_read_back(postgres):
    size = 540 << 20
    with opened(database=postgres.new_database()) as database:
        migrate.migrate(database)
        with database.writing(patient=True) as connection:
            model = f"convert_to(repeat(repeat('x', 1024), {size // 1024}), 'UTF8')"
            connection.execute(text(f"INSERT INTO snapshots VALUES (1, 1, 0, {model})"))
        with database.reading() as connection:
            assert len(policies.snapshot(connection, 1).model) == size


def test_a_move_that_does_not_read_back_leaves_nothing(serving, postgres, tmp_path):
    with serving() as client:
        create(client)
        visit(client, 3)
    url = postgres.new_database()
    with opened(database=url) as target, opened(state=tmp_path / "state") as source:
        migrate.migrate(target)
        with psycopg.connect(url) as connection:
            connection.execute("ALTER TABLE events ALTER probability TYPE numeric(2, 1)")
        with pytest.raises(Unavailable, match="the table events differs"):
            transfer.move(source, target)
        with target.reading() as connection:
            assert policies.every(connection) == []


def test_a_url_may_name_several_hosts(serving, postgres):
    closed = f"127.0.0.1:{free_port()}"
    with serving(database=postgres.new_database().replace("@", f"@{closed},")) as client:
        create(client)
        database = service_of(client).store.database
    assert database.url.query["target_session_attrs"] == "read-write"
    assert postgres.password not in str(database) and str(postgres.port) in str(database)


def test_an_old_sqlite_is_named_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 31, 1))
    with pytest.raises(InputError, match=r"SQLite 3\.31\.1, and Armchair needs 3\.35"):
        Config(state=tmp_path).open_database()


def test_a_kubernetes_service_link_is_not_a_port(monkeypatch):
    monkeypatch.setenv("ARMCHAIR_PORT", "tcp://127.0.0.1:80")
    assert (Config.of().port, Config.of(port=81).port) == (8000, 81)


def test_a_job_leaves_out_events_whose_outcomes_are_on_their_way(each_client, tmp_path):
    def rewards():
        service, warnings = service_of(each_client), []
        log = logs.fetch(
            service.store.database, service.config, "policy:home", tmp_path, warnings.append
        )
        return [json.loads(line)["reward"] for line in log.path.read_text().splitlines()], warnings

    create(each_client)
    truth = ([0] * 9 + [1]) * 4
    ids = [choose(each_client)["event_id"] for _ in truth]
    for place, value in enumerate(truth):
        if value or place < 20:  # Clicks are reported at once, and their absence later.
            ok(reward(each_client, ids[place], value), 204)
    seen, (warning,) = rewards()
    assert seen == truth[:20] and "18 of them may still come" in warning
    for event_id, value in zip(ids, truth, strict=True):
        ok(reward(each_client, event_id, value), 204)
    assert rewards() == (truth, [])


@pytest.mark.slow
def test_a_jobs_result_says_what_it_left_out(client):
    create(client)
    visit(client, 20)
    choose(client)
    result = job_in(client, submit(client, logs=["policy:home"], policies=["random"]))["result"]
    assert result["log"]["events"] == 20 and "may still come" in result["warnings"][0]


@pytest.mark.slow
def test_events_are_learned_after_the_clock_steps_forward_and_back(each_client, skip_ahead):
    create(each_client, default_reward=0, reward_wait_seconds=0.5)
    skip_ahead(86_400)
    choose(each_client, event_id="ahead")
    skip_ahead(-86_400)
    choose(each_client, event_id="after")
    wait_for(lambda: state(each_client)["learned"] == 2, 30)
    assert [line["event_id"] for line in export(each_client)] == ["after", "ahead"]


def test_others_are_answered_while_a_model_is_saved(client, monkeypatch):
    create(client)
    create(client, "large", "ucb")
    service, started, released = service_of(client), threading.Event(), threading.Event()

    def held(learner, write=archive.write):
        started.set()
        assert released.wait(10)
        return write(learner)

    monkeypatch.setattr(archive, "write", held)
    saving = client.portal.start_task_soon(service.policies.model_file, "large")
    assert started.wait(10)
    its_own = client.portal.start_task_soon(service.decisions.choose, "large", {}, ARMS)
    choose(client)
    assert not its_own.done()
    released.set()
    assert saving.result() and its_own.result()


def test_others_are_answered_while_a_model_is_compiled(client, monkeypatch):
    create(client)
    policies, started, released = service_of(client).policies, threading.Event(), threading.Event()
    monkeypatch.setattr(CompiledPolicy, "warm_up", lambda _: started.set() or released.wait(10))
    file = client.get("/v1/policies/home/model").content
    calls = [(policies.create, f"new-{n}", spec.parse("ucb"), Serving()) for n in range(12)]
    calls.append((policies.install, "home", file, Serving(), True))
    waiting = [client.portal.start_task_soon(*call) for call in calls]
    assert started.wait(10)
    ok(reward(client, choose(client)["event_id"], 1), 204)
    ok(client.post("/v1/policies/home/versions"), 201)
    assert [each["learned"] for each in ok(client.get("/v1/policies"))] == [1]
    assert not any(each.done() for each in waiting)
    released.set()
    assert [each.result() for each in waiting] == [True] * 12 + [False]


def test_others_are_answered_while_a_wide_request_is_scored_and_learned(client, monkeypatch):
    create(client)
    create(client, "wide", "ucb")
    decisions = service_of(client).decisions
    started, released = threading.Event(), threading.Event()

    def held(method):
        def hold(model, context, *arguments):
            if len(context) > 1000:
                started.set()
                assert released.wait(10)
            return method(model, context, *arguments)

        return hold

    for name in ("decide", "learn"):
        monkeypatch.setattr(CompiledPolicy, name, held(getattr(CompiledPolicy, name)))
    for call in ((decisions.choose, "wide", [1] * 5000, ARMS, "w"), (decisions.reward, "w", 1)):
        wide = client.portal.start_task_soon(*call)
        assert started.wait(10)
        choose(client)
        assert not wide.done()
        released.set()
        wide.result()
        started.clear()
        released.clear()
    assert state(client, "wide")["learned"] == 1
