"""Mixed faults under load, and then an audit of what was acknowledged and of every backup.

One service runs on SQLite, on a small tmpfs, which takes the right to mount. Another is two
replicas on PostgreSQL. Each has a policy that learns on arrival, and one with a default reward.
"""

import argparse
import contextlib
import os
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import httpx
from starlette.testclient import TestClient

import bandits
from armchair.config import Config
from armchair.server.application import create_app
from armchair.store.address import FILE_NAME
from armchair.store.transfer import back_up
from bandits.errors import InputError
from tests.armchair.service.helpers import PROBE, Server, create, export, state, wait_for
from tests.armchair.service.load import Load, audit, lesson_order
from tests.armchair.service.postgres import Postgres
from tests.armchair.service.small_disk import MB, SmallDisk

SPEC = {"kind": "linucb", "half_life": 500}  # so that the order of lessons matters
YEAR = 365 * 86_400
VISITS_PER_FAULT = 80

# The service with a clock of its own: the machine's, plus the seconds in a file.
_WITH_A_CLOCK = """
import pathlib, sys
from armchair.cli import main
from armchair.store import clock
offset, real = pathlib.Path(sys.argv.pop()), clock.now
clock.now = lambda: real() + int(offset.read_text()) * clock.SECOND
main()
"""


class Site:
    """Servers on one store, their clients, and the faults that can befall them."""

    def __init__(self, stack, folder, replicas, backups, seed, **store):
        folder.mkdir()
        self.store, self.folder, self.backups = store, folder, backups
        self.draw, self.outcomes = random.Random(seed), Counter()
        self.backup_bytes = 16 * MB
        self.set_clock(0)
        command = [sys.executable, "-c", _WITH_A_CLOCK, "serve", folder / "clock"]
        self.servers = [
            stack.enter_context(contextlib.closing(Server(folder, command, **store))).start()
            for _ in range(replicas)
        ]
        self.client, urls = self.servers[0].client, [server.url for server in self.servers]
        create(self.client, reward_wait_seconds=YEAR, **SPEC)
        create(self.client, "waits", reward_wait_seconds=2, default_reward=0, **SPEC)
        self.loads = {"home": Load(urls, 4), "waits": Load(urls, 2, "waits", may_be_late=True)}

    def suffer(self, faults, count):
        with self.loads["home"], self.loads["waits"]:
            for number in range(count):
                self.resume_load()
                name = self.draw.choice(list(faults))
                self.outcomes[name] += 1
                with faults[name]():
                    time.sleep(self.draw.uniform(0, 0.6))
                    if number % 5 == 0:
                        self.back_up()
            self.resume_load()
        self.set_clock(0)
        self.outcomes["decisions"] = sum(len(load.choices) for load in self.loads.values())
        self.outcomes["rewards"] = sum(len(load.rewards) for load in self.loads.values())

    def resume_load(self):
        """A fault meets requests in flight. Their number is capped, or they would fill the disk."""
        for load in self.loads.values():
            load.limit = len(load.choices) + VISITS_PER_FAULT
        self.loads["home"].advance(10)

    @contextlib.contextmanager
    def kill(self):
        (server := self.draw.choice(self.servers)).kill()
        yield
        server.start()

    @contextlib.contextmanager
    def clock_step(self):
        self.set_clock(self.draw.choice([-86_400, -3600, -1, 0, 0, 1, 3600, 86_400]))
        yield

    def set_clock(self, seconds):
        (self.folder / "next").write_text(str(seconds))
        os.replace(self.folder / "next", self.folder / "clock")

    def back_up(self):
        """Onto a disk with too little room, just enough, or plenty. Success must mean a state."""
        acknowledged = {name: dict(load.rewards) for name, load in self.loads.items()}
        # The first has room, and each one's size tells the next how much is just enough.
        self.backups.fill(but=int(self.backup_bytes * self.draw.uniform(0.5, 3)))
        try:
            back_up(Config(**self.store).open_database(), self.backups.folder / "copy")
        except InputError:
            self.outcomes["backups that failed"] += 1
            return
        finally:
            self.backups.empty()
        self.outcomes["backups restored"] += 1
        kept = shutil.move(self.backups.folder / "copy", self.folder / "copy")
        self.backup_bytes = Path(kept, FILE_NAME).stat().st_size
        with TestClient(create_app(Config(state=kept, job_workers=0))) as restored:
            log = {line["event_id"]: line for line in export(restored)}
            assert acknowledged["home"].items() <= {k: v["reward"] for k, v in log.items()}.items()
            _check_lessons(restored, "home", log, state=kept)
        shutil.rmtree(kept)

    def check(self):
        """Raise if anything that was acknowledged is lost, or was learned twice or never."""
        assert self.outcomes["backups restored"], "no backup succeeded, so none was checked"
        wait_for(lambda: (s := state(self.client, "waits"))["learned"] == s["decisions"], 60)
        for name, load in self.loads.items():
            log = audit(load, self.client, name)
            for server in self.servers:
                _check_lessons(server.client, name, log, **self.store)


def _check_lessons(client, name, log, **store):
    """The served model must be the library's, after each lesson once, in the store's order."""
    order = [event_id for event_id in lesson_order(**store) if event_id in log]
    assert sorted(order) == sorted(key for key, line in log.items() if line["reward"] is not None)
    served = bandits.load(client.get(f"/v1/policies/{name}/model").content)
    expected = bandits.create(served.settings, limits=served.limits)
    for line in map(log.get, order):
        expected.learn(line["context"], line["arm"], line["reward"])
    assert (served.lessons, served.scores(**PROBE)) == (len(order), expected.scores(**PROBE))


def on_sqlite(stack, folder, backups, count, seed):
    disk = stack.enter_context(contextlib.closing(SmallDisk(folder / "disk", 96)))
    site = Site(stack, folder / "sqlite", 1, backups, seed, state=disk.folder / "state")

    @contextlib.contextmanager
    def full_disk():
        disk.fill()
        yield
        with contextlib.suppress(httpx.TransportError):
            assert site.client.post("/v1/logs", content=bytes(MB)).status_code in (413, 503)
        disk.empty()

    site.suffer(
        {"kills": site.kill, "full disks": full_disk, "clock steps": site.clock_step}, count
    )
    return site


def on_postgresql(stack, folder, backups, count, seed):
    postgres = stack.enter_context(contextlib.closing(Postgres()))
    site = Site(stack, folder / "postgresql", 2, backups, seed, database=postgres.new_database())

    @contextlib.contextmanager
    def restart():
        postgres.crash()
        yield
        postgres.start()

    faults = {"kills": site.kill, "database crashes": restart, "clock steps": site.clock_step}
    site.suffer(faults, count)
    return site


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    sites = {"sqlite": on_sqlite, "postgresql": on_postgresql}
    parser.add_argument("--only", choices=sites, help="Run this half of the faults.")
    arguments = parser.parse_args()
    for run in [sites[arguments.only]] if arguments.only else sites.values():
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            backups = stack.enter_context(
                contextlib.closing(SmallDisk(Path(folder, "backups"), 96))
            )
            site = run(stack, Path(folder), backups, arguments.faults // 2, arguments.seed)
            site.check()
        counts = ", ".join(f"{count:,} {what}" for what, count in sorted(site.outcomes.items()))
        print(f"{site.folder.name}: {counts}. The audit passed.", flush=True)


if __name__ == "__main__":
    main()
