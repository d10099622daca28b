"""Signs that a policy's estimate rests on too little. One warning covers all that it fits."""

from collections.abc import Callable, Iterator, Sequence

from replay.adapters.candidates import BuiltIn, Candidate
from replay.diagnostics.arms import Arms
from replay.engine.run import Track
from replay.results.judge import Judge
from replay.wording import counted, listed

_SMALL_SAMPLE = 100
_FEW_LESSONS = 100
_FEW_USERS = 20
_ROWS_NAMED = 3


def check_policies(judge: Judge, tracks: Sequence[Track]) -> Iterator[str]:
    if judge.headline == "replay" and not judge.replay_is_valid:
        yield (
            "The propensity varies in this log, so the replay estimator is biased. "
            "Leave out --estimator to get SNIPS."
        )
    if not judge.scale.two_valued and judge.profile.tails.too_heavy:
        yield _heavy_tails(judge)
    finished = [track for track in tracks if not track.error]
    matched = [track for track in finished if judge.is_matched(track)]
    if unmatched := [track.name for track in finished if track not in matched]:
        yield f"No estimate for {listed(unmatched)}: no event of the log was matched."
    for warning, check in _CHECKS.items():
        found = [(track.name, check(judge, track)) for track in matched]
        if named := [f"{name} ({detail})" for name, detail in found if detail]:
            yield warning.format(listed(named))
    said: dict[str, list[str]] = {}
    for track in tracks:
        for warning in [track.error] if track.error else track.warnings:
            said.setdefault(warning, []).append(track.name)
    for warning, names in said.items():
        failed = any(track.error == warning for track in tracks)
        yield f"{'Left out ' * failed}{listed(names)}: {warning}"


def absent_arms(candidates: Sequence[Candidate], arms: Arms) -> Iterator[str]:
    for each in candidates:
        arm = getattr(each.settings, "arm", None) if isinstance(each, BuiltIn) else None
        if arm is None or str(arm) in arms.numbers or arms.overflowed:
            continue
        parts = [part.strip() for part in str(arm).split(">")]
        if absent := [part for part in parts if part not in arms.numbers]:
            effect = "this policy chose at random" if absent == parts else "the arms below moved up"
            yield (
                f'{each.name}: the log never offers or shows arm "{absent[0]}", so {effect}. '
                f'The arms of the log look like "{min(arms.numbers):.60}".'
            )
        elif twice := [part for at, part in enumerate(parts) if part in parts[:at]]:
            yield (
                f'{each.name}: arm "{twice[0]}" is named twice. A ranking shows an arm at most '
                "once, so the arms below moved up."
            )


def _heavy_tails(judge: Judge) -> str:
    tails = judge.profile.tails
    numbers, rewards = tails.numbers[:_ROWS_NAMED].tolist(), tails.rewards[:_ROWS_NAMED].tolist()
    rows = [f"{at + 1} ({judge.figure(each)})" for at, each in zip(numbers, rewards, strict=True)]
    return (
        "The rewards have too heavy a tail for the intervals to hold 95% of the time, and the true "
        f"means may lie beyond them. A few rows carry the result: usable rows {listed(rows)} are "
        f"{sum(map(abs, rewards)) / tails.total:.0%} of the total. Check those rows; then cap the "
        "rewards, or compare how often there is any."
    )


def _few_users(judge: Judge, track: Track) -> str | None:
    estimate = judge.main_estimate(track)
    users = estimate and estimate.users
    return counted(users, "user") if users and users < _FEW_USERS else None


def _small_sample(judge: Judge, track: Track) -> str | None:
    ess = judge.moments(track, judge.series).ess
    return counted(ess, "event") if ess < _SMALL_SAMPLE else None


def _dominated(judge: Judge, track: Track) -> str | None:
    sums = track.tallies[judge.series].sums()
    share = sums.heaviest / sums.moments.w
    if share < 0.01 or sums.moments.ess > sums.moments.nonzero / 4:
        return None
    return f"{share:.0%} on one event"


def _mean_weight(judge: Judge, track: Track) -> str | None:
    mean = judge.odd_mean_weight(track)
    return None if mean is None else f"{mean:.3g}"


def _few_lessons(judge: Judge, track: Track) -> str | None:
    few = track.lessons is not None and track.lessons < _FEW_LESSONS
    return counted(track.lessons or 0, "lesson") if few else None


_CHECKS: dict[str, Callable[[Judge, Track], str | None]] = {
    "The effective sample size is small for {}. Such an estimate is rough.": _small_sample,
    "The estimate rests in effect on few users for {}, so its interval is wide.": _few_users,
    "A few weights dominate for {}. The log rarely showed some of the arms chosen, so those few "
    "events can swing the estimate.": _dominated,
    "The mean weight is far from 1 for {}. Some of the arms chosen had no chance of being shown, "
    "or the propensities are wrong. The estimate may be biased.": _mean_weight,
    "The log gives too few lessons to {}. With so little to learn from, a policy does worse than "
    "it would live.": _few_lessons,
}
