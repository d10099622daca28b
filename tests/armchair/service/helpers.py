"""Servers and clients for the service's tests and benchmarks."""

import json
import os
import random
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx

ARMS = ["a", "b", "c"]
PROBE = {"context": {"device": "phone", "age": 0.3}, "arms": ARMS}


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def wait_for(condition, seconds=300):
    """The condition's first true value. The limit allows for kernels that must be compiled."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


class Server:
    """`armchair serve` in a process of its own. Settings are given as ARMCHAIR_* variables."""

    def __init__(self, folder, command=(sys.executable, "-m", "armchair", "serve"), **settings):
        self._command = command
        Path(folder).mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log_file = Path(folder) / f"server-{self.port}.log"
        settings = {"state": Path(folder) / "state", "port": self.port, **settings}
        self._environment = {f"ARMCHAIR_{key.upper()}": str(v) for key, v in settings.items()}
        key = settings.get("api_key")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.client = httpx.Client(base_url=self.url, headers=headers, timeout=180, trust_env=False)
        self.process = None

    def launch(self):
        environment = {**os.environ, **self._environment}
        with self.log_file.open("a") as log:
            self.process = subprocess.Popen(self._command, env=environment, stderr=log)
        return self

    def ready(self):
        wait_for(self._answers)
        return self

    def start(self):
        return self.launch().ready()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def close(self):
        self.client.close()
        if self.process:
            self.kill()

    def _answers(self):
        assert self.process.poll() is None, self.log_file.read_text()
        try:
            return self.client.get("/readyz").status_code == 200
        except httpx.TransportError:
            return False


def service_of(client):
    """The service behind a test client. Call its methods through `client.portal`."""
    return client.app.app.state.service


def ok(response, status=200):
    """The answer's JSON, if it has this status."""
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def create(client, name="home", kind="linucb", **settings):
    return ok(client.put(f"/v1/policies/{name}", json={"kind": kind, **settings}), 201)


def choose(client, name="home", **body):
    return ok(client.post(f"/v1/policies/{name}/choose", json=PROBE | body))


def reward(client, event_id, value):
    return client.post(f"/v1/events/{event_id}/reward", json={"reward": value})


def state(client, name="home"):
    return ok(client.get(f"/v1/policies/{name}"))


def export(client, name="home", **query):
    response = client.get(f"/v1/policies/{name}/log", params=query)
    assert response.status_code == 200, response.text
    return [json.loads(line) for line in response.text.splitlines()]


def visitor(generator):
    return {"device": generator.choice(["phone", "desk"]), "age": round(generator.random(), 3)}


def click_rate(context, arm):
    """Phones like arm a, and desks arm b."""
    return 0.7 if arm == {"phone": "a", "desk": "b"}[context["device"]] else 0.1


def visit(client, count, name="home", seed=0):
    """Send simulated traffic with every outcome, and return the rewards."""
    generator = random.Random(seed)
    rewards = []
    for _ in range(count):
        context = visitor(generator)
        event_id = f"{name}-{seed}-{len(rewards)}"
        choice = choose(client, name, context=context, event_id=event_id)
        rewards.append(int(generator.random() < click_rate(context, choice["arm"])))
        ok(reward(client, event_id, rewards[-1]), 204)
    return rewards


def table(rows=600, seed=0):
    """A uniformly logged CSV of the same simulated visitors."""
    generator = random.Random(seed)
    lines = ["device,age,arm,click"]
    for _ in range(rows):
        context, arm = visitor(generator), generator.choice(ARMS)
        click = int(generator.random() < click_rate(context, arm))
        lines.append(f"{context['device']},{context['age']},{arm},{click}")
    return "\n".join(lines).encode()


def upload(client, data, name="day1.csv"):
    return ok(client.post("/v1/logs", params={"name": name}, content=data), 201)["id"]


def submit(client, **body):
    return ok(client.post("/v1/replays", json=body), 202)["id"]


def job_in(client, job_id, *statuses):
    """Wait until the job has one of these statuses; by default, until it has ended."""

    def reached():
        job = ok(client.get(f"/v1/replays/{job_id}"))
        return job["status"] in (*statuses, "done", "failed", "cancelled") and job

    return wait_for(reached)
