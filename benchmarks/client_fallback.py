"""How long the clients take to give the fallback, with the server killed, frozen or failing."""

import argparse
import contextlib
import logging
import multiprocessing
import signal
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import ThreadingHTTPServer

from armchair import Client
from tests.armchair.service.helpers import ARMS, Server, create
from tests.armchair.test_client import Awaited, Mock

_THREADS = 16


class _StandIn(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, *_):
        """A client that gives up hangs up."""


@contextlib.contextmanager
def stand_in(step):
    """A server that misbehaves, in a process of its own, so that it holds no client up."""
    with _StandIn(("127.0.0.1", 0), Mock) as mock:
        mock.bodies, mock.over, mock.script = [], threading.Event(), [step]
        process = multiprocessing.get_context("fork").Process(target=mock.serve_forever)
        process.start()
        try:
            yield f"http://127.0.0.1:{mock.server_port}"
        finally:
            process.kill()


def fallback_seconds(client):
    started = time.perf_counter()
    choice = client.choose("home", {"device": "phone"}, ARMS, fallback="c")
    seconds = time.perf_counter() - started
    assert (choice.fell_back, choice.arm) == (True, "c")
    return seconds


def measure(trouble, url, arguments):
    """Each figure is a share of the timeout. A client's first call is among them."""
    cells = []
    for kind, threads in ((Client, 1), (Awaited, 1), (Client, _THREADS)):
        client = kind(url, timeout=arguments.timeout)
        with contextlib.closing(client), ThreadPoolExecutor(threads) as pool:
            spread = pool.map if threads > 1 else map
            seconds = list(spread(fallback_seconds, [client] * (arguments.calls * threads)))
        shares = [each / arguments.timeout for each in seconds]
        cells.append(f"{statistics.median(shares):.2f}, {max(shares):.2f}")
    print("|", " | ".join([trouble, *cells]), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timeout", type=float, default=0.2)
    parser.add_argument("--calls", type=int, default=20, help="for each thread")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"| The server is | `Client` | `AsyncClient` | `Client`, {_THREADS} threads |")
    print("|---|--:|--:|--:|")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Server(folder, job_workers=0)) as server,
        stand_in(503) as failing,
        stand_in("trickle") as trickling,
    ):
        create(server.start().client, kind="ucb")
        server.process.send_signal(signal.SIGSTOP)
        measure("Frozen", server.url, arguments)
        server.kill()
        measure("Killed", server.url, arguments)
        measure("Answering 503", failing, arguments)
        measure("Sending a byte at a time", trickling, arguments)


if __name__ == "__main__":
    main()
