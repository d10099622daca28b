import contextlib
import gzip
import json
import sqlite3
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from armchair.config import Config
from armchair.store import clock
from armchair.store.migrate import format_of, migrate
from armchair.store.schema import metadata
from armchair.store.transfer import back_up, move
from bandits.errors import InputError
from tests.armchair.service.helpers import choose, export, ok, reward, state, wait_for
from tests.armchair.store.stored_state import FOLDER, fill, observe

RELEASED = [int(path.stem.removeprefix("format-")) for path in FOLDER.glob("*.json")]


def opened(**store):
    return Config(**store).open_database()


def unpack(version, folder):
    folder.mkdir()
    packed = (FOLDER / f"format-{version}.db.gz").read_bytes()
    (folder / "armchair.db").write_bytes(gzip.decompress(packed))
    return json.loads((FOLDER / f"format-{version}.json").read_text())


@pytest.mark.parametrize("version", RELEASED)
def test_a_state_of_every_released_format_opens(serving, store, tmp_path, version, monkeypatch):
    expected = unpack(version, tmp_path / "state")
    if "database" in store:
        back_up(opened(state=tmp_path / "state"), tmp_path / "backup")
        move(opened(state=tmp_path / "backup"), opened(**store))
        with contextlib.closing(opened(**store)) as database:
            assert format_of(database) == version
    monkeypatch.setattr(clock, "now", lambda: expected["time"])
    with serving(**store) as client:
        seen = observe(client)
        for name, policy in expected["seen"]["policies"].items():
            assert seen["policies"][name] == policy | {"scores": pytest.approx(policy["scores"])}
        assert (seen["logs"], seen["jobs"]) == (expected["seen"]["logs"], expected["seen"]["jobs"])
        ok(client.post(f"/v1/replays/{seen['jobs'][0]['id']}/promote", json={"name": "new"}), 201)
        ok(reward(client, "waiting", 1), 204)
        monkeypatch.undo()
        monkeypatch.setattr(clock, "now", lambda: expected["time"] + clock.HOUR)
        wait_for(lambda: state(client, "clicks")["learned"] == 1)
        ok(client.post("/v1/policies/home/rollback", json={"version": 1}))


def test_a_moved_state_is_the_same_and_carries_on(serving, postgres, armchair, tmp_path):
    url = postgres.new_database()
    with serving() as client:
        fill(client)
        before = observe(client)
    run = armchair("move", "--state", tmp_path / "state", "--database", url)
    assert (run.returncode, postgres.password in run.stdout + run.stderr) == (0, False)
    with serving(database=url) as client:
        assert observe(client) == before
        ok(reward(client, choose(client)["event_id"], 1), 204)
        assert state(client)["learned"] == before["policies"]["home"]["learned"] + 1
    with pytest.raises(InputError, match="already holds a state"):
        move(opened(state=tmp_path / "state"), opened(database=url))


def test_a_state_in_use_or_missing_is_not_moved(postgres, tmp_path):
    source, target = opened(state=tmp_path / "state"), opened(database=postgres.new_database())
    with contextlib.closing(source):
        with pytest.raises(InputError, match="holds no state"):
            move(source, target)
        migrate(source)
        with source.owned(), pytest.raises(InputError, match="in use"):
            move(source, target)


@pytest.mark.slow
def test_a_backup_taken_while_serving_is_a_state(serving, store, tmp_path):
    with serving(**store) as client:
        fill(client, job=False)
        before = observe(client)
        back_up(opened(**store), tmp_path / "backup")
        choose(client)
        with pytest.raises(InputError, match="already holds"):
            back_up(opened(**store), tmp_path / "backup")
    assert [path.name for path in (tmp_path / "backup").iterdir()] == ["armchair.db"]
    with serving(state=tmp_path / "backup") as client:
        assert observe(client) == before
        assert len(export(client)) == before["policies"]["home"]["decisions"]


def test_the_migrations_make_the_tables_that_the_code_expects(store):
    with contextlib.closing(opened(**store)) as database:
        migrate(database)
        with database.reading() as connection:
            assert compare_metadata(MigrationContext.configure(connection), metadata) == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE store_format SET version = 99", "Upgrade Armchair"),
        ("DROP TABLE store_format", "another program's tables"),
    ],
)
def test_a_newer_or_foreign_store_is_left_alone(tmp_path, change, cause):
    with contextlib.closing(opened(state=tmp_path)) as database:
        migrate(database)
        with contextlib.closing(sqlite3.connect(Path(tmp_path, "armchair.db"))) as connection:
            connection.executescript(change)
        with pytest.raises(InputError, match=cause):
            migrate(database)
