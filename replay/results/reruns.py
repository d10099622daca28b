"""Further runs of the same policies, which show how much one run differs from the next."""

import itertools
import statistics
from collections.abc import Sequence

import numpy as np

from replay.adapters.candidates import Candidate
from replay.engine.bootstrap import MAX_ROUNDS, Replicate
from replay.engine.run import cause_of
from replay.engine.session import Session
from replay.options import Options
from replay.results.judge import Judge
from replay.results.result import Json

Figures = list[float | None]


def extra_passes(options: Options, seeded: int, bootstrapped: int) -> int:
    """About what the reruns of so many policies cost."""
    return seeded * (options.seeds - 1) + bootstrapped * options.bootstrap * MAX_ROUNDS


def further_seeds(
    session: Session, candidates: Sequence[Candidate], judges: Sequence[Judge], warnings: list[str]
) -> list[list[Figures]]:
    """Each judge's figure for each candidate at each seed after the first."""
    seeds = range(session.options.seed + 1, session.options.seed + session.options.seeds)
    figures: list[list[Figures]] = [[[None] * len(seeds) for _ in candidates] for _ in judges]
    failures = {}
    for place, track in session.passes(list(itertools.product(candidates, seeds))):
        candidate, seed = divmod(place, len(seeds))
        for judge, found in zip(judges, figures, strict=True):
            found[candidate][seed] = judge.value(track)
        if track.error:
            failures[place] = f"{track.name} failed with seed {seeds[seed]}: {track.error}"
    warnings += [failures[place] for place in sorted(failures)[:3]]
    return figures


def over_seeds(figures: Figures) -> Json:
    known = [figure for figure in figures if figure is not None]
    return {"ctr": figures, "mean": _mean(known), "sd": _sd(known)}


def bootstrap(
    session: Session, judge: Judge, candidates: Sequence[Candidate], warnings: list[str]
) -> list[Json]:
    options, weighted = session.options, not judge.replay_is_valid
    count = options.bootstrap
    tasks = [
        Replicate(candidate, options.seed, number, session.plan.memory_mb, weighted)
        for candidate in candidates
        for number in range(count)
    ]
    outcomes = dict(session.perform(tasks, len(tasks) * MAX_ROUNDS))
    summaries = []
    for place, candidate in enumerate(candidates):
        own = [outcomes[place * count + number] for number in range(count)]
        if errors := [cause_of(each) for each in own if isinstance(each, Exception)]:
            warnings.append(f"{candidate.name}: {len(errors)} replicates failed: {errors[0]}")
        known = [each for each in own if isinstance(each, float)]
        middle = np.quantile(known, [0.025, 0.975]).tolist() if known else None
        summaries.append(
            {"replicates": len(known), "ctr": _mean(known), "sd": _sd(known), "range95": middle}
        )
    return summaries


def _mean(figures: list[float]) -> float | None:
    return statistics.fmean(figures) if figures else None


def _sd(figures: list[float]) -> float | None:
    return statistics.stdev(figures) if len(figures) > 1 else None
