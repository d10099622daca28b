import contextlib
import os

import pytest

from armchair.config import Config
from armchair.errors import Unavailable
from armchair.store import files, transfer
from tests.armchair.service.helpers import (
    PROBE,
    choose,
    create,
    export,
    ok,
    state,
    upload,
    wait_for,
)
from tests.armchair.service.small_disk import MB


def choice_status(client):
    return client.post("/v1/policies/home/choose", json=PROBE).status_code


@pytest.mark.slow
def test_serving_comes_before_uploads(small_disk, serving, monkeypatch):
    with serving(state=small_disk.folder / "state") as client:
        create(client)
        for scratch in (None, str(small_disk.folder)):  # An upload first goes to a temporary file.
            monkeypatch.setattr("tempfile.tempdir", scratch)
            for size in (28, 40):
                refused = ok(client.post("/v1/logs", content=bytes(size * MB)), 413)
                assert "kept for decisions" in refused["detail"]
                choose(client)
        monkeypatch.setattr("tempfile.tempdir", None)
        stored = [client.post("/v1/logs", content=bytes(5 * MB)).status_code for _ in range(6)]
        assert stored == [201] * 4 + [413] * 2
        for _ in range(50):
            choose(client)
        assert len(ok(client.get("/v1/logs"))) == 4


def test_deleting_works_on_a_full_disk_again_and_again(small_disk, server):
    folder = small_disk.folder / "state"
    running = server(state=folder).start()
    client = running.client
    create(client)
    create(client, "other")
    logs = [upload(client, os.urandom(MB)) for _ in range(2)]
    wait_for((folder / "armchair.db.reserve").exists)
    wide = {"context": {f"text {n}": "x" * 2000 for n in range(30)}, "arms": ["a"]}
    stored = 0
    for log in logs:
        small_disk.fill()
        while (answer := client.post("/v1/policies/home/choose", json=wide)).status_code == 200:
            stored += 1
            assert stored < 1000
        assert "disk is full" in ok(answer, 503)["detail"]
        ok(client.delete(f"/v1/logs/{log}"), 204)
        wait_for(lambda: choice_status(client) == 200, 30)
        stored += 1
    running.kill()
    small_disk.fill()
    ok(running.start().client.delete("/v1/policies/other"), 204)
    assert state(client)["decisions"] == len(export(client)) == stored


@pytest.mark.slow
def test_a_backup_or_a_move_is_whole_or_fails(small_disk, serving, tmp_path):
    data = os.urandom(6 * MB)
    with serving() as client:
        log = upload(client, data)
    outcomes = []
    for free in (1, 5, 9):
        for name in ("backup", "move"):
            small_disk.fill(but=free * MB)
            folder = small_disk.folder / name
            source = Config(state=tmp_path / "state").open_database()
            try:
                if name == "backup":
                    transfer.back_up(source, folder)
                else:
                    transfer.move(source, Config(state=folder).open_database())
            except Unavailable as error:
                assert "room for the whole state" in str(error)
                assert not (small_disk.folder / "backup" / "armchair.db").exists() or name == "move"
                outcomes.append(False)
                continue
            small_disk.empty()
            assert [path.name for path in folder.iterdir()] == ["armchair.db"]
            with contextlib.closing(Config(state=folder).open_database()) as copy:
                assert b"".join(files.read(copy, log, files.LOG)) == data
            outcomes.append(True)
    assert outcomes == [False] * 4 + [True] * 2
