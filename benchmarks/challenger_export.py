"""Whether an export taken during a trial replays to a third policy's true CTR.

Two learners serve simulated, returning users through the service. The third shows b to everyone.
"""

import argparse
import asyncio
import random
import statistics
import tempfile
from pathlib import Path

import armchair
from armchair.config import Config
from armchair.service import Service
from armchair.service.shapes import Challenge, Serving
from bandits import spec
from tests.armchair.service.helpers import ARMS, click_rate, visitor

TRUTH = (0.7 + 0.1) / 2
EXPLORE = {"Both explore 0.1": (0.1, 0.1), "The challenger never explores": (0.1, 0.0)}
EXPLORE |= {"Only the challenger explores": (0.0, 0.3)}
_AT_ONCE = 100


async def serve(folder, explore, events, seed):
    generator, service = random.Random(seed), Service(Config(state=folder, job_workers=0))

    async def visit():
        context, user = visitor(generator), str(generator.randrange(events // 5))
        choice = await service.decisions.choose("home", context, ARMS, user=user)
        clicked = generator.random() < click_rate(context, choice.arm)
        await service.decisions.reward(choice.event_id, float(clicked))

    async with service.running():
        for name, kind, share in zip(("home", "other"), ("linucb", "ucb"), explore, strict=True):
            await service.policies.create(name, spec.parse(kind), Serving(explore=share))
        await service.challengers.start("home", Challenge(policy="other", share=0.3))
        for _ in range(events // _AT_ONCE):
            await asyncio.gather(*(visit() for _ in range(_AT_ONCE)))
        return b"".join([part async for part in await service.policies.export("home")])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000)
    parser.add_argument("--trials", type=int, default=20)
    arguments = parser.parse_args()
    print(f"| | Mean estimate (truth {TRUTH:g}) | Intervals that held it | Failed checks |")
    print("|---|--:|--:|--:|")
    for name, explore in EXPLORE.items():
        estimates, held, failed = [], 0, 0
        for seed in range(arguments.trials):
            with tempfile.TemporaryDirectory() as folder:
                log = Path(folder, "home.jsonl")
                log.write_bytes(asyncio.run(serve(Path(folder), explore, arguments.events, seed)))
                result = armchair.evaluate(log, ["fixed:arm=b"]).to_dict()
            row = result["results"][0]
            estimates.append(row["ctr"])
            held += row["ci95"][0] <= TRUTH <= row["ci95"][1]
            failed += any(check["status"] == "failed" for check in result["assumptions"])
        error = statistics.stdev(estimates) / len(estimates) ** 0.5
        cells = f"{statistics.mean(estimates):.3f} ± {error:.3f} | {held} of {len(estimates)}"
        print(f"| {name} | {cells} | {failed} |", flush=True)


if __name__ == "__main__":
    main()
