"""Do intervals hold with --fit-propensity, and is a log with no overlap refused?

Run as `python -m benchmarks.fitted_propensities [LOGS [KIND...]]`. All logs are simulated, and
state no propensities. In each, arms a and b earn the same over the whole traffic, the log's own
policy earns less, and the plain means of a and b differ.
"""

import statistics
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bandits.arrays import Matrix
from bandits.batch import Sparse
from replay import evaluate
from replay.estimators.intervals import Z95
from replay.events import Events

EVENTS = 6000
CANDIDATES = ["fixed:arm=a", "fixed:arm=b"]
Random = np.random.Generator


class World(NamedTuple):
    context: dict[str, np.ndarray]
    odds: Matrix  # of showing each arm at each event, up to a factor
    ctr: Matrix
    named_pools: bool = False  # whether the log lists the arms whose odds are above 0


def _with_worse(base: np.ndarray, arms: int) -> Matrix:
    return np.column_stack([base, base, *[0.4 * base] * (arms - 2)])


def targeted(random: Random, count: int) -> World:
    """Phones click three times as much, and mostly see a. Two more features mean nothing."""
    phone = random.random(count) < 0.5
    odds = np.where(phone[:, None], [0.65, 0.15, 0.2], [0.15, 0.65, 0.2])
    noise = {name: random.normal(size=count) for name in ("age", "visits")}
    return World({"device=phone": phone, **noise}, odds, _with_worse(0.05 + 0.1 * phone, 3))


def scored(random: Random, count: int) -> World:
    """A softmax over a score of five features, which also raises the CTR."""
    x = random.normal(size=(count, 5))
    score = x @ [0.6, -0.5, 0.4, 0.3, 0]
    odds = np.exp(np.outer(score, [0.5, -0.5, 0]))
    base = 1 / (1 + np.exp(2 - 0.8 * score))
    return World({f"x{at}": x[:, at] for at in range(5)}, odds, _with_worse(base, 3))


def crossed(random: Random, count: int) -> World:
    """The targeting and the CTR both turn on two thresholds at once, which no line can follow."""
    x = random.normal(size=(count, 4))
    keen = (x[:, 0] > 0.2) & (np.abs(x[:, 1]) < 1)
    odds = np.where(keen[:, None], [0.7, 0.15, 0.15], [0.2, 0.6, 0.2])
    return World({f"x{at}": x[:, at] for at in range(4)}, odds, _with_worse(0.06 + 0.14 * keen, 3))


def ramped(random: Random, count: int) -> World:
    """b's share grows in three steps while the CTR drifts up. There is no context."""
    time = np.arange(count) / count
    share = np.select([time < 0.3, time < 0.55, time < 0.8], [0.1, 0.25, 0.5], 0.7)
    odds = np.column_stack([0.8 - share, share, np.full(count, 0.2)])
    return World({}, odds, _with_worse(0.04 + 0.12 * time, 3))


def catalogue(random: Random, count: int) -> World:
    """Six arms come and go, unlisted. a is featured while they are few, and the CTR is higher."""
    time = np.arange(count) / count
    spans = [(0, 0.15), (0.1, 0.5), (0.45, 1), (0.55, 0.9), (0.6, 1), (0.7, 1)]
    live = np.column_stack([(start <= time) & (time < stop) for start, stop in spans])
    few = live.sum(axis=1) <= 2
    odds = np.column_stack([1 + 2 * few, np.ones(count), live])
    return World({}, odds, _with_worse(0.07 + 0.1 * few, 8))


def listed_catalogue(random: Random, count: int) -> World:
    """The same, with each event's pool in the log."""
    return catalogue(random, count)._replace(named_pools=True)


def ruled(random: Random, count: int) -> World:
    """A rule keeps b from the tenth of users with the highest score, so there is no overlap."""
    world = scored(random, count)
    world.odds[world.context["x0"] > 1.28, 1] = 0
    return world


KINDS: dict[str, Callable[[Random, int], World]] = {
    each.__name__: each
    for each in (targeted, scored, crossed, ramped, catalogue, listed_catalogue, ruled)
}


def logged(world: World, random: Random) -> Events:
    count, arms = world.odds.shape
    chances = world.odds / world.odds.sum(axis=1, keepdims=True)
    shown = (random.random((count, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    offered = (world.odds > 0) | (not world.named_pools)
    distinct, pools = np.unique(offered, axis=0, return_inverse=True)
    width = len(world.context)
    values = np.array(list(world.context.values()), float).T.ravel()
    columns = np.tile(np.arange(width, dtype=np.int32), count)
    return Events(
        feature_names=list(world.context),
        contexts=Sparse(width * np.arange(count + 1), columns, values),
        item_ids=list("abcdefgh"[:arms]),
        item_features=Sparse.empty(arms),
        pool_starts=np.append(0, distinct.sum(axis=1).cumsum()),
        pool_items=distinct.nonzero()[1].astype(np.int32),
        pools=pools.ravel().astype(np.int32),
        shown=shown.astype(np.int32),
        rewards=(random.random(count) < world.ctr[np.arange(count), shown]).astype(float),
    )


def measure(kind: str, logs: int) -> str:
    truth = float(KINDS[kind](np.random.default_rng(0), 2_000_000).ctr[:, 0].mean())
    rows, winners, refused = [], 0, 0
    for seed in range(logs):
        random = np.random.default_rng([seed, 1])
        events = logged(KINDS[kind](random, EVENTS), random)
        # A CTR that drifts can look like late rewards, and that refusal would hide false winners.
        result = evaluate(events, CANDIDATES, fit_propensity=True, assume="outcomes")
        rows.append(result.results)
        winners += result.decision.winner is not None
        refused += result.decision.outcome == "unanswerable"
    held, widths, biases = [], [], []
    for arm in zip(*rows, strict=True):
        spread = statistics.stdev(row.ctr for row in arm)
        held.append(statistics.fmean(row.ci95[0] <= truth <= row.ci95[1] for row in arm))
        width = statistics.fmean(row.ci95[1] - row.ci95[0] for row in arm)
        widths.append(width / (2 * Z95 * spread))
        biases.append((statistics.fmean(row.ctr for row in arm) - truth) / spread)
    cells = [
        ", ".join(format(each, style) for each in both)
        for both, style in ((held, ".1%"), (widths, ".2f"), (biases, "+.2f"))
    ]
    return f"| {kind} | {' | '.join(cells)} | {winners / logs:.1%} | {refused / logs:.1%} |"


def main(logs: str = "200", *kinds: str) -> None:
    print(f"| {logs} logs each | Held: a, b | Width ÷ need | Bias ÷ spread | A winner | Refused |")
    print("|---|--:|--:|--:|--:|--:|")
    for kind in kinds or KINDS:
        print(measure(kind, int(logs)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
