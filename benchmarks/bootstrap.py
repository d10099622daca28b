"""How near do plain and bootstrapped replay come to a learner's CTR when it is run live?

Run as `python -m benchmarks.bootstrap [EVENTS [LOGS]]`. The logs are simulated R6B, with 15 arms.
"""

import statistics
import sys

from replay import evaluate
from replay.simulate import World

POLICIES = ["auto", "linucb:kappa=0.3,ridge=100", "linucb", "egreedy"]


def main(events: int = 40_000, logs: int = 5, replicates: int = 4) -> None:
    worlds = [World("r6b", events, seed, arms=15) for seed in range(logs)]
    print("| Policy | Live | Replay | Bootstrap | Gap closed |\n|---|--:|--:|--:|--:|")
    for policy in POLICIES:
        rows = [evaluate(world.batches(), policy, bootstrap=replicates)[policy] for world in worlds]
        live = statistics.fmean(world.true_ctr(policy) for world in worlds)
        plain = statistics.fmean(row.ctr for row in rows)
        boot = statistics.fmean(row.bootstrap["ctr"] for row in rows)
        closed = (boot - plain) / (live - plain)
        print(f"| `{policy}` | {live:.2%} | {plain:.2%} | {boot:.2%} | {closed:.0%} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
