"""Do intervals hold, and are winners real? Each row replays many simulated logs of known truth.

Run as `python -m benchmarks.coverage [LOGS]`.
"""

import math
import statistics
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bandits import create
from replay import evaluate
from replay.events import Events
from tests.replay import hard_logs
from tests.replay.helpers import simulated, wilson

HALVING = 0.5 ** np.arange(10)


class Setting(NamedTuple):
    events: int
    ctr: list[float]  # of each arm
    logging: list[float] | None
    policy: str
    revenue: bool = False  # a click earns a log-normal amount, of mean 1 and σ = 1

    @property
    def truth(self) -> float:
        arm = self.policy.partition("=")[2]
        return self.ctr[int(arm)] if arm else statistics.fmean(self.ctr)


def rising(low: float, high: float) -> list[float]:
    return np.linspace(low, high, 10).tolist()


SETTINGS = {
    "Uniform, 4% CTR": Setting(5_000, rising(0.04, 0.02), None, "fixed:arm=0"),
    "Uniform, 0.5% CTR (5 clicks)": Setting(10_000, rising(0.005, 0.003), None, "fixed:arm=0"),
    "Skewed, rare arms best": Setting(10_000, rising(0.02, 0.1), [*HALVING], "random"),
    "Skewed, rare arms worst": Setting(10_000, rising(0.1, 0.02), [*HALVING], "random"),
    "Skewed, 0.5% CTR": Setting(10_000, rising(0.002, 0.008), [*HALVING], "random"),
    "Every weight 1,000": Setting(20_000, [0.04, 0.1], [0.999, 0.001], "fixed:arm=1"),
    "Weights from 0.4 to 1,000": Setting(
        30_000, [0.04, 0.05, 0.03, 0.1], [0.6, 0.3, 0.09975, 0.00025], "random"
    ),
    "The same, 0.5% CTR": Setting(
        30_000, [0.004, 0.004, 0.002, 0.01], [0.6, 0.3, 0.09975, 0.00025], "random"
    ),
    "Revenue, uniform": Setting(5_000, rising(0.04, 0.02), None, "fixed:arm=0", revenue=True),
    "Revenue, skewed": Setting(10_000, rising(0.02, 0.1), [*HALVING], "random", revenue=True),
}


class Coverage(NamedTuple):
    held: dict[str, float]  # the share of intervals that held the truth, by estimator
    width: float  # the headline's, over Wilson's at the effective sample size: the median


def coverage(setting: Setting, logs: int, estimator: str | None = None) -> Coverage:
    held: dict[str, list[bool]] = {}
    widths = []
    for seed in range(logs):
        events = simulated(setting.events, setting.ctr, setting.logging, seed)
        if setting.revenue:
            amounts = np.random.default_rng([seed, 1]).lognormal(-0.5, 1, len(events))
            events = replace(events, rewards=events.rewards * amounts)
        [row] = evaluate(events, setting.policy, seed, estimator=estimator).results
        intervals = {name: each["ci95"] for name, each in row.estimates.items()}
        for name, bounds in {"headline": row.ci95, **intervals}.items():
            held.setdefault(name, []).append(
                bool(bounds and bounds[0] <= setting.truth <= bounds[1])
            )
        if row.ci95 and row.ctr is not None and not setting.revenue:
            low, high = wilson(min(max(row.ctr, 0), 1), row.ess)
            widths.append((row.ci95[1] - row.ci95[0]) / (high - low))
    shares = {name: statistics.fmean(each) for name, each in held.items()}
    return Coverage(shares, statistics.median(widths) if widths else math.nan)


def winners(
    logs: int, equals: int = 10, lead: float = 0.0, ctr: float = 0.05, skewed: bool = False
) -> tuple[float, float]:
    """How often any winner is declared among fixed arms, and how often it is the first arm.

    The log also shows ten worse arms, so that every candidate beats the log's own policy.
    `lead` is the first arm's, in standard errors of the difference between two arms.
    """
    events, arms = 20_000, equals + 10
    matches, first = events / arms, ctr
    for _ in range(20):
        first = ctr + lead * math.sqrt((first * (1 - first) + ctr * (1 - ctr)) / matches)
    rates = [first] + [ctr] * (equals - 1) + [ctr / 10] * 10
    logging = [*np.geomspace(0.05, 1, equals), *[1] * 10] if skewed else None
    policies = [f"fixed:arm={arm}" for arm in range(equals)]
    found = [
        evaluate(simulated(events, rates, logging, seed), policies).decision.winner
        for seed in range(logs)
    ]
    return 1 - found.count(None) / logs, found.count(policies[0]) / logs


def overlapping(logs: int, shared: float = 0.9) -> tuple[float, float]:
    """For two equally good policies that mostly agree: false winners, and the gap's coverage."""
    declared = held = 0
    for seed in range(logs):
        events = simulated(20_000, [0.05, 0.05, 0.005, 0.005], seed=seed)
        differs = np.random.default_rng([seed, 1]).random(len(events)) > shared
        choices = {"a": np.zeros(len(events), np.int32), "b": differs.astype(np.int32)}
        result = evaluate(replace(events, choices=choices), ["column:name=a", "column:name=b"])
        [gap] = [row.versus_leader for row in result.results if row.versus_leader]
        declared += result.decision.winner is not None
        held += gap["ci95"][0] <= 0 <= gap["ci95"][1]
    return declared / logs, held / logs


class Kind(NamedTuple):
    log: Callable[[int], Events]  # from a seed
    truth: float  # of both candidates
    policy: str = "fixed:arm={}"


KINDS = {
    "400 users who keep their arm": Kind(hard_logs.returning, 0.1),
    "400 users who see both arms": Kind(partial(hard_logs.returning, keep_arm=False), 0.1),
    "2,000 users, some far more active": Kind(
        partial(hard_logs.returning, users=2000, uneven=1.0), 0.1
    ),
    "20 users who keep their arm": Kind(partial(hard_logs.returning, users=20), 0.1),
    "A tenth of non-clicks kept": Kind(hard_logs.thinned, 0.01),
    "The same for one arm only": Kind(partial(hard_logs.thinned, ctr=0.2, kept=(0.1, 1)), 0.2),
    "Weights unrelated to clicks": Kind(hard_logs.surveyed, 0.04),
    "Stochastic candidates": Kind(hard_logs.stochastic, 0.16, "column:probability={}"),
    "Revenue, σ = 1.5": Kind(hard_logs.revenue, 0.03),
    "Revenue, σ = 2.5": Kind(partial(hard_logs.revenue, sigma=2.5), 0.03),
}


class Soundness(NamedTuple):
    """Widths are medians, over the 3.92 standard deviations that the estimates really have."""

    held: float
    width: float
    gap_held: float  # for the difference between the two candidates
    gap_width: float
    warned: float  # of heavy tails


def soundness(kind: Kind, logs: int, estimator: str | None = None) -> Soundness:
    policies = [kind.policy.format(number) for number in (0, 1)]
    own, gaps, warned = [], [], 0
    for seed in range(logs):
        result = evaluate(kind.log(seed), policies, estimator=estimator, threads=1)
        first, second = result.results
        gap = first.versus_leader or second.versus_leader
        own.append([first.ctr, *first.ci95])
        gaps.append([gap["difference"], *gap["ci95"]])
        warned += any("heavy a tail" in warning for warning in result.warnings)
    return Soundness(*_judged(own, kind.truth), *_judged(gaps, 0.0), warned / logs)


def _judged(rows: list[list[float]], truth: float) -> tuple[float, float]:
    values, lows, highs = np.array(rows).T
    spread = math.sqrt(np.mean((values - truth) ** 2))
    return np.mean((lows <= truth) & (truth <= highs)), np.median(highs - lows) / (3.92 * spread)


RIVALS: dict[str, Callable[[int], list]] = {
    "`egreedy` and a copy with another seed": lambda seed: [
        create("egreedy", seed=2 * seed + copy) for copy in (0, 1)
    ],
    "`linucb` with κ = 0.1 and 0.101": lambda _: ["linucb:kappa=0.1", "linucb:kappa=0.101"],
    "`ucb` with κ = 0.1 and 0.101": lambda _: ["ucb:kappa=0.1", "ucb:kappa=0.101"],
    "`egreedy` with ε = 0.1 and 0.9": lambda _: ["egreedy:epsilon=0.1", "egreedy:epsilon=0.9"],
}


def learners(rivals: Callable[[int], list], logs: int, events: int = 40_000) -> tuple[float, float]:
    """How often the two runs surely differ, event by event; and how often a winner is named."""
    ctr = [np.roll([0.14, 0.11, 0.08, 0.05, 0.02], group // 2) for group in range(4)]
    differ = declared = 0
    for seed in range(logs):
        result = evaluate(simulated(events, ctr, seed=seed), rivals(seed), seed, threads=1)
        [gap] = [row.versus_leader for row in result.results if row.versus_leader]
        differ += gap["significant"] or any("may be luck" in each for each in result.warnings)
        declared += result.decision.winner is not None
    return differ / logs, declared / logs


def main(logs: int = 1000) -> None:
    print(f"| {logs:,} logs each | Events | Headline | IPS | DR | Width ÷ Wilson's |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, setting in SETTINGS.items():
        held, width = coverage(setting, logs)
        robust = coverage(setting, logs, "dr").held["dr"]
        shares = " | ".join(f"{share:.1%}" for share in (held["headline"], held["ips"], robust))
        ratio = "" if math.isnan(width) else f"{width:.2f}"
        print(f"| {name} | {setting.events:,} | {shares} | {ratio} |", flush=True)
    print(f"\n| {logs:,} logs each | A winner is declared |\n|---|--:|")
    for name, share in (
        ("Ten equally good policies", lambda: winners(logs)[0]),
        ("The same, on a skewed log", lambda: winners(logs, skewed=True)[0]),
        ("The same, at a 0.5% CTR", lambda: winners(logs, ctr=0.005)[0]),
        ("Two equally good policies", lambda: winners(logs, equals=2)[0]),
        ("Two that agree on 90% of events", lambda: overlapping(logs)[0]),
        (
            "One of ten leads by five standard errors",
            lambda: winners(logs, lead=5)[1],
        ),
    ):
        print(f"| {name} | {share():.1%} |", flush=True)
    print(f"\n| {logs // 4:,} logs each | Held | Width | Gap held | Gap's width | Tail warning |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, kind in KINDS.items():
        figures = "{:.1%} | {:.2f} | {:.1%} | {:.2f} | {:.1%}".format(*soundness(kind, logs // 4))
        print(f"| {name} | {figures} |", flush=True)
    print(f"\n| {logs // 5:,} logs each | The two runs differ | A winner is declared |")
    print("|---|--:|--:|")
    for name, rivals in RIVALS.items():
        print("| {} | {:.1%} | {:.1%} |".format(name, *learners(rivals, logs // 5)), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
