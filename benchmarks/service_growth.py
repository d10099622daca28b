"""The server's memory and start-up time as events pile up. Every event is also a lesson."""

import argparse
import contextlib
import statistics
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.service_load import CHOOSE, write_script, wrk
from tests.armchair.service.helpers import Server, create, state


def restart(server):
    """Seconds from launch to ready, after a kill that leaves no time for a last snapshot."""
    server.kill()
    started = time.perf_counter()
    server.start()
    return time.perf_counter() - started


def megabytes(server):
    return psutil.Process(server.process.pid).memory_info().rss / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="+", default=[100_000, 1_000_000])
    sizes = parser.parse_args().events
    print("| Events | Memory under load | Memory after a restart | Start-up | Disk per event |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Server(folder)) as server:
        client, script = server.start().client, write_script(folder)
        create(client, default_reward=0, reward_wait_seconds=1)
        for size in sizes:
            while (stored := state(client)["decisions"]) < size:
                wrk(server.url + CHOOSE, min(20, 1 + (size - stored) // 10_000), script)
            loaded = megabytes(server)
            seconds = statistics.median(restart(server) for _ in range(3))
            disk = Path(folder, "state", "armchair.db").stat().st_size / stored
            memory = f"{loaded:.0f} MB | {megabytes(server):.0f} MB"
            print(f"| {stored:,} | {memory} | {seconds:.1f} s | {disk:,.0f} bytes |", flush=True)


if __name__ == "__main__":
    main()
