"""Whether the context was known before the choice, or gives the outcome away."""

from collections.abc import Sequence

import numpy as np

from replay.diagnostics.assumptions import Assumption, failed
from replay.diagnostics.rows import Rows, sums
from replay.diagnostics.slicings import Slicing
from replay.logs.reading import quoted

_ALMOST_ALL = 0.9  # of the reward's variance
_LEAST_ROWS = 20  # with a reward other than the commonest


def check_leaks(rows: Rows, slicings: Sequence[Slicing]) -> tuple[Assumption, list[Slicing]]:
    """With the leaks. One that gives away the shown arm fails the check of the propensities."""
    context = [each for each in slicings if each.column and each.column.source == "context"]
    if not context:
        return Assumption("context", "held", "No context is used, so none can leak."), []
    foretold = Foretelling(rows)
    leaks = [each for each in context if not each.is_time and foretold.share(each) > _ALMOST_ALL]
    if not leaks or not leaks[0].column:
        return Assumption("context", "held", "No feature gives the reward away."), []
    doubt = (
        f"the feature {quoted(leaks[0].column.name)} all but gives away the reward, whichever arm "
        "was shown, so it looks written after the choice; leave it out of --context"
    )
    return failed("context", doubt, learners_only=True), leaks


class Foretelling:
    """How much of the reward a column accounts for, without knowing the arm."""

    def __init__(self, rows: Rows) -> None:
        rewards = rows.rewards
        is_zero = rewards == 0
        # Of an amount that is mostly zero, the secret is whether there is one.
        target = 1.0 * is_zero if is_zero.mean() > 0.5 else rewards
        self._target = target - target.mean()
        self._total = float(self._target @ self._target)
        varies = np.count_nonzero(target != np.median(target)) >= _LEAST_ROWS
        # Where arms hardly mix, a column that stands for the arm would foretell its reward.
        shown = np.bincount(rows.shown, minlength=len(rows.arms))
        by_arm = np.sum(rows.by_arm(self._target) ** 2 / np.maximum(shown, 1))
        self._can_tell = varies and by_arm < self._total / 2

    def share(self, slicing: Slicing) -> float:
        if not self._can_tell:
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
