import contextlib
import json
import resource
import sqlite3
import sys

import psutil
import pytest

from armchair.service import housekeeping
from armchair.store import policies
from tests.armchair.service.helpers import (
    PROBE,
    choose,
    create,
    export,
    free_port,
    ok,
    reward,
    service_of,
    state,
    visit,
    wait_for,
)
from tests.armchair.service.load import Load, audit, scores, teach_in_order


def test_kills_under_load_lose_nothing(server, serving, tmp_path):
    victim = server().start()
    create(victim.client, half_life=200)  # With forgetting, the order of lessons matters.
    with Load([victim.url]) as load:
        for _ in range(3):
            load.advance(50)
            victim.kill()
            victim.start()
        load.advance(10)
    log = audit(load, victim.client)
    with serving(state=tmp_path / "steady") as steady:
        create(steady, half_life=200)
        teach_in_order(steady, log, state=tmp_path / "state")
        assert scores(victim.client) == scores(steady)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_full_disk_gives_503_until_there_is_room(server):
    running = server().start()
    client, process = running.client, psutil.Process(running.process.pid)
    create(client)
    waiting = choose(client)
    _, ceiling = process.rlimit(resource.RLIMIT_FSIZE)

    process.rlimit(resource.RLIMIT_FSIZE, (4096, ceiling))
    for answer in (
        client.post("/v1/policies/home/choose", json=PROBE),
        reward(client, waiting["event_id"], 1),
        client.put("/v1/policies/other", json={"kind": "linucb"}),
        client.post("/v1/logs", content=b"x" * 100_000),
        client.get("/readyz"),
    ):
        assert (answer.status_code, answer.headers["retry-after"]) == (503, "1")
    ok(client.get("/healthz"))
    assert "armchair_database_up 0.0" in client.get("/metrics").text

    process.rlimit(resource.RLIMIT_FSIZE, (ceiling, ceiling))
    ok(client.get("/readyz"))
    assert choose(client)["scores"] == waiting["scores"]
    ok(reward(client, waiting["event_id"], 0), 204)
    assert [line["reward"] for line in export(client)] == [0, None]


def test_one_server_owns_a_state_and_leaves_it_cleanly(server, armchair, tmp_path):
    first = server(access_log=True).start()
    create(first.client)
    visit(first.client, 5)
    second = armchair("serve", "--state", tmp_path / "state", "--port", free_port())
    assert (second.returncode, "in use by another" in second.stderr) == (2, True)
    taken = armchair("serve", "--state", tmp_path / "other", "--port", first.port)
    assert (taken.returncode, "Cannot listen" in taken.stderr) == (2, True)

    assert first.stop() == 0
    lines = [json.loads(line) for line in first.log_file.read_text().splitlines()]
    assert {line["level"] for line in lines} == {"info"}
    assert sum(line.get("path") == "/v1/policies/home/choose" for line in lines) == 5
    assert not (tmp_path / "state" / "armchair.db-wal").exists()


def test_retention_deletes_old_events_but_not_what_they_taught(serving, store, skip_ahead):
    with serving(**store) as client:
        create(client)
        create(client, "slow", default_reward=0, reward_wait_seconds=10 * 86_400)
        visit(client, 10)
        waiting = choose(client, "slow")
        before = scores(client)
    skip_ahead(3 * 86_400)
    with serving(**store, retention_days=2) as client:
        recent = choose(client)
        wait_for(lambda: len(export(client)) == 1)
        assert export(client)[0]["event_id"] == recent["event_id"]
        ok(reward(client, waiting["event_id"], 1), 204)
    with serving(**store) as client:
        assert (scores(client), state(client)["learned"]) == (before, 10)


def test_snapshots_are_taken_while_serving(each_client, monkeypatch):
    monkeypatch.setattr(housekeeping, "_SNAPSHOT_LESSONS", 10)
    create(each_client)
    visit(each_client, 12)

    def saved(connection):
        return policies.snapshot_lesson(connection, policies.every(connection)[0].id)

    store = service_of(each_client).store
    assert wait_for(lambda: each_client.portal.call(store.read, saved)) >= 10


def test_a_damaged_snapshot_stops_only_its_policy(serving, tmp_path):
    with serving() as client:
        create(client)
        create(client, "sound")
    with contextlib.closing(sqlite3.connect(tmp_path / "state" / "armchair.db")) as database:
        home = "SELECT id FROM policies WHERE name = 'home'"
        database.execute(f"UPDATE snapshots SET model = x'00' WHERE policy_id = ({home})")
        database.commit()
    with serving() as client:
        choose(client, "sound")
        assert "damaged" in ok(client.post("/v1/policies/home/choose", json=PROBE), 503)["detail"]
        assert "cannot be loaded" in state(client)["warnings"][0]
        ok(client.delete("/v1/policies/home"), 204)
