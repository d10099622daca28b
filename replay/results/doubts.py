"""Which failed assumptions bear on which policy's estimate."""

import math
from collections.abc import Sequence

from replay.diagnostics.assumptions import Assumption, failed
from replay.diagnostics.checks import Checks
from replay.engine.run import Track
from replay.estimators.rankings import NEED_PREFIXES
from replay.results.judge import Judge

_FAVOURITE = 0.9  # of a policy's weight
_SHORT = 2.0  # standard errors; some arm is known to be missing, so less proof will do
_SURPLUS = 2.6  # standard errors, in one test on one side


def note_mean_weight(checks: Checks, judge: Judge, tracks: Sequence[Track]) -> None:
    """The leader's own weights test the propensities just where it matters."""
    valued = [(value, track) for track in tracks if (value := judge.value(track)) is not None]
    if not valued:
        return
    leader = max(valued, key=lambda each: each[0])[1]
    mean = judge.odd_mean_weight(leader)
    if not checks.vouches_for_weights():
        return
    if mean is None:
        if not judge.plan.ranked:
            _note_surplus(checks, judge, leader)
        return
    doubt = f"{leader.name} leads, but its mean weight is far from 1, at {mean:.3g}"
    if mean > 1:
        checks.note(
            failed("propensities", f"{doubt}; name the true propensities with --propensity")
        )
    else:
        repair = "name the arms on offer with --pool, or log some random choices"
        if judge.plan.ranked and judge.headline in NEED_PREFIXES:
            repair += "; the log may also be too short to hold its rankings down to the last place"
        checks.note(failed("overlap", f"{doubt}, so some of its arms had no chance; {repair}"))


def _note_surplus(checks: Checks, judge: Judge, leader: Track) -> None:
    """A leak lets a learner match rewarded events that it should have missed.

    Its mean weight is then above 1 by as much as its click rate is above the log's. That can be too
    little to see in any one feature. Without a leak, a lead does not move the mean weight.
    """
    estimate, sums = judge.main_estimate(leader), judge.moments(leader, judge.weights)
    if estimate is None or leader.lessons is None or not judge.profile.extent.features:
        return
    if not judge.profile.clicks_only or judge.compare(estimate, judge.own).sign() <= 0:
        return
    surplus, lead = (
        sums.w / judge.total_weight - 1,
        estimate.interval.value - judge.own.interval.value,
    )
    variance = max(sums.ww - 2 * sums.w + judge.total_weight, sums.ww / 2)
    if surplus > lead / 2 and surplus * judge.total_weight > _SURPLUS * math.sqrt(variance):
        doubt = (
            f"{leader.name} guesses the logged arm {surplus:.1%} more often than chance allows, "
            "which would explain its lead; leave out of --context whatever was written after the "
            "choice"
        )
        checks.note(failed("context", doubt, learners_only=True))


def doubt_about(judge: Judge, track: Track, found: Sequence[Assumption]) -> str | None:
    """Why the policy's estimate cannot be trusted, if it cannot."""
    for each in found:
        spared = each.learners_only and track.lessons is None
        if each.doubt and not spared and (not each.arms or _needs(judge, track, each.arms)):
            return each.doubt
    if judge.headline == "replay" and not judge.replay_is_valid:
        return "its propensity varies, which biases the replay estimator"
    return None


def _needs(judge: Judge, track: Track, arms: frozenset[str]) -> bool:
    """Whether the policy chooses these arms where they had no chance."""
    favourites = judge.profile.arms.shares(judge.arm_weights(track), 1)
    if any(each["arm"] in arms and float(each["share"]) > _FAVOURITE for each in favourites):
        return True
    sums = judge.moments(track, judge.weights)
    return judge.total_weight - sums.w > _SHORT * math.sqrt(sums.ww)
