"""Serve simulated traffic, export the log, and estimate other policies whose CTR is known.

Run as `python -m benchmarks.closed_loop [VISITS]`.
"""

import random
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from starlette.testclient import TestClient

from armchair.config import Config
from armchair.server.application import create_app
from replay import Result, evaluate

CTR = {"phone": {"a": 0.5, "b": 0.1, "c": 0.3}, "desk": {"a": 0.1, "b": 0.6, "c": 0.2}}
TRUTH = {"random": 0.3, "fixed:arm=b": 0.35, "fixed:arm=c": 0.25, "by device": 0.55}


class ByDevice:
    def choose(self, context: Mapping[str, float], arms: Sequence[str]) -> str:
        return "a" if "device=phone" in context else "b"

    def learn(self, context: Mapping[str, float], arm: str, reward: float) -> None:
        pass


def close_the_loop(folder: Path, visits: int) -> Result:
    chance = random.Random(0)
    with TestClient(create_app(Config(state=folder / "state"))) as client:
        client.put("/v1/policies/home", json={"kind": "linucb", "kappa": 0.3, "explore": 0.3})
        for visit in range(visits):
            device = chance.choice(list(CTR))
            body = {"context": {"device": device}, "arms": ["a", "b", "c"], "event_id": str(visit)}
            arm = client.post("/v1/policies/home/choose", json=body).json()["arm"]
            click = int(chance.random() < CTR[device][arm])
            client.post(f"/v1/events/{visit}/reward", json={"reward": click})
        (folder / "home.jsonl").write_bytes(client.get("/v1/policies/home/log").content)
    policies = {name: ByDevice() if name == "by device" else name for name in TRUTH}
    return evaluate(folder / "home.jsonl", policies)


def main(visits: int = 10_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        result = close_the_loop(Path(folder), visits)
    print(
        "| Policy | True CTR | Estimate | 95% interval | Clicks ÷ matched |\n|---|--:|--:|--:|--:|"
    )
    for row in result.results:
        span = " to ".join(f"{bound:.1%}" for bound in row.ci95 or ())
        naive = row.clicks / row.matched
        print(f"| {row.policy} | {TRUTH[row.policy]:.1%} | {row.ctr:.1%} | {span} | {naive:.1%} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
