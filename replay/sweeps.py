"""Try a grid of settings, choose one on the first half of the log, and judge it on the rest."""

from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

from bandits.errors import InputError
from replay.adapters.grids import Point, expand
from replay.diagnostics.checks import Checks
from replay.engine.run import Track
from replay.engine.session import Progress, Session
from replay.estimators.intervals import Z95
from replay.evaluator import Keywords
from replay.logs.keywords import FilePath, Sources
from replay.options import checked_options
from replay.results.costs import show_costs
from replay.results.doubts import note_mean_weight
from replay.results.judge import Judge
from replay.results.policy_checks import absent_arms
from replay.results.reruns import bootstrap, extra_passes, further_seeds, over_seeds
from replay.results.result import Json, Result
from replay.results.summary import contender, summarise
from replay.results.verdict import Verdict, decide


def sweep(
    sources: Sources,
    grids: str | Iterable[str] | None,
    seed: int = 0,
    *,
    progress: Progress | None = None,
    trace: FilePath | None = None,
    train: bool = True,
    **options: Unpack[Keywords],
) -> Result:
    """Replay every point of grids such as "linucb:kappa=0.1|0.5|1,ridge=1|30|300".

    The arguments are those of `evaluate`. `trace` and `bootstrap` apply to the chosen point alone.
    `train` replays that point once more, to put it in `Result.policies`.
    """
    chosen, resources = checked_options({"seed": seed, **options})
    points = expand(grids)
    candidates = [point.candidate for point in points]
    trace_path = None if trace is None else Path(trace)
    train = train or trace_path is not None
    passes = 1 + len(points) + train + extra_passes(chosen, len(points), 1)

    with Session(sources, candidates, chosen, resources, progress, passes) as session:
        session.check_trace(trace_path)
        session.read([], None, keep=True)
        found = dict(session.passes([(each, chosen.seed) for each in candidates]))
        tracks = [found[place] for place in range(len(points))]
        if all(track.error for track in tracks):
            raise InputError(f"Every point failed. {tracks[0].name}: {tracks[0].error}")
        judge = Judge(session.profile, session.plan, session.log)
        result = summarise(session.log, session.checks, judge, tracks, chosen.seed)
        best = _choose(session, judge, points, tracks, result)
        if best is not None and train:
            [run] = session.read_again([candidates[best]], trace_path)
            if run.adapter.policy is not None:
                result.policies = {run.track.name: run.adapter.policy}
        if best is not None and chosen.bootstrap:
            row = result.results[best]
            [row.bootstrap] = bootstrap(session, judge, [candidates[best]], result.warnings)
        result.warnings += absent_arms(candidates, session.profile.arms)
        if session.log.is_cost:
            show_costs(result)
        result.seconds = session.finish()
        return result


def _choose(
    session: Session, judge: Judge, points: list[Point], tracks: list[Track], result: Result
) -> int | None:
    """Turn a replay's result into a sweep's, and give the place of the chosen point."""
    ends = session.profile.tally.period_ends
    half = session.profile.tally.half
    first_part, rest, split = judge.on(slice(half)), slice(half, None), ends[half - 1]
    result.is_sweep = True
    for row, point in zip(result.results, points, strict=True):
        row.settings, row.versus_leader = point.settings, None

    good = [place for place, track in enumerate(tracks) if not track.error]
    candidates = [points[place].candidate for place in good]
    wholes, firsts = further_seeds(session, candidates, [judge, first_part], result.warnings)
    scores = {}
    for place, whole, first in zip(good, wholes, firsts, strict=True):
        row = result.results[place]
        row.seeds = over_seeds([row.ctr, *whole]) if whole else None
        row.first_ctr = over_seeds([first_part.value(tracks[place]), *first])["mean"]
        if row.first_ctr is not None:
            scores[place] = row.first_ctr
    if not scores or half == len(ends):
        result.decision = Verdict("The log cannot answer: it is too short to choose a point on.")
        return None

    best = max(scores, key=lambda place: scores[place])
    figures, result.decision = _on_the_rest(judge.on(rest), session.checks, tracks[best], split)
    result.assumptions = [each.to_dict() for each in session.checks.assumptions()]
    result.choice = {
        "policy": tracks[best].name,
        "split_event": split,
        "first_ctr": scores[best],
        **figures,
    }
    return best


def _on_the_rest(judge: Judge, checks: Checks, track: Track, split: int) -> tuple[Json, Verdict]:
    events = judge.profile.events - split
    note_mean_weight(checks, judge, [track])
    entry = contender(judge, track, checks.assumptions())
    figures = {
        "ctr": entry and entry.value,
        "ci95": entry and list(entry.estimate.interval.bounds()),
        "lift": entry and judge.lift(entry.value),
        "log_ctr": judge.own.interval.value,
        "versus_log": entry and judge.compare(entry.estimate, judge.own).to_dict(Z95),
    }
    lead_in = f"On the last {events:,} events, which had no part in the choice, "
    return figures, decide(judge, [entry] if entry else [], events, lead_in)
