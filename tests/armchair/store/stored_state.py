"""A small state of simulated traffic, with something in every table.

`python -m tests.armchair.store.stored_state` keeps one in the current format, with what the
service showed of it. Run that when a new format is released, and never change the files.
"""

import contextlib
import gzip
import json
import tempfile
from pathlib import Path

import bandits
from armchair.config import Config
from armchair.store import clock
from armchair.store.address import FILE_NAME
from armchair.store.migrate import FORMAT_VERSION
from armchair.store.transfer import back_up
from tests.armchair.service.helpers import (
    PROBE,
    Server,
    choose,
    create,
    export,
    job_in,
    ok,
    submit,
    table,
    upload,
    visit,
)

FOLDER = Path(__file__).with_name("states")

_COUNTED = ("spec", "explore", "default_reward", "decisions", "rewards", "learned", "ctr")


def fill(client, job=True):
    create(client, kappa=0.5)
    visit(client, 8)
    # A replaced model is a snapshot that is not empty. The lessons after it are only in the log.
    model = client.get("/v1/policies/home/model").content
    ok(client.put("/v1/policies/home/model?replace=true", content=model))
    visit(client, 4, seed=1)
    choose(client)
    create(client, "clicks", "ucb", default_reward=0)
    choose(client, "clicks", event_id="waiting")
    log = upload(client, table(40))
    if job:
        assert job_in(client, submit(client, logs=[log], policies=["ucb"]))["status"] == "done"


def observe(client):
    """What the service shows of its state. Looking changes nothing."""
    policies = {}
    for policy in ok(client.get("/v1/policies")):
        name = policy["name"]
        model = bandits.load(client.get(f"/v1/policies/{name}/model").content)
        policies[name] = {key: policy[key] for key in _COUNTED}
        policies[name] |= {"scores": model.scores(**PROBE), "log": export(client, name)}
    jobs = [ok(client.get(f"/v1/replays/{job['id']}")) for job in ok(client.get("/v1/replays"))]
    jobs = [{key: job[key] for key in ("id", "status", "promotable", "result")} for job in jobs]
    logs = [[log["id"], log["name"], log["bytes"]] for log in ok(client.get("/v1/logs"))]
    return {"policies": policies, "logs": logs, "jobs": jobs}


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Server(folder)) as server:
        fill(server.start().client)
        expected = {"seen": observe(server.client), "time": clock.now()}
        back_up(Config(state=Path(folder, "state")).open_database(), Path(folder, "copy"))
        packed = gzip.compress(Path(folder, "copy", FILE_NAME).read_bytes(), mtime=0)
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"format-{FORMAT_VERSION}.db.gz").open("xb") as file:
        file.write(packed)
    (FOLDER / f"format-{FORMAT_VERSION}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
