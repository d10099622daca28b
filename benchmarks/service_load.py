"""Load from wrk, for the service's benchmarks."""

import json
import random
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from tests.armchair.service.helpers import choose, ok, reward

ARMS = [f"article-{number}" for number in range(20)]
FEATURES = 20
CHOOSE = "/v1/policies/home/choose"

_SCRIPT = """
local requests, turn = {}, 0
init = function()
  for line in io.lines([[%s]]) do
    requests[#requests + 1] = wrk.format("POST", nil, {["Content-Type"] = "application/json"}, line)
  end
end
request = function()
  turn = turn %% #requests + 1
  return requests[turn]
end
"""


class Run(NamedTuple):
    requests: int
    per_second: float
    p50_ms: float
    p99_ms: float


def context(generator):
    return {f"f{place}": round(generator.random(), 4) for place in range(FEATURES)}


def teach_every_arm(client, lessons=200, arms=ARMS):
    """So that choices are scored by a model of full size."""
    generator = random.Random(0)
    for number in range(lessons):
        choice = choose(client, context=context(generator), arms=[arms[number % len(arms)]])
        ok(reward(client, choice["event_id"], int(generator.random() < 0.2)), 204)


def write_script(folder, **more):
    """A wrk script that posts 500 different contexts in turn, with `more` in each body."""
    generator, bodies, script = random.Random(1), Path(folder, "bodies"), Path(folder, "choose.lua")
    lines = (json.dumps({"context": context(generator), "arms": ARMS} | more) for _ in range(500))
    bodies.write_text("\n".join(lines))
    script.write_text(_SCRIPT % bodies)
    return script


def wrk(url, seconds, script=None, connections=32):
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--latency", "--timeout=20s", url]
    command += ["-s", str(script)] if script else []
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(report)

    def percentile(share):
        number, unit = re.search(rf" {share}%\s+([\d.]+)(\w+)", report).groups()
        return float(number) * {"us": 1e-3, "ms": 1, "s": 1e3}[unit]

    requests = int(re.search(r"(\d+) requests in", report)[1])
    per_second = float(re.search(r"Requests/sec:\s+([\d.]+)", report)[1])
    return Run(requests, per_second, percentile(50), percentile(99))


def cpu_seconds(process):
    """The CPU time of a psutil process and of its children, living or not."""
    return sum(sum(each.cpu_times()[:4]) for each in (process, *process.children(recursive=True)))
