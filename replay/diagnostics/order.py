"""Whether the rows are in the order in which they happened, as a learner needs them."""

from typing import Literal

import numpy as np

from replay.diagnostics.assumptions import Assumption
from replay.diagnostics.rows import Rows

SortedBy = Literal["arm", "reward"]


def sorted_by(rows: Rows) -> SortedBy | None:
    """In a sorted log, arms or rewards hardly change from row to row."""
    return "arm" if _is_sorted_by_arm(rows) else "reward" if _is_sorted_by_reward(rows) else None


def check_order(column: SortedBy | None) -> Assumption:
    if column is None:
        return Assumption("order", "held", "The rows are sorted by neither arm nor reward.")
    text = (
        f"The rows look sorted by {column}, which misleads any policy that learns. "
        "Put them in time order."
    )
    doubt = f"its rows are sorted by {column}, which misleads a learner; put them in time order"
    return Assumption("order", "failed", text, doubt, learners_only=True, warning=text)


def _is_sorted_by_arm(rows: Rows) -> bool:
    shares = np.bincount(rows.shown) / len(rows)
    # A logger that favours an arm shows it in long runs, and says so in its propensities.
    unlikely = len(rows) if rows.propensities is None else np.count_nonzero(rows.odds >= 2)
    expected = min(len(rows) * (1 - np.sum(shares**2)), unlikely / 2)
    changes = np.count_nonzero(np.diff(rows.shown))
    each_once = changes == np.count_nonzero(shares) - 1 and expected > 2 * changes + 8
    return bool(each_once or (expected >= 15 and changes < 0.1 * expected))


def _is_sorted_by_reward(rows: Rows) -> bool:
    rewards, steps = rows.rewards, np.diff(rows.rewards)
    if not steps.any():
        return False
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    zeros = np.mean(rewards == 0)
    # In a shuffled log, a reward is below the one before it with at least this chance.
    chance = max(zeros * (1 - zeros), np.var(rewards / np.ptp(rewards)))
    expected = max(len(rows) * chance, rises, falls)
    return bool(expected >= 10 and min(rises, falls) < 0.1 * expected)
