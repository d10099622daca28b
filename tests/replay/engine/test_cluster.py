"""Against a real scheduler and real workers, which the tests start on loopback."""

import contextlib
import json
import socket
import subprocess
import sys
import time

import pytest

from bandits import InputError
from replay import evaluate, sweep
from tests.replay.helpers import in_blocks, simulated, timeless

pytest.importorskip("distributed")

EVENTS = in_blocks(simulated(3000, [[0.1, 0.3, 0.2], [0.4, 0.1, 0.2]], [0.6, 0.3, 0.1]), 700)
GRID = "linucb:kappa=0.1|1,ridge=1|30"


class Cluster(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.workers = folder, {}

    def start(self, workers):
        card = self.folder / "scheduler.json"
        self._dask("scheduler", "--port=0", f"--scheduler-file={card}")
        wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        self.address = json.loads(card.read_text())["address"]
        for _ in range(workers):
            self.add_worker()
        wait_for(lambda: self._log().count("Registered to") == workers)
        return self

    def add_worker(self):
        options = ["--no-nanny", "--nthreads=1", f"--local-directory={self.folder}"]
        worker = self._dask("worker", self.address, *options)
        self.workers[worker.pid] = worker

    def _dask(self, *arguments):
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        with (self.folder / "log").open("a") as log:
            command = [sys.executable, "-m", "dask", *arguments, *local]
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def _log(self):
        return (self.folder / "log").read_text()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster.start(workers=2)


def test_a_cluster_gives_the_local_results(cluster):
    for run, policies in (
        (sweep, [GRID, "linucb:model=shared"]),
        (evaluate, ["egreedy", "random"]),
    ):
        local = run(EVENTS, policies, seeds=2, bootstrap=2)
        remote = run(EVENTS, policies, seeds=2, bootstrap=2, cluster=cluster.address)
        assert timeless(remote.to_dict()) == timeless(local.to_dict())
    assert list(cluster.folder.rglob("armchair-*")) == []


def test_a_shared_folder_needs_no_upload(cluster, tmp_path):
    def no_copies(share):
        assert list(cluster.folder.rglob("armchair-*")) == []

    remote = sweep(EVENTS, GRID, cluster=cluster.address, shared_dir=tmp_path, progress=no_copies)
    assert timeless(remote.to_dict()) == timeless(sweep(EVENTS, GRID).to_dict())
    assert list(tmp_path.iterdir()) == []


def test_a_worker_killed_midway_changes_nothing(tmp_path):
    busy = tmp_path / "busy"
    busy.mkdir()
    grids = [f"py:tests.replay.own_policies.Nth:place=0|1|2,pause=0.0001,signal={busy}", "ucb"]

    def kill_a_busy_worker(share):
        marked = [int(mark.name) for mark in busy.iterdir() if int(mark.name) in cluster.workers]
        if marked and len(killed) < wanted:
            killed.append(cluster.workers.pop(marked[0]))
            killed[-1].kill()
            if not cluster.workers:
                cluster.add_worker()

    killed, expected = [], timeless(sweep(EVENTS, grids).to_dict())
    with Cluster(tmp_path) as cluster:
        cluster.start(workers=2)
        # The second time no worker survives: a new one joins, and has to be sent the log.
        for wanted in (1, 2):
            for mark in busy.iterdir():
                mark.unlink()
            remote = sweep(EVENTS, grids, cluster=cluster.address, progress=kill_a_busy_worker)
            assert len(killed) == wanted
            assert timeless(remote.to_dict()) == expected


def test_an_unreachable_cluster(monkeypatch):
    monkeypatch.setattr("replay.engine.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            sweep(EVENTS, GRID, cluster=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_a_cluster_with_no_workers(tmp_path, monkeypatch):
    monkeypatch.setattr("replay.engine.cluster.FIRST_WORKER_SECONDS", 0.1)
    with Cluster(tmp_path) as cluster, pytest.raises(InputError, match="has no workers"):
        sweep(EVENTS, GRID, cluster=cluster.start(workers=0).address)


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install '\.\[dask\]'"):
        sweep(EVENTS, GRID, cluster="unused")
