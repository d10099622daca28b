"""The clients, against a real server and against small ones that misbehave."""

import asyncio
import contextlib
import json
import signal
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from armchair import AsyncClient, Client, InputError
from armchair.client import ServiceError
from tests.armchair.service.helpers import ARMS, create, export, free_port

TIMEOUT = 0.5  # Long enough that a busy machine's delays fit in half of it.
CHOSEN = json.dumps({"arm": "b", "event_id": "e", "probability": 0.5}).encode()


class Mock(BaseHTTPRequestHandler):
    """It does the next thing in its server's script, and then the last one again and again."""

    protocol_version = "HTTP/1.1"

    def do_POST(self):
        server = self.server
        server.bodies.append(json.loads(self.rfile.read(int(self.headers["content-length"]))))
        step = server.script[min(len(server.bodies), len(server.script)) - 1]
        self.close_connection = step in ("hang up", "freeze", "trickle")
        if step == "freeze":
            server.over.wait(10)
        elif step == "trickle":
            with contextlib.suppress(OSError):
                self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 200\r\n\r\n")
                while not server.over.wait(0.05):
                    self.wfile.write(b" ")
        elif step != "hang up":
            status, body = {"choose": (200, CHOSEN), "page": (200, b"<p>")}.get(step, (step, b""))
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def mock():
    with ThreadingHTTPServer(("127.0.0.1", 0), Mock) as server:
        server.bodies, server.over = [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.over.set()
        server.shutdown()


class Awaited:
    """An `AsyncClient` that is called as a `Client` is."""

    def __init__(self, *arguments, **options):
        self._client, self._runner = AsyncClient(*arguments, **options), asyncio.Runner()

    def __getattr__(self, name):
        method = getattr(self._client, name)
        return lambda *given, **named: self._runner.run(method(*given, **named))

    def close(self):
        self.aclose()
        self._runner.close()


@pytest.fixture(params=[Client, Awaited], ids=["sync", "async"])
def connect(request):
    with contextlib.ExitStack() as stack:
        yield lambda url, timeout=20: stack.enter_context(
            contextlib.closing(request.param(url, timeout=timeout))
        )


def falls_back_in_time(client):
    started = time.monotonic()
    choice = client.choose("home", {}, ARMS, fallback="c")
    assert time.monotonic() - started < 1.5 * TIMEOUT
    assert (choice.arm, choice.fell_back, choice.error.is_outage) == ("c", True, True)


@pytest.mark.parametrize("trouble", ["freeze", "trickle", "hang up", 503])
def test_the_fallback_comes_in_time(connect, mock, trouble, caplog):
    mock.script = [trouble]
    falls_back_in_time(connect(mock.url, TIMEOUT))
    assert len(mock.bodies) <= 3
    assert [each.levelname for each in caplog.records if "fallback" in each.message] == ["WARNING"]


def test_a_ranking_is_served_and_rewarded_by_arm(connect, server):
    running = server().start()
    create(running.client, kind="fixed", arm="c>a", explore=0)
    client = connect(running.url)
    choice = client.choose("home", {}, ARMS, fallback="b", count=2)
    assert (choice.arm, choice.ranking) == ("c", (("c", 1), ("a", 1)))
    taken = [client.reward(choice.event_id, 1, arm=arm) for arm in ("a", "b", None)]
    assert taken == [True, False, False]
    assert [place["reward"] for place in export(running.client)[0]["ranking"]] == [None, 1]


@pytest.mark.parametrize(
    ("fallback", "count", "shown"),
    [(["c", "a", "b"], 2, "ca"), ("b", 3, "bac"), (("c", "c"), 9, "cab"), (["c", "a"], None, "")],
)
def test_a_fallback_fills_a_ranking(connect, mock, fallback, count, shown):
    mock.script = [422]
    choice = connect(mock.url).choose("home", {}, [{"id": "a"}, "b", "c"], fallback, count=count)
    assert (choice.arm, choice.fell_back) == (fallback[0], True)
    assert "".join(place.arm for place in choice.ranking) == shown


@pytest.mark.parametrize("fallback", [{"id": "b", "features": [1]}, [{"id": "b"}], np.array(["b"])])
def test_a_fallback_is_written_as_any_arm_is(connect, mock, fallback):
    mock.script = [422]
    assert connect(mock.url).choose("home", {}, ARMS, fallback).arm == "b"


@pytest.mark.parametrize(("event_id", "reward"), [(None, 1), ("e", None), ("e", "yes")])
def test_a_malformed_reward_is_logged_and_not_raised(connect, mock, event_id, reward, caplog):
    assert connect(mock.url).reward(event_id, reward) is False
    assert mock.bodies == []
    assert "expected" in caplog.text


def test_a_retry_is_the_same_request_and_a_new_call_is_not(connect, mock):
    mock.script = ["hang up", 503, "choose", "hang up", 204]
    client = connect(mock.url, 2)
    choice = client.choose("home", {"age": np.float32(2)}, ARMS, "c", user="ann")
    assert (choice.arm, choice.fell_back, choice.probability) == ("b", False, 0.5)
    assert client.reward("e", np.int64(1)) and client.reward("e", True)
    first, second, third, lost, again, another = mock.bodies
    assert first == second == third
    assert (first["user"], first["context"], first["event_id"][:5]) == ("ann", {"age": 2}, "home.")
    assert lost == again and again["id"] != another["id"]


@pytest.mark.parametrize("answer", [401, 404, 422, "page"])
def test_a_mistake_is_logged_once_and_raised_only_with_no_fallback(connect, mock, answer, caplog):
    mock.script = [answer]
    client = connect(mock.url)
    assert [client.choose("home", {}, ARMS, "c").arm for _ in range(2)] == ["c", "c"]
    assert [each.levelname for each in caplog.records if "fallback" in each.message] == ["ERROR"]
    with pytest.raises(ServiceError) as raised:
        client.choose("home", {}, ARMS)
    assert (raised.value.status, len(mock.bodies)) == (200 if answer == "page" else answer, 3)


def test_neither_a_bad_context_nor_a_reward_for_a_fallback_is_sent(connect, mock, caplog):
    choice = connect(mock.url).choose("home", {"age": float("nan")}, ARMS, "c")
    assert isinstance(choice.error, InputError)
    caplog.clear()
    assert connect(mock.url).reward(choice.event_id, 1) is False  # The id alone tells.
    assert (mock.bodies, [each for each in caplog.records if each.levelno > 20]) == ([], [])


def test_a_reward_that_fails_is_logged(connect, caplog):
    assert connect(f"http://127.0.0.1:{free_port()}", TIMEOUT).reward("e", 1) is False
    assert "A reward was not acknowledged" in caplog.text


@pytest.mark.parametrize(
    "wrong",
    [
        {"url": "127.0.0.1:8000"},
        {"url": "http://"},
        {"key": "a\nb"},
        {"timeout": 0},
        {"timeout": None},
    ],
)
def test_bad_settings_are_refused_at_once(wrong):
    with pytest.raises(InputError, match=f"^{next(iter(wrong))}: "):
        Client(**{"url": "http://127.0.0.1:8000", **wrong})


def test_it_is_light_from_its_first_call_and_survives_a_fork(mock):
    mock.script = ["choose"]
    script = f"""
import os, sys, armchair
client = armchair.Client("{mock.url}", timeout=20)
loaded = set(sys.modules)
assert not client.choose("home", None, ["b"], "c").fell_back
assert not {{"numba", "polars", "numpy", "fastapi"}} & set(sys.modules)
assert len(set(sys.modules) - loaded) < 5, set(sys.modules) - loaded
if (child := os.fork()) == 0:
    os._exit(client.choose("home", None, ["b"], "c").fell_back)
assert os.waitpid(child, 0)[1] == 0
assert not client.choose("home", None, ["b"], "c").fell_back
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
    assert len({body["event_id"] for body in mock.bodies}) == len(mock.bodies) == 3


@pytest.mark.slow
def test_a_real_server_that_serves_freezes_thaws_and_dies(server):
    real = server(api_key="all", serve_keys="serve", job_workers=0).start()
    create(real.client, kind="ucb")
    with Client(real.url, "serve", timeout=60) as client:
        choice = client.choose("home", {"device": "phone"}, ARMS, "c", user="ann")
        assert client.reward(choice.event_id, 1)
        assert "nowhere" in str(client.choose("nowhere", None, ARMS, "c").error)
    (event,) = export(real.client)
    assert (event["event_id"], event["arm"], event["reward"]) == (choice.event_id, choice.arm, 1)
    assert (event["user"], choice.policy) == ("ann", "home")

    with (
        Client(real.url, "serve", TIMEOUT) as sync,
        contextlib.closing(Awaited(real.url, "serve", TIMEOUT)) as awaited,
    ):
        real.process.send_signal(signal.SIGSTOP)
        for client in (sync, awaited):
            falls_back_in_time(client)
        real.process.send_signal(signal.SIGCONT)
        for client in (sync, awaited):
            assert any(not client.choose("home", None, ARMS, "c").fell_back for _ in range(20))
        real.kill()
        for client in (sync, awaited):
            falls_back_in_time(client)
