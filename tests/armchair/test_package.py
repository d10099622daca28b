"""`import armchair`, and living beside a user's own `app.py`."""

import json
import os
import subprocess
import sys

import pytest

import armchair as package
import bandits
import replay
from tests.armchair.service.helpers import choose, create, job_in, submit, table, upload

OWN_APP = """
open(__file__ + ".imported", "w").close()

class Last:
    def choose(self, context, arms):
        return max(arms)

    def learn(self, context, arm, reward):
        pass
"""


def test_the_names_are_the_same_objects_as_in_replay_and_bandits():
    assert {"evaluate", "sweep", "Result", "create", "load", "InputError"} <= set(dir(package))
    for name in set(package.__all__) - {"Client", "AsyncClient"}:
        home = replay if name in replay.__all__ else bandits
        assert getattr(package, name) is getattr(home, name)
    assert not hasattr(package, "evalute")


def test_importing_it_is_light():
    script = (
        "import sys, armchair; armchair.InputError, armchair.__version__; "
        "assert not {'numpy', 'numba', 'polars', 'pydantic'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.fixture
def own_app(tmp_path, monkeypatch):
    """An `app.py` that is both in the working folder and first on the path."""
    (tmp_path / "app.py").write_text(OWN_APP)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    return tmp_path / "app.py.imported"


def test_a_policy_may_live_in_a_users_app(own_app, armchair, tmp_path):
    (tmp_path / "log.csv").write_bytes(table(30))
    done = armchair("replay", "log.csv", "-p", "py:app.Last", "-p", "fixed:arm=c", "--json")
    assert done.returncode == 0, done.stderr
    own, fixed = json.loads(done.stdout)["results"]
    assert own["matched"] == fixed["matched"] > 0
    assert own_app.exists()


def test_neither_workers_nor_jobs_import_a_users_app(own_app, server):
    client = server(workers=2).start().client
    create(client)
    choose(client)
    job = submit(client, logs=[upload(client, table(30))], policies=["ucb"])
    assert job_in(client, job)["status"] == "done"
    assert not own_app.exists()


@pytest.mark.slow
def test_a_plain_replay_does_not_wait_for_what_only_fitting_needs():
    script = (
        "import sys, armchair; armchair.evaluate('data/r6b-sample.gz', ['linucb']); "
        "assert not {'scipy.sparse', 'lightgbm', 'polars'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
