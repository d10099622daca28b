"""`choose` over HTTP with a boosted model, beside `linucb`: 20 arms and 20 features, under wrk.

python -m benchmarks.training_serving [ROWS]
"""

import contextlib
import statistics
import sys
import tempfile

import numpy as np
import polars as pl

from armchair import train
from benchmarks.service_load import ARMS, CHOOSE, FEATURES, teach_every_arm, write_script
from benchmarks.service_speed import measure
from tests.armchair.service.helpers import Server, create, ok


def boosted(rows):
    """A simulated log in which each arm has a pattern of its own, which takes many trees."""
    random = np.random.default_rng(0)
    users, shown = random.random((rows, FEATURES)), random.integers(len(ARMS), size=rows)
    own, other = users[np.arange(rows), shown], users[np.arange(rows), shown - 1]
    clicks = random.random(rows) < 0.05 + 0.8 * np.sin(6 * own) ** 2 * other
    log = pl.DataFrame(users, [f"f{place}" for place in range(FEATURES)])
    log = log.with_columns(arm=np.array(ARMS)[shown], reward=clicks * 1)
    return train(log, context=["f*"], learner="boosted", threads=1).policy.to_bytes()


def main(rows, rounds=3, seconds=4):
    model = boosted(rows)
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Server(folder)) as server:
        client, script = server.start().client, write_script(folder)
        create(client)
        teach_every_arm(client)
        ok(client.put("/v1/policies/trees/model", content=model), 201)
        paths = {"linucb": CHOOSE, "boosted": CHOOSE.replace("home", "trees")}
        runs = {name: [] for name in paths}
        for _ in range(rounds):
            for name, path in paths.items():
                runs[name].append(measure(server.url + path, server.process.pid, seconds, script))
    print(f"The boosted model has {len(model) / 1e6:.1f} MB.")
    for name, measured in runs.items():
        rate, _, _, cpu = map(statistics.median, zip(*measured, strict=True))
        print(f"{name}: {rate:,.0f} requests a second, {cpu:.0f} µs of the server's CPU each")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40_000)
