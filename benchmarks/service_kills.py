"""SIGKILL under concurrent load, and then an audit of everything that was acknowledged."""

import argparse
import contextlib
import random
import tempfile
import time
from pathlib import Path

from tests.armchair.service.helpers import Server, create
from tests.armchair.service.load import Load, audit, scores, teach_in_order


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    kills = parser.parse_args().kills
    generator = random.Random(0)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Server(folder)) as victim,
        contextlib.closing(Server(Path(folder, "steady"))) as steady,
    ):
        for server in (victim, steady):
            create(server.start().client, half_life=500)  # So that the order of lessons matters.
        with Load([victim.url], clients=16) as load:
            for _ in range(kills):
                load.advance(50)
                time.sleep(generator.random())
                victim.kill()
                victim.start()
        log = audit(load, victim.client)  # It raises if anything is lost or counted twice.
        teach_in_order(steady.client, log, state=Path(folder, "state"))
        same = scores(victim.client) == scores(steady.client)
    print("| Kills | Decisions acknowledged | Rewards acknowledged | Audit | Same scores |")
    print("|---|---|---|---|---|")
    print(f"| {kills} | {len(load.choices):,} | {len(load.rewards):,} | passed | {same} |")


if __name__ == "__main__":
    main()
