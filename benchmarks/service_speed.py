"""Durable `choose` beside an empty FastAPI endpoint, under wrk with 32 connections."""

import argparse
import contextlib
import statistics
import subprocess
import sys
import tempfile

import httpx
import psutil
from fastapi import FastAPI

from benchmarks.service_load import CHOOSE, teach_every_arm, write_script, wrk
from tests.armchair.service.helpers import (
    Server,
    create,
    free_port,
    job_in,
    ok,
    submit,
    table,
    upload,
    wait_for,
)

empty = FastAPI()


@empty.get("/")
async def nothing():
    return {}


@contextlib.contextmanager
def empty_server():
    """uvicorn with the same loop, parser and options as the service."""
    port = free_port()
    options = ["--no-access-log", "--no-proxy-headers", "--no-server-header", "--log-level=error"]
    command = [sys.executable, "-m", "uvicorn", "benchmarks.service_speed:empty", f"--port={port}"]
    url = f"http://127.0.0.1:{port}/"

    def answers():
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(url, trust_env=False)

    with subprocess.Popen(command + options) as process:
        try:
            wait_for(answers)
            yield url, process.pid
        finally:
            process.terminate()


def measure(url, pid, seconds, script=None):
    process = psutil.Process(pid)
    before = sum(process.cpu_times()[:2])
    run = wrk(url, seconds, script)
    cpu = (sum(process.cpu_times()[:2]) - before) / run.requests * 1e6
    return run.per_second, run.p50_ms, run.p99_ms, cpu


@contextlib.contextmanager
def running_job(client, log):
    endless = {
        "policies": ["linucb"],
        "context": ["device", "age"],
        "bootstrap": 1000,
        "seeds": 100,
    }
    job = submit(client, logs=[log], **endless)
    wait_for(lambda: job_in(client, job, "running")["progress"] > 0)
    yield
    assert job_in(client, job, "running")["status"] == "running"
    ok(client.delete(f"/v1/replays/{job}"), 204)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--kind", default="linucb")
    parser.add_argument("--no-job", action="store_true")
    arguments = parser.parse_args()
    runs = {"Empty FastAPI endpoint": [], "`choose`": [], "`choose` while a job runs": []}
    baseline, idle, busy = runs.values()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Server(folder)) as server,
        empty_server() as (empty_url, empty_pid),
    ):
        client, script = server.start().client, write_script(folder)
        create(client, kind=arguments.kind)
        teach_every_arm(client)
        load = (server.url + CHOOSE, server.process.pid, arguments.seconds, script)
        for _ in range(arguments.rounds):
            baseline.append(measure(empty_url, empty_pid, arguments.seconds))
            idle.append(measure(*load))
        if not arguments.no_job:
            with running_job(client, upload(client, table(200_000))):
                busy.extend(measure(*load) for _ in range(arguments.rounds))

    print("| | Requests/s | Of empty | p50 | p99 | Server CPU per request |")
    print("|---|---|---|---|---|---|")
    reference = statistics.median(run[0] for run in baseline)
    for name, measured in runs.items():
        if measured:
            rate, p50, p99, cpu = map(statistics.median, zip(*measured, strict=True))
            cells = f"{rate:,.0f} | {rate / reference:.0%} | {p50:.1f} ms | {p99:.1f} ms"
            print(f"| {name} | {cells} | {cpu:.0f} µs |")


if __name__ == "__main__":
    main()
