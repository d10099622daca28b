"""The estimators of rankings: beside obp and vw-estimators, and how often their intervals hold.

python -m benchmarks.ranking_estimates [RUNS]
"""

import itertools
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import polars as pl

from replay import evaluate
from replay.adapters.candidates import candidates_for
from replay.diagnostics.profile import Profile
from replay.engine.rankings import outcome_of
from replay.engine.run import Plan, Track
from replay.engine.steps import Step
from replay.events import Events
from replay.logs import Log, ReadOptions, open_log
from replay.results.judge import Judge
from replay.simulate.shelf import Shelf
from replay.slices import cut

SLATES, LONG = 3000, 130_000  # in a log, and in the long ones that it is cut from
OPTIONS = {"slate": "slate", "position": "position"}
LOGGED = np.array([0.5, 0.3, 0.15, 0.05])  # each slot's chances of its four arms
WORTH = np.array([[0.01, 0.03, 0.05, 0.02], [0.02, 0.01, 0.02, 0.06], [0.03, 0.02, 0.01, 0.01]])

Case = tuple[str, Callable[[int], pl.DataFrame], dict[str, float]]


def shelf_case(estimator: str, events: int, scale: float = 1.0, **settings: float) -> Case:
    shelf = Shelf(events, 1, cascade=estimator == "rips", **settings)  # type: ignore[arg-type]
    shelf.appeal *= scale
    order = [shelf.ids[arm] for arm in np.argsort(-shelf.appeal.mean(axis=0))]
    specs = [f"fixed:arm={'>'.join(each)}" for each in (order, order[::-1], shelf.ids)]
    truths = {}
    for spec in specs:
        arms = [shelf.ids.index(arm) for arm in spec[10:].split(">")][: shelf.positions]
        truths[spec] = float(shelf.clicks_on(shelf.appeal[:, arms]).mean())
    return estimator, lambda run: pl.concat(shelf.frames(run)), truths


def independent_slots(events: int, run: int) -> pl.DataFrame:
    """Three slots with arms of their own, and one click whose chance is a sum over the slots."""
    random = np.random.default_rng([7, run])
    shown = random.choice(4, (events, 3), p=LOGGED)
    clicks = np.zeros((events, 3))
    clicks[:, 0] = random.random(events) < WORTH[range(3), shown].sum(axis=1)
    arms = [[f"{slot}{arm}" for arm in range(4)] for slot in "xyz"]
    positions = np.tile(np.arange(3), events)
    return pl.DataFrame(
        {
            "slate": np.arange(events).repeat(3),
            "position": positions,
            "arm": pl.Series(sum(arms, []))[4 * positions + shown.ravel()],  # noqa: RUF017
            "pool": pl.Series(map("|".join, arms))[positions],
            "click": clicks.ravel(),
            "propensity": LOGGED[shown].ravel(),
        }
    )


def slots_case(events: int) -> Case:
    picks = (2, 3, 0), (0, 1, 2), (0, 0, 0)
    truths = {f"fixed:arm=x{x}>y{y}>z{z}": WORTH[range(3), (x, y, z)].sum() for x, y, z in picks}
    return "pi", partial(independent_slots, events), truths


def cases() -> dict[str, Case]:
    return {
        "10 arms, uniform": shelf_case("iips", LONG),
        "the same, with a tenth of the clicks": shelf_case("iips", LONG, 0.1),
        "10 arms, 20% explored": shelf_case("iips", LONG, explore=0.2),
        "cascade, 5 arms, uniform": shelf_case("rips", LONG, arms=5),
        "cascade, 10 arms, uniform": shelf_case("rips", LONG),
        "cascade, 5 arms, 20% explored": shelf_case("rips", LONG, arms=5, explore=0.2),
        "3 slots of 4 arms": slots_case(LONG),
    }


def logs_of(case: Case, runs: int) -> Iterator[tuple[Log, Events]]:
    """Independent logs, cut from long ones so that the reader starts seldom."""
    for stream in itertools.count():
        rows = case[1](stream)
        log = open_log(rows, ReadOptions(**OPTIONS, pool="pool" if "pool" in rows else None))
        for events in log.batches(read_only=True):
            for start in range(0, len(events) - SLATES + 1, SLATES):
                yield log, cut(events, start, start + SLATES)
                if not (runs := runs - 1):
                    return


def coverage(case: Case, runs: int) -> tuple[list[float], float]:
    """For each policy, how often its interval holds; and the share of alarms about the places."""
    estimator, _, truths = case
    plan, held, alarms = Plan(estimator, False, 1024, ranked=True), np.zeros(len(truths)), 0
    for log, events in logs_of(case, runs):
        profile, ones = Profile(), np.ones(SLATES)
        arms, taught = profile.add(events, ones, ones), np.zeros(3 * SLATES, np.bool_)
        step = Step(
            events, 0, 1, profile.extent, ones, ones, arms, place_arms=arms, place_teachable=taught
        )
        judge = Judge(profile, plan, log)
        alarms += any(each.doubt for each in profile.places.assumptions(estimator))
        for place, candidate in enumerate(candidates_for(list(truths))):
            ranked = candidate.start(0, 1024).replay_rankings(events, 0, taught)
            track = Track(candidate.name, [plan.estimators[estimator]])
            track.add(step, outcome_of(step, ranked, True, estimator))
            estimate = judge.main_estimate(track)
            low, high = estimate.interval.bounds() if estimate else (np.nan, np.nan)
            held[place] += low <= truths[track.name] <= high
    return (held / runs).tolist(), alarms / runs


def agreement() -> None:
    from estimators.slates import pseudo_inverse

    rows, ranking = pl.concat(Shelf(5000, 1, 5, explore=0.5).frames()), ["a2", "a1", "a4"]
    chosen = (rows["arm"].to_numpy().reshape(-1, 3) == ranking) * 1.0
    logged, clicks = (rows[name].to_numpy().reshape(-1, 3) for name in ("propensity", "click"))
    peer = pseudo_inverse.Estimator()
    for each in zip(logged.tolist(), clicks.sum(axis=1).tolist(), chosen.tolist(), strict=True):
        peer.add_example(*each)
    theirs = {"pi": peer.get()}
    try:
        from obp import ope
    except ImportError:
        print("obp is not installed, so only pi is compared.")
    else:
        given = {
            "slate_id": rows["slate"].to_numpy(),
            "reward": clicks.ravel(),
            "position": rows["position"].to_numpy() - 1,
        }
        theirs["iips"] = ope.SlateIndependentIPS(3).estimate_policy_value(
            **given,
            pscore_item_position=logged.ravel(),
            evaluation_policy_pscore_item_position=chosen.ravel(),
        )
        theirs["rips"] = ope.SlateRewardInteractionIPS(3).estimate_policy_value(
            **given,
            pscore_cascade=rows["prefix_propensity"].to_numpy(),
            evaluation_policy_pscore_cascade=chosen.cumprod(axis=1).ravel(),
        )
    for name, value in theirs.items():
        result = evaluate(rows, f"fixed:arm={'>'.join(ranking)}", estimator=name, **OPTIONS)  # type: ignore[arg-type]
        print(f"{name}: ours {result.results[0].ctr:.15f}, theirs {value:.15f}", flush=True)


def main(runs: int = 1000) -> None:
    agreement()
    print("\n| Estimator | Log | Intervals that held, for three rankings | False alarms |")
    print("|---|---|--:|--:|")
    for name, case in cases().items():
        held, alarms = coverage(case, runs)
        shares = ", ".join(f"{each:.1%}" for each in held)
        print(f"| `{case[0]}` | {name} | {shares} | {alarms:.1%} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
