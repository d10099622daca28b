"""Replicas on PostgreSQL: throughput, the database's cost, and how soon a lesson spreads."""

import argparse
import concurrent.futures
import contextlib
import random
import statistics
import tempfile
import time

import psutil

from benchmarks.service_load import CHOOSE, cpu_seconds, teach_every_arm, write_script, wrk
from tests.armchair.service.helpers import Server, choose, create, ok, reward, state, wait_for
from tests.armchair.service.postgres import Postgres


def throughput(replicas, postgres, script, seconds, path=CHOOSE, settle=lambda: None):
    """Requests a second, and the µs of CPU that each takes in the replicas and the database."""
    processes = [psutil.Process(each.process.pid) for each in (postgres, *replicas)]
    before = [cpu_seconds(process) for process in processes]
    with concurrent.futures.ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda replica: wrk(replica.url + path, seconds, script), replicas))
    settle()
    database, *servers = (cpu_seconds(p) - at for p, at in zip(processes, before, strict=True))
    scale = 1e6 / sum(run.requests for run in runs)
    rate = sum(run.per_second for run in runs)
    return f"{rate:,.0f} | {sum(servers) * scale:.0f} µs | {database * scale:.0f} µs"


def delays(one, other, count):
    """Milliseconds from one replica's 204 until the other's scores are the same."""
    create(one, "spread")
    generator = random.Random(0)
    for _ in range(count):
        time.sleep(generator.random() / 20)
        ok(reward(one, choose(one, "spread")["event_id"], 1), 204)
        started = time.perf_counter()
        learned = choose(one, "spread")["scores"]
        while choose(other, "spread")["scores"] != learned:
            time.sleep(0.002)
        yield (time.perf_counter() - started) * 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=8)
    parser.add_argument("--rewards", type=int, default=300)
    arguments = parser.parse_args()
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        postgres = stack.enter_context(contextlib.closing(Postgres()))
        url, script, replicas = postgres.new_database(), write_script(folder), []

        def all_learned():
            def done():
                states = [state(replica.client, "learning") for replica in replicas]
                return all(seen["learned"] == seen["decisions"] for seen in states)

            time.sleep(1)
            wait_for(done)

        print("| Replicas | Work | Requests/s | Replicas' CPU | Database's CPU |")
        print("|---|---|---|---|---|")
        for count in (1, 2):
            replicas.append(stack.enter_context(contextlib.closing(Server(folder, database=url))))
            client = replicas[-1].start().client
            if count == 1:
                create(client)
                create(client, "learning", default_reward=0, reward_wait_seconds=1)
                teach_every_arm(client)
            load = (replicas, postgres, script, arguments.seconds)
            print(f"| {count} | `choose` | {throughput(*load)} |")
            learning = throughput(*load, CHOOSE.replace("home", "learning"), all_learned)
            print(f"| {count} | `choose`, and its lesson | {learning} |", flush=True)

        spread = list(delays(replicas[0].client, replicas[1].client, arguments.rewards))
    percentiles = statistics.quantiles(spread, n=100, method="inclusive")
    print("\n| Rewards | Shows on the other replica, p50 | p99 |\n|---|---|---|")
    print(f"| {len(spread)} | {percentiles[49]:.0f} ms | {percentiles[98]:.0f} ms |")


if __name__ == "__main__":
    main()
