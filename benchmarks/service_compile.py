"""The latency of other requests while a server compiles the first policy of a kind."""

import contextlib
import os
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.armchair.service.helpers import Server, choose, create, ok, reward


def latencies(client, goes_on):
    """Milliseconds for each kind of request, from one client that pauses between visits."""
    times = {"`choose`": [], "A reward": [], "The list of policies": []}

    def timed(name, call, *arguments):
        started = time.perf_counter()
        answer = call(*arguments)
        times[name].append((time.perf_counter() - started) * 1000)
        return answer

    while goes_on():
        choice = timed("`choose`", choose, client)
        ok(timed("A reward", reward, client, choice["event_id"], 0), 204)
        if len(times["A reward"]) % 10 == 1:
            ok(timed("The list of policies", client.get, "/v1/policies"))
        time.sleep(0.01)
    return times


def main():
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as pool:
        os.environ["NUMBA_CACHE_DIR"] = str(Path(folder, "kernels"))  # so that none is found
        with contextlib.closing(Server(folder)) as server:
            client = server.start().client
            create(client, kind="ucb")
            end = time.monotonic() + 5
            before = latencies(client, lambda: time.monotonic() < end)
            creation = pool.submit(create, client, "new", "auto")
            during = latencies(client, lambda: not creation.done())
            creation.result()
            print(f"Creating the first `auto` policy took {time.monotonic() - end:.0f} s.\n")
    print("| | Median before | Meanwhile | Longest before | Meanwhile |\n|---|--:|--:|--:|--:|")
    for name in before:
        cells = [f(times[name]) for f in (statistics.median, max) for times in (before, during)]
        print(f"| {name} | {' | '.join(f'{cell:,.1f} ms' for cell in cells)} |")


if __name__ == "__main__":
    main()
