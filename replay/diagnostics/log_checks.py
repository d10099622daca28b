"""Signs that a log is not what the estimates take it for."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from replay.diagnostics.arms import MAX_ARMS, OFFERED, SHOWN
from replay.diagnostics.profile import Profile
from replay.wording import counted, listed

_PLAINLY = 5.0  # standard errors: enough for chance not to flag any of many thousand arms
_MATERIALLY = 0.05
_NAME_THE_POOL = (
    "If not every arm was always on offer, name the column that lists them with --pool."
)


class Finding(NamedTuple):
    warning: str
    doubt: str | None = None  # set if no verdict can be given; it ends "The log cannot answer: "
    learners_only: bool = False


def check_log(profile: Profile) -> list[Finding]:
    if profile.arms.overflowed:
        note = f"The log has over {MAX_ARMS:,} arms, so how often each is shown was not checked."
        return [Finding(note), *_sorted_by_reward(profile)]
    checks = (_shown_as_stated, _never_shown, _sorted_by_arm, _sorted_by_reward)
    return [finding for check in checks for finding in check(profile)]


def _shown_as_stated(profile: Profile) -> Iterator[Finding]:
    """Over the events that show an arm, Σ1/p estimates the number of times that it was offered."""
    offered, shown, odds, odds_squared = profile.arms.counts.T
    # A shortfall may be a few events with the least propensity, which chance has left out.
    variance = odds_squared - odds + np.maximum(offered - odds, 0) * (profile.largest_odds - 1)
    errors = (odds - offered) / np.sqrt(np.maximum(variance, 1.0))
    material = np.abs(odds / offered - 1) > _MATERIALLY
    plain = material & (np.abs(errors) > _PLAINLY)
    # Many arms may each be shown too rarely to tell, and still be uneven as a whole.
    uneven = math.fsum(errors[material] ** 2) > len(errors) + 7 * math.sqrt(2 * len(errors)) + 20
    if not (plain.any() or uneven):
        return
    names = list(profile.arms.numbers)
    worst = max(range(len(names)), key=lambda arm: (round(abs(errors[arm]), 6), names[arm]))
    example = f'arm "{names[worst]:.60}" is shown {counted(shown[worst], "time")}'
    if profile.states_propensities:
        overshown = (plain & (errors > 0)).any() or (uneven and profile.constant_propensity)
        yield Finding(
            f"The arms shown disagree with the stated propensities: {example}, which by its "
            f"propensities stands for {counted(odds[worst], 'event')}, but it was on offer in "
            f"{offered[worst]:,.0f}. Either the propensities are wrong, and so is every estimate, "
            f"or some arms had no chance of being shown. {_NAME_THE_POOL}",
            "its propensities disagree with the arms that it shows" if overshown else None,
        )
    else:
        pool_size = profile.arms.counts[:, OFFERED].sum() / profile.events
        yield Finding(
            f"The log states no propensities and is plainly not uniform: {example}, where a "
            f"uniform choice would give about {offered[worst] / pool_size:,.0f}. The estimates may "
            f"be biased. Name the column of propensities with --propensity. {_NAME_THE_POOL}",
            "it is not uniform, and states no propensities",
        )


def _never_shown(profile: Profile) -> Iterator[Finding]:
    offered, shown = profile.arms.counts[:, OFFERED], profile.arms.counts[:, SHOWN]
    # An arm that was on offer only for a moment is no news.
    long_enough = min(10 * offered.sum() / profile.events, profile.events / 2)
    missing = (shown == 0) & (offered >= long_enough)
    names = sorted(name for name, arm in profile.arms.numbers.items() if missing[arm])
    if names:
        quoted = listed([f'"{name:.60}"' for name in names])
        yield Finding(
            f"The log offers but never shows {counted(len(names), 'arm')} ({quoted}). "
            "It cannot say what a policy earns by choosing one."
        )


def _sorted_by_arm(profile: Profile) -> Iterator[Finding]:
    shares = profile.arms.counts[:, SHOWN] / profile.events
    # A logger that favours an arm shows it in long runs, and says so in its propensities.
    unlikely = profile.events - profile.order.likely_arms * profile.states_propensities
    expected = min(profile.events * (1 - math.fsum(shares**2)), unlikely / 2)
    changes = profile.order.arm_changes
    each_once = changes == np.count_nonzero(shares) - 1 and expected > 2 * changes + 8
    if each_once or (expected >= 15 and changes < 0.1 * expected):
        yield _sorted_by("arm")


def _sorted_by_reward(profile: Profile) -> Iterator[Finding]:
    order, (low, high, *_) = profile.order, profile.scale
    zeros = order.zero_rewards / profile.events
    # In a shuffled log, a reward is below the one before it with at least this chance.
    chance = max(zeros * (1 - zeros), profile.tally.sums().moments.variance / (high - low) ** 2)
    expected = max(profile.events * chance, order.reward_rises, order.reward_falls)
    if expected >= 10 and min(order.reward_rises, order.reward_falls) < 0.1 * expected:
        yield _sorted_by("reward")


def _sorted_by(column: str) -> Finding:
    return Finding(
        f"The rows look sorted by {column}, which misleads any policy that learns. "
        "Put them in time order.",
        f"its rows are sorted by {column}, which misleads a learner",
        learners_only=True,
    )
