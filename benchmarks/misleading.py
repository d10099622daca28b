"""Is a wrong winner named on misleading logs, and do the checks cry wolf on sound ones?

python -m benchmarks.misleading [--logs N] [--huge N] [--only PATTERN]
"""

import argparse
import re

from replay import Result, evaluate
from tests.replay.diagnostics.kinds import MISLEADING, SOUND, Case, World

HUGE = 10_000_000
LEAD = 5  # standard errors of the difference between the two candidates


def run(case: Case) -> Result:
    return evaluate(case.frame, case.policies, threads=1, **case.options)


def has_failed(result: Result) -> bool:
    return any(each["status"] == "failed" for each in result.assumptions)


def with_lead(kind, seed: int, events: int | None, even: Result) -> Result:
    """The same log with arm a ahead, allowing for the variance that its extra clicks bring."""
    low, high = next(row.versus_leader for row in even.results if row.versus_leader)["ci95"]
    lead, rate = LEAD * (high - low) / 2 / 1.96, even.log["ctr"]
    half = lead**2 / (4 * rate)  # of the extra: x² = lead²·(1 + x ÷ 2·rate)
    return run(kind(World(seed, events, half + (half**2 + lead**2) ** 0.5)))


def misleading(name: str, seeds: range) -> str:
    results = [run(MISLEADING[name][0](World(seed))) for seed in seeds]
    failed = sum(map(has_failed, results))
    won = [result for result in results if result.decision.winner is not None]
    shares = (count / len(seeds) for count in (failed, len(won), sum(not r.warnings for r in won)))
    return f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} |"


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
    parser.add_argument("--only", default="", help="the kinds whose name matches this pattern")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.logs)
    print("| Misleading log | A check fails | A winner is named | And with no warning |")
    print("|---|--:|--:|--:|")
    for name in MISLEADING:
        if re.search(options.only, f"misleading: {name}"):
            print(misleading(name, seeds), flush=True)
    print(f"\n| Sound log | A check fails | A lead of {LEAD} standard errors wins |\n|---|--:|--:|")
    for name, kind in SOUND.items():
        if re.search(options.only, f"sound: {name}"):
            print(sound(name, kind, seeds), flush=True)
    if options.huge:
        name = f"Uniform, {HUGE:,} events ({options.huge} logs)"
        print(sound(name, SOUND["Uniform"], seeds[: options.huge], HUGE))


if __name__ == "__main__":
    main()
