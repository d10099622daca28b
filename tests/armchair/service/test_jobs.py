import contextlib
import gzip
import json

import psutil
import pytest

import bandits
from armchair.store import jobs, schema
from replay import evaluate
from tests.armchair.service.helpers import (
    PROBE,
    choose,
    click_rate,
    create,
    free_port,
    job_in,
    ok,
    service_of,
    submit,
    table,
    upload,
    visit,
    wait_for,
)
from tests.replay.helpers import timeless

CONTEXT = ["device", "age"]
SLOW = {"policies": ["linucb"], "bootstrap": 1000, "seeds": 100}


def result_of(client, **request):
    job = job_in(client, submit(client, **request))
    assert (job["status"], job["error"], job["progress"]) == ("done", None, 1)
    return job


def workers():
    def is_worker(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return child.status() != "zombie" and "worker.main" in str(child.cmdline())

    return list(filter(is_worker, psutil.Process().children()))


def test_a_job_gives_the_commands_result_and_a_policy_to_promote(
    serving, store, armchair, tmp_path
):
    log, specs = tmp_path / "day1.csv.gz", ["linucb:kappa=0.5", "random"]
    log.write_bytes(gzip.compress(table()))
    # The replica that takes the upload runs no jobs, so another has to.
    with serving(**store, job_workers=0) as front, serving(**store):
        request = {"policies": specs, "seed": 3, "context": CONTEXT}
        job = result_of(front, logs=[upload(front, log.read_bytes(), log.name)], **request)
        options = ["--seed", 3, "--context", "device", "--context", "age", "--json"]
        run = armchair("replay", log.name, "-p", specs[0], "-p", specs[1], *options, cwd=tmp_path)
        assert timeless(job["result"]) == timeless(json.loads(run.stdout))

        path, body = f"/v1/replays/{job['id']}", {"policy": specs[0], "name": "home"}
        promoted = ok(front.post(f"{path}/promote", json=body), 201)
        assert promoted["inherited"] == job["result"]["results"][0]["matched"]
        replayed = evaluate(log, specs[:1], seed=3, context=CONTEXT).policies[specs[0]]
        assert choose(front)["scores"] == replayed.scores(**PROBE)
        model = front.get(f"{path}/model", params={"policy": specs[0]}).content
        assert bandits.load(model).scores(**PROBE) == replayed.scores(**PROBE)

        report = front.get(f"{path}/report")
        assert "armchair replay day1.csv.gz -p linucb:kappa=0.5 -p random --" in report.text
        assert "default-src 'none'" in report.headers["content-security-policy"]

        ok(front.post(f"{path}/promote", json=body), 409)
        assert "policy" in ok(front.post(f"{path}/promote", json={"name": "x"}), 422)["detail"]
        ok(front.post(f"{path}/promote", json=body | {"policy": "random", "replace": True}))

        ok(front.delete(path), 204)
        ok(front.delete(f"/v1/logs/{job['request']['logs'][0]}"), 204)
        assert ok(front.get("/v1/replays")) == ok(front.get("/v1/logs")) == []
        database = service_of(front).store.database

        def all_swept():
            with database.reading() as connection:
                return connection.execute(schema.chunks.select().limit(1)).first() is None

        wait_for(all_swept)


@pytest.mark.slow
def test_a_sweep_from_the_operators_folder(serving, tmp_path):
    folder = tmp_path / "logs"
    (folder / "may").mkdir(parents=True)
    (folder / "may" / "day[1].csv").write_bytes(table())
    (tmp_path / "private.csv").write_bytes(table())
    (folder / "link.csv").symlink_to(tmp_path / "private.csv")
    with serving(logs_dir=folder) as client:
        (listed,) = ok(client.get("/v1/logs"))
        assert ok(client.get(f"/v1/logs/{listed['id']}"))["name"] == "may/day[1].csv"
        ok(client.delete(f"/v1/logs/{listed['id']}"), 409)
        outside = str(tmp_path / "private.csv")
        for log in ("folder:../private.csv", "folder:link.csv", f"folder:{outside}", outside):
            ok(client.post("/v1/replays", json={"logs": [log]}), 404)
        ok(client.post("/v1/replays", json={"logs": [listed["id"]], "arm_features": outside}), 404)

        grid = {"policies": ["linucb:kappa=0.1|1,ridge=1|30"], "sweep": True, "context": CONTEXT}
        job = result_of(client, logs=[listed["id"]], **grid)
        assert len(job["result"]["results"]) == 4
        assert job["promotable"] == [job["result"]["choice"]["policy"]]
        ok(client.post(f"/v1/replays/{job['id']}/promote", json={"name": "best"}), 201)


@pytest.mark.slow
def test_promotion_warns_when_the_log_cannot_answer(client):
    before_and_after = "arm,click\n" + "a,0\na,1\n" * 200 + "b,1\nb,0\n" * 200
    log = upload(client, before_and_after.encode(), "ramp.csv")
    job = result_of(client, logs=[log], policies=["ucb"])
    promoted = ok(client.post(f"/v1/replays/{job['id']}/promote", json={"name": "home"}), 201)
    assert job["result"]["verdict"]["sentence"] in promoted["warnings"][0]


@pytest.mark.slow
def test_a_live_policys_own_log_gives_another_policys_true_ctr(client):
    create(client, explore=0.5)
    visit(client, 600)
    job = result_of(client, logs=["policy:home"], policies=["fixed:arm=a", "fixed:arm=c"])
    assert job["result"]["log"]["events"] == 600
    for result, arm in zip(job["result"]["results"], "ac", strict=True):
        truth = sum(click_rate({"device": device}, arm) for device in ("phone", "desk")) / 2
        assert result["ci95"][0] < truth < result["ci95"][1]


@pytest.mark.parametrize(
    ("change", "status", "expected"),
    [
        ({"logs": ["0" * 16]}, 404, "logs"),
        ({"logs": ["policy:nobody"]}, 404, "logs"),
        ({"logs": []}, 422, "logs"),
        ({"policies": ["linucb:kapa=1"]}, 422, "kappa"),
        ({"policies": ["py:os.system"]}, 422, "py:"),
        ({"cluster": ""}, 422, "cluster"),
        ({"trace": "out.csv"}, 422, "trace"),
        ({"format": "r7"}, 422, "format"),
    ],
)
def test_a_bad_job_is_refused_at_once(client, change, status, expected):
    answer = client.post("/v1/replays", json={"logs": [upload(client, table())]} | change)
    assert expected in ok(answer, status)["detail"]
    assert ok(client.get("/v1/replays")) == []


@pytest.mark.slow
def test_a_failed_job_names_the_upload_and_the_cause(serving):
    with serving(max_unpacked_mb=1, job_workers=2) as client:
        bad = upload(client, table(20) + b"\nphone,0.5,a,maybe\n", "C:\\logs\\day3.csv")
        bomb = upload(client, gzip.compress(table(20) + b"\nphone,0.5,a,1" * 100_000), "big.gz")
        bad_job, bomb_job = (submit(client, logs=[log], policies=["ucb"]) for log in (bad, bomb))
        assert job_in(client, bad_job)["error"].startswith("day3.csv, line 22")
        assert "larger than the limit" in job_in(client, bomb_job)["error"]
        ok(client.get(f"/v1/replays/{bad_job}/report"), 409)
        log = upload(client, table(20))
        for second in ({"join": bomb, "on": "device"}, {"arm_features": bomb}):
            error = job_in(client, submit(client, logs=[log], policies=["ucb"], **second))["error"]
            assert error.startswith("big.gz") and "larger than the limit" in error


def test_the_queue_is_bounded_and_jobs_can_be_cancelled(serving, store):
    with serving(**store, max_jobs=2) as client:
        log = upload(client, table(5000))
        running, queued = (submit(client, logs=[log], **SLOW) for _ in range(2))
        full = client.post("/v1/replays", json={"logs": [log]})
        assert (full.status_code, "retry-after" in full.headers) == (429, True)
        ok(client.delete(f"/v1/logs/{log}"), 409)
        wait_for(workers)
        for job_id in (queued, running):
            ok(client.delete(f"/v1/replays/{job_id}"), 204)
        wait_for(lambda: not workers())
        assert [job["status"] for job in ok(client.get("/v1/replays"))] == ["cancelled"] * 2


@pytest.mark.slow
def test_a_job_outlives_its_worker_its_server_and_a_lost_lease(serving, store, skip_ahead):
    with serving(**store) as client:
        job_id = submit(client, logs=[upload(client, table())], policies=["ucb"])
        (first,) = wait_for(workers)
        first.kill()
        wait_for(lambda: set(workers()) - {first})
    assert not workers()
    with serving(**store, job_workers=0) as client:
        assert ok(client.get(f"/v1/replays/{job_id}"))["status"] == "queued"
        write = service_of(client).store.write
        abandoned = client.portal.call(write, jobs.claim)
        assert client.portal.call(write, jobs.claim) is None
    skip_ahead(11)
    with serving(**store) as client:
        assert job_in(client, job_id)["status"] == "done"
        write = service_of(client).store.write
        assert not client.portal.call(write, jobs.renew, abandoned)


@pytest.mark.slow
def test_the_operators_cluster_is_where_a_sweep_goes(serving):
    address = f"127.0.0.1:{free_port()}"
    with serving(cluster=f"tcp://{address}") as client:
        grid = {"policies": ["ucb:kappa=0.1|1"], "sweep": True}
        job = job_in(client, submit(client, logs=[upload(client, table())], **grid))
        assert address in job["error"]


@pytest.mark.slow
def test_a_job_that_runs_too_long_fails(serving):
    with serving(job_timeout_seconds=0.1) as client:
        job = job_in(client, submit(client, logs=[upload(client, table())], **SLOW))
        assert "past the limit" in job["error"]
