"""fLinUCB-SA's CTR against exact LinUCB's, over many simulated replays.

A run is scored by the true chance of a click on each matched event, which leaves out the luck of
the clicks. Both policies replay the same logs, and the interval is that of a ratio of paired means.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from armchair.paper.ratios import paired_ratio
from bandits import create
from benchmarks import wide_replay
from replay.simulate import World
from replay.simulate.stretch import Stretch, events_of

ARMS, EVENTS_PER_POOL = 10, 5000


def r6(format, events, seed):
    return World(format, events, seed).stretches()


def catalogue(events, seed):
    """Ten new items every 5,000 events, whose features tell all about who likes them."""
    random = np.random.default_rng(seed)
    liking = 0.01 + 0.2 * random.random((5, 5)) ** 3
    for first in range(0, events, EVENTS_PER_POOL):
        users, items = (random.dirichlet(np.full(5, 0.5), n) for n in (EVENTS_PER_POOL, ARMS))
        chances, shown = users @ liking @ items.T, random.integers(ARMS, size=len(users))
        clicks = random.random(len(users)) < chances[np.arange(len(users)), shown]
        ids = [f"{first}.{place}" for place in range(ARMS)]
        yield Stretch(first, ids, items, users, chances, shown, clicks)


def wide(width, dense, events, seed):
    """On the generator of `wide_replay`."""
    ids, featureless = list(map(str, range(wide_replay.ARMS))), np.zeros((wide_replay.ARMS, 0))
    blocks = wide_replay.blocks(wide_replay.Case(width, dense, events), seed)
    for number, block in enumerate(blocks):
        users = np.zeros((wide_replay.BLOCK, width))
        np.put_along_axis(users, block.columns, block.values, axis=1)
        yield Stretch(number * wide_replay.BLOCK, ids, featureless, users, *block[2:])


class Case(NamedTuple):
    log: str
    events: int
    settings: str
    reservoir: int
    runs: int


LOGS: dict[str, Callable[[int, int], Iterator[Stretch]]] = {
    "R6B": partial(r6, "r6b"),
    "R6A": partial(r6, "r6a"),
    "Catalogue": catalogue,
    "512 dense": partial(wide, 512, True),
    "512 sparse": partial(wide, 512, False),
}
SHARED = "kappa=0.3,ridge=10,model=shared"
CASES = [
    Case("Catalogue", 100_000, SHARED, 10_000, 20),
    Case("Catalogue", 200_000, SHARED, 1000, 20),
    Case("R6A", 200_000, SHARED, 10_000, 200),
    Case("R6A", 500_000, "kappa=0.3,ridge=10", 10_000, 100),
    Case("R6B", 500_000, "kappa=0.3,ridge=100", 10_000, 100),
    Case("512 dense", 2000, wide_replay.SETTINGS, 10_000, 200),
    Case("512 dense", 20_000, wide_replay.SETTINGS, 10_000, 20),
    Case("512 sparse", 20_000, wide_replay.SETTINGS, 10_000, 20),
]


def true_ctrs(stretches, specs, seed=0):
    """Of choosing at random, and then of each policy."""
    policies, chances = [create(spec, seed) for spec in specs], []
    matches = [[] for _ in specs]
    for stretch in stretches:
        batch = events_of(stretch).batch
        chances.append(stretch.chances[np.arange(len(stretch.shown)), stretch.shown])
        for policy, matched in zip(policies, matches, strict=True):
            matched.append(policy.replay(batch, stretch.first_event).matched)
    logged = np.concatenate(chances)
    return np.array([logged.mean(), *(logged[np.concatenate(each)].mean() for each in matches)])


def one_run(case, seed):
    specs = [f"linucb:{case.settings}", f"flinucb-sa:{case.settings},reservoir={case.reservoir}"]
    return true_ctrs(LOGS[case.log](case.events, seed), specs, seed)


def row(case, runs):
    random, exact, sampled = np.transpose(runs)
    ratio, _, margin = paired_ratio(sampled, exact)
    means = " | ".join(f"{ctrs.mean():.4f}" for ctrs in (random, exact, sampled))
    return (
        f"| {case.log} | {case.events:,} | `{case.settings}` | {case.reservoir:,} | {len(runs)} "
        f"| {means} | {ratio:.1%} ± {100 * margin:.1f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, help="which to run, from 0; by default all")
    print("| Log | Events | Settings | Reservoir | Runs | Random | Exact | SA | SA ÷ exact |")
    print("|---|--:|---|" + "--:|" * 6)
    for number in parser.parse_args().rows or range(len(CASES)):
        case = CASES[number]
        print(row(case, [one_run(case, seed) for seed in range(case.runs)]), flush=True)


if __name__ == "__main__":
    main()
