"""Is a wrong winner named on misleading logs, and do the checks cry wolf on sound ones?

python -m benchmarks.misleading [--logs N] [--huge N] [--only TEXT]
"""

import argparse

from replay import Result, evaluate
from tests.replay.diagnostics.kinds import MISLEADING, SOUND, Case, World

HUGE = 10_000_000
LEAD = 5  # standard errors of the difference between the two candidates


def run(case: Case) -> Result:
    return evaluate(case.frame, case.policies, threads=1, **case.options)


def has_failed(result: Result) -> bool:
    return any(each["status"] == "failed" for each in result.assumptions)


def with_lead(kind, seed: int, events: int | None, even: Result) -> Result:
    """The same log with arm a ahead. A lead widens the interval, so it is found in two steps."""
    result = even
    for _ in range(2):
        low, high = next(row.versus_leader for row in result.results if row.versus_leader)["ci95"]
        lead = LEAD * (high - low) / 2 / 1.96
        result = run(kind(World(seed, events, lead)))
    return result


def misleading(name: str, seeds: range) -> str:
    results = [run(MISLEADING[name][0](World(seed))) for seed in seeds]
    failed = sum(map(has_failed, results))
    winners = sum(result.decision.winner is not None for result in results)
    return f"| {name} | {failed / len(seeds):.1%} | {winners / len(seeds):.1%} |"


def sound(name: str, kind, seeds: range, events: int | None = None) -> str:
    failed = wins = 0
    for seed in seeds:
        even = run(kind(World(seed, events)))
        ahead = with_lead(kind, seed, events, even)
        failed += has_failed(even) + has_failed(ahead)
        wins += ahead.decision.winner == "fixed:arm=a"
    return f"| {name} | {failed / len(seeds) / 2:.1%} | {wins / len(seeds):.1%} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=200, help="of each kind")
    parser.add_argument("--huge", type=int, default=3, help="logs of 10 million events")
    parser.add_argument("--only", default="", help="the kinds whose name has this text")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.logs)
    print("| Misleading log | A check fails | A winner is named |\n|---|--:|--:|")
    for name in MISLEADING:
        if options.only in name:
            print(misleading(name, seeds), flush=True)
    print(f"\n| Sound log | A check fails | A lead of {LEAD} standard errors wins |\n|---|--:|--:|")
    for name, kind in SOUND.items():
        if options.only in name:
            print(sound(name, kind, seeds), flush=True)
    if options.huge:
        name = f"Uniform, {HUGE:,} events ({options.huge} logs)"
        print(sound(name, SOUND["Uniform"], seeds[: options.huge], HUGE))


if __name__ == "__main__":
    main()
