"""The latency of plain `choose`, alone and beside one client that sends the widest requests."""

import argparse
import contextlib
import json
import statistics
import tempfile
import threading

import httpx

from benchmarks.service_load import CHOOSE, teach_every_arm, write_script, wrk
from tests.armchair.service.helpers import Server, create, ok


def _arms(count, features):
    return [{"id": n, "features": {f"g{i}": 1 for i in range(features)}} for n in range(count)]


# Each is just within a limit: 50,000 values, 1 MB, or 2 million products.
WIDEST = {
    "49,000 features, 990 arms": ("home", {f"f{i}": 0.5 for i in range(49_000)}, list(range(990))),
    "1,000 arms of 46 features": ("home", {"f0": 1}, _arms(1000, 46)),
    "1 MB of text": ("home", {f"t{i}": "x" * 2000 for i in range(515)}, ["a", "b"]),
    "2 million products": ("shared", {f"f{i}": 0.5 for i in range(2000)}, _arms(20, 49)),
    "A ranking of 100 of 1,000": ("home", {"f0": 1}, list(range(1000)), 100),
}


@contextlib.contextmanager
def sending(url, name, context, arms, count=None):
    """Send the request again as soon as it is answered. Yields the statuses."""
    request = {"context": context, "arms": arms} | ({"count": count} if count else {})
    body = json.dumps(request, separators=(",", ":")).encode()
    statuses, stopping = [], threading.Event()

    def send():
        with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
            while not stopping.is_set():
                statuses.append(
                    client.post(f"/v1/policies/{name}/choose", content=body).status_code
                )

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield statuses
    finally:
        stopping.set()
        sender.join()
    assert set(statuses) == {200}, statuses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=4)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--connections", type=int, default=32)
    arguments = parser.parse_args()
    print("| Beside | p99 alone | p99 beside | Ratio | Wide requests/s |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Server(folder)) as server:
        client = server.start().client
        create(client)
        create(client, "shared", model="shared")
        teach_every_arm(client)
        load = (server.url + CHOOSE, arguments.seconds, write_script(folder), arguments.connections)
        for label, request in WIDEST.items():
            runs = []
            for _ in range(arguments.rounds):
                alone = wrk(*load).p99_ms
                with sending(server.url, *request) as statuses:
                    beside = wrk(*load).p99_ms
                    runs.append((alone, beside, beside / alone, len(statuses) / arguments.seconds))
            alone, beside, ratio, rate = map(statistics.median, zip(*runs, strict=True))
            print(f"| {label} | {alone:.1f} ms | {beside:.1f} ms | {ratio:.1f} | {rate:.1f} |")
        ok(client.get("/readyz"))


if __name__ == "__main__":
    main()
