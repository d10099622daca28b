import contextlib

import pytest
from starlette.testclient import TestClient

from armchair.config import Config
from armchair.server.application import create_app
from armchair.store import clock
from tests.armchair.service.helpers import Server
from tests.armchair.service.postgres import Postgres, find_binaries
from tests.armchair.service.small_disk import SmallDisk
from tests.programs import required


@pytest.fixture(scope="session")
def postgres():
    required(find_binaries(), "postgresql")
    with contextlib.closing(Postgres()) as server:
        yield server


@pytest.fixture(autouse=True)
def jobs_at_full_priority(monkeypatch):
    """Other tests run beside these, and would starve a job."""
    monkeypatch.setattr("armchair.service.runner._NICENESS", 0)


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def store(request, tmp_path):
    """The settings that name an empty store, on each database."""
    if request.param == "sqlite":
        return {"state": tmp_path / "state"}
    return {"database": request.getfixturevalue("postgres").new_database()}


@pytest.fixture
def serving(tmp_path):
    """`with serving(**settings) as client` runs the service in this process."""

    def client(**settings):
        return TestClient(create_app(Config(**{"state": tmp_path / "state", **settings})))

    return client


@pytest.fixture
def client(serving):
    with serving() as client:
        yield client


@pytest.fixture
def each_client(serving, store):
    with serving(**store) as client:
        yield client


@pytest.fixture
def server(tmp_path):
    """`server(**settings)` makes a server process, which is not yet started."""
    with contextlib.ExitStack() as stack:
        yield lambda **given: stack.enter_context(contextlib.closing(Server(tmp_path, **given)))


@pytest.fixture
def skip_ahead(monkeypatch):
    """Move the clock of a service in this process forward by some seconds."""

    def skip(seconds):
        before = clock.now
        monkeypatch.setattr(clock, "now", lambda: before() + int(seconds * clock.SECOND))

    return skip


@pytest.fixture
def small_disk(tmp_path):
    """A disk of 32 MB. The test is skipped where it may not mount one."""
    try:
        disk = SmallDisk(tmp_path / "disk", 32)
    except OSError:
        pytest.skip("a tmpfs cannot be mounted here")
    with contextlib.closing(disk):
        yield disk
