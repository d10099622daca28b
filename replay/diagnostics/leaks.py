"""Whether the context was known before the choice, or gives the outcome away."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bandits.arrays import Matrix, Offsets
from replay.diagnostics.assumptions import Assumption, failed
from replay.diagnostics.columns import Column
from replay.diagnostics.rows import Rows, sums
from replay.diagnostics.slicings import Slicing
from replay.logs.reading import quoted

_ALMOST_ALL = 0.9  # of the reward's variance
_LEAST_ROWS = 20  # with a reward other than the commonest
_OTHER_TEXTS = 8  # such as "none", in a column of arms
_PLAINLY, _IF_EVERY, _TO_ASK, _RULES_OUT = 2.9, 1.0, 1.65, 2.3  # standard errors
_EVERY, _MOST, _SOME = 0.99, 0.5, 0.2  # of the rewards
# No real taste puts every last reward on one arm, so that needs little more proof. Where rewards
# are rare, there can be none, and it is enough that a leak is not ruled out.
_RARE = 0.1


class _Telling(NamedTuple):
    """A column that names the rewarded arm, and that may be a leak."""

    share: float  # of the rewards, which went to the arm that it names
    is_proven: bool


def check_leaks(rows: Rows, slicings: Sequence[Slicing]) -> tuple[Assumption, list[Slicing]]:
    """With the leaks. One that gives away the shown arm fails the check of the propensities."""
    rewarded = np.flatnonzero(rows.rewards)
    question = None
    for each in slicings:
        if each.column and (found := _names_the_rewarded_arm(rows, each, rewarded)):
            where = f"in {found.share:.0%} of the events with a reward"
            if found.is_proven:
                how = "" if found.share > _EVERY else "more often than chance allows, "
                evidence = f"tells the shown arm {how}{where}"
                return _leak(each.column, evidence, learners_only=False), [each]
            if each.column.source != "unused":
                question = question or (
                    f"{quoted(each.column.name)} tells the shown arm {where}. The log is too short "
                    "to show whether that is a true taste or a leak: make sure that it is written "
                    "before the choice."
                )
    context = [each for each in slicings if each.column and each.column.source == "context"]
    if not context and not question:
        return Assumption("context", "held", "No context is used, so none can leak."), []
    foretold = Foretelling(rows)
    leaks = [each for each in context if not each.is_time and foretold.share(each) > _ALMOST_ALL]
    if leaks and leaks[0].column:
        evidence = "all but gives away the reward, whichever arm was shown"
        return _leak(leaks[0].column, evidence, learners_only=True), leaks
    if question:
        return Assumption("context", "untestable", question, warning=question), []
    return Assumption("context", "held", "No feature gives the reward away."), []


def _leak(column: Column, evidence: str, learners_only: bool) -> Assumption:
    repair = "leave it out of --context"
    if column.source == "choice":
        repair = "work it out again from what was known before"
    doubt = f"{quoted(column.name)} {evidence}, so it looks written after the choice; {repair}"
    return failed("context", doubt, learners_only=learners_only)


def _names_the_rewarded_arm(rows: Rows, slicing: Slicing, rewarded: Offsets) -> _Telling | None:
    """A true taste moves rewards to the arm that a column names, but adds no showings of it."""
    if slicing.rows is not None or not 1 < slicing.count <= len(rows.arms) + _OTHER_TEXTS:
        return None
    by_name = _arms_by_name(rows, slicing.column)
    named = _arms_by_reward(rows, slicing, rewarded) if by_name is None else by_name
    if named is None or len(rewarded := rewarded[named[rewarded] >= 0]) < _LEAST_ROWS:
        return None
    agrees, weights = named == rows.shown, rows.mass * rows.own_odds
    surplus = agrees * weights - rows.mass * (named >= 0)
    if_leaked = surplus[rewarded].sum()
    if rows.users is not None:
        surplus = sums(np.unique(rows.users, return_inverse=True)[1], surplus)
    noise = max(float(np.linalg.norm(surplus)), 1e-300)
    # The share of the rewards that went to the named arm, and what it would be by chance.
    share, usual = (np.average(agrees[at], weights=weights[at]) for at in (rewarded, named >= 0))
    if share <= 1.2 * usual:
        return None
    errors, if_leaked = surplus.sum() / noise, if_leaked / noise
    is_likelier = errors > if_leaked / 2  # a leak, than none
    is_possible = errors > if_leaked - _RULES_OUT
    is_proven = errors > _PLAINLY
    if share > _EVERY and usual < 0.8:
        rate = len(rewarded) / agrees.sum()
        is_proven |= (is_likelier and errors > _IF_EVERY and rate < 0.5) or (
            is_possible and rate < _RARE
        )
    leaked = (share - usual) / (1 - usual)  # the share of the rewards that a leak would touch
    is_suspect = (is_likelier and errors > _TO_ASK and leaked > _SOME) or (
        is_possible and leaked > _MOST
    )
    return _Telling(float(share), bool(is_proven)) if is_proven or is_suspect else None


def _arms_by_name(rows: Rows, column: Column | None) -> Offsets | None:
    """For a column of arms, the one in each row, or -1."""
    if column is None or column.texts is None or len(column.texts) > len(rows.arms) + _OTHER_TEXTS:
        return None
    numbers = {arm: number for number, arm in enumerate(rows.arms)}
    arms = np.array([*(numbers.get(text, -1) for text in column.texts), -1])
    if np.count_nonzero(arms >= 0) < 2:
        return None
    return arms.take(np.nan_to_num(column.values, nan=-1).astype(np.int64))


def _arms_by_reward(rows: Rows, slicing: Slicing, rewarded: Offsets) -> Offsets | None:
    """Where the cell plainly says which arm is rewarded, that arm for each row, or -1."""
    arms = len(rows.arms)
    if len(rewarded) < 5 * slicing.count:
        return None

    def table(some: Offsets | slice) -> Matrix:
        pairs = slicing.cells[some].astype(np.int64) * arms + rows.shown[some]
        return np.bincount(pairs, minlength=slicing.count * arms).reshape(-1, arms).astype(float)

    rewards = table(rewarded)
    due = np.outer(rewards.sum(axis=1), rewards.sum(axis=0)) / len(rewarded)
    free = (slicing.count - 1) * (arms - 1)
    if np.sum((rewards - due) ** 2 / due.clip(1)) < free + 5 * (2 * free) ** 0.5 + 10:
        return None
    # By rate and not by count, which would favour an arm that was shown often by chance.
    rates = rewards / (table(slice(None)) + 1)
    named = np.where(rewards.any(axis=1), rates.argmax(axis=1), -1)
    return named.take(slicing.cells) if len(np.unique(named[named >= 0])) > 1 else None


class Foretelling:
    """How much of the reward a column accounts for, without knowing the arm."""

    def __init__(self, rows: Rows) -> None:
        rewards = rows.rewards
        is_zero = rewards == 0
        # Of an amount that is mostly zero, the secret is whether there is one.
        target = 1.0 * is_zero if is_zero.mean() > 0.5 else rewards
        self._target = target - target.mean()
        self._total = float(self._target @ self._target)
        self._unusual = int(np.count_nonzero(target != np.median(target))) or 1
        # Where arms hardly mix, a column that stands for the arm would foretell its reward.
        shown = np.bincount(rows.shown, minlength=len(rows.arms))
        by_arm = np.sum(rows.by_arm(self._target) ** 2 / np.maximum(shown, 1))
        self._can_tell = self._unusual >= _LEAST_ROWS and by_arm < self._total / 2

    def share(self, slicing: Slicing) -> float:
        # A feature that most events lack can mark the rewards only if it is about as common.
        is_unlike = slicing.rows is not None and not 0.5 < len(slicing.rows) / self._unusual < 2
        if not self._can_tell or is_unlike:
            return 0.0
        target = self._target if slicing.rows is None else self._target[slicing.rows]
        sizes, totals = np.bincount(slicing.cells), sums(slicing.cells, target)
        rest = len(self._target) - len(target)
        explained = np.sum(totals**2 / np.maximum(sizes, 1)) + totals.sum() ** 2 / max(rest, 1)
        # So much a cell would explain by chance.
        free = max(len(self._target) - slicing.count - 1, 1) / len(self._target)
        share = 1 - (1 - explained / self._total) / free if free > 0.5 else 0.0
        if slicing.column and slicing.column.is_number:
            values = slicing.column.values - slicing.column.values.mean()
            share = max(share, (values @ target) ** 2 / max(values @ values * self._total, 1e-300))
        return float(share)
