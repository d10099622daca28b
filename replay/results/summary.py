"""Puts a `Result` together."""

import math
from collections.abc import Iterator, Sequence

from bandits.version import VERSION
from replay.diagnostics.arms import SHOWN
from replay.diagnostics.assumptions import Assumption
from replay.diagnostics.checks import Checks
from replay.engine.run import Track
from replay.estimators.base import Estimate
from replay.estimators.intervals import critical, ratio_interval
from replay.estimators.moments import Moments
from replay.estimators.replay import matches
from replay.logs import Log
from replay.results.doubts import doubt_about, note_mean_weight
from replay.results.judge import Judge
from replay.results.policy_checks import check_policies
from replay.results.positions import of_the_log, positions_of
from replay.results.result import Json, PolicyResult, Result
from replay.results.verdict import Contender, decide


def summarise(log: Log, checks: Checks, judge: Judge, tracks: Sequence[Track], seed: int) -> Result:
    """With a row for each track, in order."""
    for found in judge.profile.places.assumptions(judge.headline):
        checks.note(found)
    note_mean_weight(checks, judge, tracks)
    assumptions = checks.assumptions()
    rows = [_row(judge, track) for track in tracks]
    entries = [contender(judge, track, assumptions) for track in tracks]
    ranked = [(row, entry) for row, entry in zip(rows, entries, strict=True) if entry]
    _add_comparisons(judge, ranked)
    return Result(
        log=_log_summary(log, judge),
        results=rows,
        warnings=[
            *log.warnings,
            *checks.warnings(),
            *judge.profile.arms.warnings(judge.profile.events),
            *check_policies(judge, tracks),
        ],
        decision=decide(judge, [entry for _, entry in ranked], judge.profile.events),
        metric=judge.metric,
        seed=seed,
        version=VERSION,
        source=log,
        assumptions=[each.to_dict() for each in assumptions],
        segments=list(_segments(judge, tracks)) if judge.plan.segments else None,
    )


def contender(judge: Judge, track: Track, found: Sequence[Assumption]) -> Contender | None:
    estimate = judge.main_estimate(track)
    if estimate is None:
        return None
    return Contender(track.name, estimate, doubt_about(judge, track, found))


def _log_summary(log: Log, judge: Judge) -> Json:
    profile = judge.profile
    return {
        "format": log.format,
        "events": profile.events,
        "skipped": log.skipped,
        "ctr": judge.own.interval.value,
        "ci95": list(judge.own.interval.bounds()),
        "arms": None if profile.arms.overflowed else len(profile.arms.numbers),
        "curve": profile.tally.curve(),
        "choices": profile.arms.shares(profile.arms.counts[:, SHOWN]),
        **(of_the_log(judge) if log.is_ranked else {}),
    }


def _row(judge: Judge, track: Track) -> PolicyResult:
    row = PolicyResult(track.name, estimator=judge.headline, error=track.error)
    # Replay is left out: it is the headline where it is valid, and misleads elsewhere.
    others = [name for name in judge.names if name != "replay"]
    row.estimates = {name: _figures(judge.estimate(track, name)) for name in others}
    if track.error:
        return row
    matched = judge.moments(track, matches)
    row.matched = round(matched.w)
    row.clicks = round(matched.wr) if judge.profile.clicks_only else matched.wr
    row.seconds, row.lessons = track.seconds, track.lessons
    row.curve = track.tallies[judge.series].curve()
    row.choices = judge.profile.arms.shares(judge.arm_weights(track))
    row.positions = positions_of(judge, track) if judge.plan.ranked else None
    if estimate := judge.main_estimate(track):
        row.ctr, row.ci95 = estimate.interval.value, list(estimate.interval.bounds())
        row.ctr_score, row.lift, row.ess = row.ctr * 10_000, judge.lift(row.ctr), estimate.ess
    return row


def _figures(estimate: Estimate | None) -> Json:
    if estimate is None:
        return {"value": None, "ci95": None, "ess": 0.0}
    interval = estimate.interval
    return {"value": interval.value, "ci95": list(interval.bounds()), "ess": estimate.ess}


def _add_comparisons(judge: Judge, ranked: Sequence[tuple[PolicyResult, Contender]]) -> None:
    if not ranked:
        return
    leader = max((entry for _, entry in ranked), key=lambda entry: entry.value)
    behind = []
    for row, entry in ranked:
        row.versus_log = judge.compare(entry.estimate, judge.own).to_dict(critical(len(ranked)))
        if entry is not leader:
            behind.append((row, judge.compare(entry.estimate, leader.estimate)))
    # The gap from the best to the worst of many is the widest of all pairs, so it must be judged
    # as one of all pairs, unless the leader beats every rival.
    clear = all(test.sign() for _, test in behind)
    for row, test in behind:
        row.versus_leader = test.to_dict(critical(1 if clear else math.comb(len(ranked), 2)))


def _segments(judge: Judge, tracks: Sequence[Track]) -> Iterator[Json]:
    segments = judge.profile.segments
    tables = [
        (each.name, each.breakdowns[judge.series].segments, judge.design_effect(each))
        for each in tracks
        if not each.error
    ]
    for feature, label, rows in segments.sides():
        own = Moments.of(segments.moments[rows])
        results = []
        for name, table, effect in tables:
            sums = None if table is None else Moments.of(table[rows])
            interval = (
                ratio_interval(sums, judge.scale).widened(effect) if sums and sums.ww else None
            )
            results.append(
                {
                    "policy": name,
                    "ctr": interval and interval.value,
                    "ci95": interval and list(interval.bounds()),
                }
            )
        yield {
            "feature": feature,
            "label": label,
            "events": int(own.nonzero),
            "ctr": own.mean if own.w else None,
            "results": results,
        }
