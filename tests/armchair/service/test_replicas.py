import concurrent.futures
import contextlib
import itertools
import random

import psutil
import pytest

import bandits
from armchair.config import Config
from armchair.service import gateway
from armchair.store import clock, events, lessons, policies
from armchair.store.lessons import Report
from armchair.store.migrate import FORMAT_VERSION, format_of, migrate
from armchair.store.traffic import Tally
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


@pytest.fixture
def shared(postgres):
    return {"database": postgres.new_database()}


@pytest.fixture
def database(shared):
    with contextlib.closing(Config(**shared).open_database()) as database:
        yield database


def test_replicas_end_alike_after_kills_and_a_database_crash(
    server, serving, postgres, shared, tmp_path
):
    replicas = [server(**shared).launch() for _ in range(3)]  # They race to migrate.
    create(replicas[0].ready().client, half_life=200)
    # With no pause, the clients would crowd out the servers that are starting.
    with Load([replica.ready().url for replica in replicas], pause=0.3) as load:
        for replica in replicas[:2]:
            load.advance(40)
            replica.kill()
            replica.launch()
        load.advance(40)

        postgres.crash()
        try:
            survivor = replicas[2].client
            ok(survivor.get("/readyz"), 503)
            ok(survivor.post("/v1/policies/home/choose", json=PROBE), 503)
            ok(survivor.get("/healthz"))
        finally:
            postgres.start()
        for replica in replicas[:2]:
            if replica.process.poll() is not None:  # It started while the database was away.
                replica.launch()
        for replica in replicas:
            replica.ready()
        load.advance(60)

    log = audit(load, replicas[0].client)
    with serving(**shared) as fresh, serving(state=tmp_path / "steady") as steady:
        create(steady, half_life=200)
        teach_in_order(steady, log, **shared)
        expected = scores(steady)
        assert [scores(fresh), *(scores(r.client) for r in replicas)] == [expected] * 4
    assert not any(postgres.password in replica.log_file.read_text() for replica in replicas)


def test_no_lesson_is_skipped_behind_an_open_transaction(serving, shared, database, skip_ahead):
    with serving(**shared) as one, serving(**shared) as other:
        create(one, default_reward=0)
        early = choose(one, arms=["a"])
        with database.writing() as held:
            # An earlier decision that commits last, and an earlier reward that does too.
            tally = Tally()
            (late,) = events.find(held, [early["event_id"]]).values()
            late.event_id, late.time, late.choice = "committed last", late.time - 1, 0
            events.add(held, [late], tally)
            lessons.record(held, [Report(early["event_id"], 1.0, clock.now())], tally)
            for _ in range(5):
                ok(reward(one, choose(other, arms=["b"])["event_id"], 1), 204)
            skip_ahead(601)
            wait_for(lambda: state(one)["learned"] == state(other)["learned"] == 5)
            tally.save(held)
        wait_for(lambda: state(one)["learned"] == 7)
        expected = bandits.create("linucb")
        for arm, value in [("b", 1)] * 5 + [("a", 0), ("a", 1)]:
            expected.learn(PROBE["context"], arm, value)
        assert scores(one) == scores(other) == pytest.approx(expected.scores(**PROBE))


def test_a_lesson_cannot_pass_one_that_has_not_committed(serving, shared, database):
    with serving(**shared) as one, serving(**shared) as other:
        create(one)
        create(one, "apart")
        first, second = (choose(one, arms=[arm])["event_id"] for arm in "ab")
        with concurrent.futures.ThreadPoolExecutor() as pool:
            with database.writing() as held:
                tally = Tally()
                lessons.record(held, [Report(first, 1.0, clock.now())], tally)
                visit(other, 3, "apart")
                later = pool.submit(reward, one, second, 1)
                assert not concurrent.futures.wait([later], timeout=0.3).done
                tally.save(held)
            ok(later.result(), 204)
        seen = scores(other)
        assert seen == scores(one)
        assert seen["a"] == seen["b"] != seen["c"]


def test_changes_to_policies_reach_the_other_replica(serving, store):
    def choice():
        return other.post("/v1/policies/home/choose", json=PROBE)

    with serving(**store) as one, serving(**store) as other:
        create(one)
        ok(reward(one, ok(choice())["event_id"], 1), 204)
        learned = choose(one)["scores"]
        wait_for(lambda: ok(choice())["scores"] == learned)
        model = bandits.create("ucb")
        model.learn({}, "c", 5)
        ok(one.put("/v1/policies/home/model?replace=true", content=model.to_bytes()))
        wait_for(lambda: ok(choice())["scores"] == model.scores(**PROBE))
        ok(one.delete("/v1/policies/home"), 204)
        wait_for(lambda: choice().status_code == 404)


@pytest.mark.slow
def test_no_decision_is_acknowledged_for_a_deleted_policy(serving, store, monkeypatch):
    monkeypatch.setattr("armchair.service.FOLLOW_SECONDS", 1000)
    with serving(**store) as one, serving(**store) as unaware:
        create(one)
        choose(unaware)
        ok(one.delete("/v1/policies/home"), 204)
        create(one, kind="ucb")
        ok(reward(one, choose(unaware)["event_id"], 1), 204)
        assert len(export(one)) == state(one)["decisions"] == 1
        ok(one.delete("/v1/policies/home"), 204)
        ok(unaware.post("/v1/policies/home/choose", json=PROBE), 404)
        read = service_of(one).store.read
        wait_for(lambda: not one.portal.call(read, policies.unpurged))


@pytest.mark.slow
def test_each_expired_event_is_closed_once(serving, store, skip_ahead):
    with contextlib.ExitStack() as stack:
        replicas = [stack.enter_context(serving(**store)) for _ in range(3)]
        create(replicas[0], default_reward=0.25)
        for replica, _ in zip(itertools.cycle(replicas), range(45)):
            choose(replica, context={"x": random.Random(_).random()})
        skip_ahead(601)
        wait_for(lambda: state(replicas[0])["learned"] >= 45)
        models = [bandits.load(r.get("/v1/policies/home/model").content) for r in replicas]
        assert [model.lessons for model in models] == [45] * 3
        assert (state(replicas[1])["learned"], state(replicas[2])["ctr"]) == (45, 0.25)


def test_a_replica_that_fell_behind_retention_takes_the_snapshot(serving, shared, monkeypatch):
    with serving(**shared) as one:
        create(one)
        monkeypatch.setattr("armchair.service.FOLLOW_SECONDS", 1000)
        with serving(**shared) as lagging:
            visit(one, 5)
            service = service_of(one)
            snapshot = one.portal.call(service._registry.by_name["home"].snapshot)
            one.portal.call(service.store.write, policies.advance_snapshot, snapshot)
            later = clock.now() + clock.DAY
            one.portal.call(service.store.write, events.expire, snapshot.policy_id, 3, later, later)
            assert len(export(one)) == 2
            assert scores(lagging) == scores(one)


def test_a_database_that_gives_no_answer_means_503(serving, shared, database, monkeypatch):
    with serving(**shared) as client:
        create(client)
        monkeypatch.setattr(gateway, "TIMEOUT_SECONDS", 0.3)
        with database.writing() as held:
            held.exec_driver_sql("LOCK TABLE events")
            ok(client.post("/v1/policies/home/choose", json=PROBE), 503)
        monkeypatch.undo()
        choose(client)


def test_migrations_take_turns(store):
    def start(_):
        with contextlib.closing(Config(**store).open_database()) as database:
            migrate(database)
            return format_of(database) == FORMAT_VERSION

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert all(pool.map(start, range(4)))


def test_workers_share_one_state_and_end_with_their_parent(server, serving, tmp_path):
    running = server(workers=2).start()
    create(running.client)
    with Load([running.url]) as load:
        load.advance(100)
    audit(load, running.client)
    learned = scores(running.client)
    children = psutil.Process(running.process.pid).children()
    assert len(children) >= 2
    running.kill()
    wait_for(lambda: all(has_ended(child) for child in children))
    with serving() as fresh:
        assert scores(fresh) == learned


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgresql://armchair:hunter2@127.0.0.1:{closed}/armchair", "refused"),
        ("postgresql://armchair:hunter2@127.0.0.1:{port}/postgres", "authentication failed"),
        ("postgresql://armchair@127.0.0.1:{port}/postgres?password=hunter2", "authentication"),
        ("postgresql://armchair:x@hunter2@127.0.0.1:{port}/postgres", "expected postgresql://"),
        ("postgresql://armchair:hunter2/postgres", "expected postgresql://"),
        ("mysql://armchair:hunter2@127.0.0.1:{closed}/armchair", "expected postgresql://"),
    ],
)
def test_a_wrong_url_is_explained_without_its_password(armchair, postgres, url, cause):
    url = url.format(closed=free_port(), port=postgres.port)
    run = armchair("serve", "--database", url, "--port", free_port())
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert cause in run.stderr
    assert "hunter2" not in run.stderr + run.stdout
