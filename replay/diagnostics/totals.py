"""Whether each row sums up many events, such as a day's, and was read as one."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bandits.arrays import Vector
from replay.diagnostics.assumptions import Assumption, failed
from replay.diagnostics.columns import Column
from replay.diagnostics.rows import Rows
from replay.logs.reading import quoted

_TRIALS = {"impressions", "impression", "imps", "impr", "trials", "sends", "exposures"}
_MAYBE_TRIALS = {"views", "pageviews", "visitors", "visits", "users", "sessions", "requests", "n"}
_MAYBE_TRIALS |= {"shown", "shows", "displays", "served", "sent", "delivered", "recipients"}
_MAYBE_TRIALS |= {"count", "total", "events", "samples", "size", "exposed", "attempts", "pulls"}
_NO_TRIALS = {"id", "year", "time", "price", "cost", "spend", "revenue", "cents", "seconds", "ms"}
_COUNTED = {"clicks", "conversions", "successes", "orders", "purchases", "signups", "opens"}
# No one sign is proof: ratings are whole numbers too, and an article's views may be its context.
_ENOUGH_SIGNS = 3


def check_totals(rows: Rows, columns: Sequence[Column], reward: Column) -> Assumption | None:
    """A failure, if some column looks like the number of events in each row."""
    if rows.counts is not None:
        return None
    table = _Table(rows, columns, reward)
    found = [(table.signs(each), each) for each in columns if _could_count(each)]
    signs, column = max(found, key=lambda each: each[0], default=(0, None))
    if column is None or signs < _ENOUGH_SIGNS:
        return None
    doubt = f"each row looks like a total over as many events as {quoted(column.name)} says"
    repair = f"pass --trials {column.as_argument}"
    if rows.weights is not None:
        repair += " in place of --weight"
    if not table.counts_within(column.values):
        repair += ", with a count of clicks or purchases as the reward"
    return failed("sampling", f"{doubt}; {repair}")


def _could_count(column: Column) -> bool:
    is_plain = column.texts is None and column.rows is None and not column.is_time
    return is_plain and _NO_TRIALS.isdisjoint(column.words)


def _are_counts(values: Vector) -> bool:
    return bool(values.min() >= 0 and values.max() > 1 and not np.any(values % 1))


class _Table:
    def __init__(self, rows: Rows, columns: Sequence[Column], reward: Column) -> None:
        self._rows, self._columns = rows, columns
        self._has_sums = _are_counts(rows.rewards)
        self._is_named = not _COUNTED.isdisjoint(reward.words)

    def signs(self, column: Column) -> float:
        """How much speaks for this column. The fraction only breaks ties."""
        words = set(column.words)
        name = 2 if words & _TRIALS else 1 if words & _MAYBE_TRIALS else 0
        if not (name or self._has_sums):
            return 0
        values = np.nan_to_num(column.values)
        if not _are_counts(values):
            return 0
        if self._has_sums and self.counts_within(values):
            rise = self._rise(values)
            return name + self._is_named + 2 * self._is_grid + (rise > 0.3) + rise / 10
        # Sums of amounts, rates, or clicks too rare to come in twos.
        is_uneven = name == 2 and self._rows.rewards.max() > 1 and self._differs_by_arm(values)
        return name + 2 * bool(name and (is_uneven or self._is_grid))

    def counts_within(self, values: Vector) -> bool:
        rewards = self._rows.rewards
        return not np.any((rewards % 1 != 0) | (rewards < 0) | (rewards > values))

    def _rise(self, values: Vector) -> float:
        """The correlation with the reward, within arms."""
        spread, rewards = self._within_arms(values), self._within_arms(self._rows.rewards)
        size = np.linalg.norm(spread) * np.linalg.norm(rewards)
        return float(spread @ rewards / size) if size else 0.0

    def _differs_by_arm(self, values: Vector) -> bool:
        spread = self._within_arms(values)
        means, fewest = values - spread, np.bincount(self._rows.shown)[self._rows.shown].min()
        return bool(np.ptp(means) > max(0.1 * means.min(), 4 * spread.std() / fewest**0.5))

    def _within_arms(self, values: Vector) -> Vector:
        shown = self._rows.shown
        return np.asarray(values - self._rows.by_arm(values)[shown] / np.bincount(shown)[shown])

    @cached_property
    def _is_grid(self) -> bool:
        """Whether each arm has one row in all, or one for each period and segment."""
        rows = self._rows
        if len(np.unique(rows.shown)) == len(rows):
            return len(rows) > 1
        times = [each.values for each in self._columns if each.is_time or each.name == "hour"]
        times += [] if rows.times is None else [rows.times]
        if not times or rows.share < 1:
            return False
        texts = [each.values for each in self._columns if each.texts is not None]
        cells = np.zeros(len(rows), np.int64)
        for values in (*times, *texts):
            codes = np.unique(values, return_inverse=True)[1]
            if self._within_arms(1.0 * codes).any():  # An arm's own label cuts nothing.
                cells = np.unique(cells * len(rows) + codes, return_inverse=True)[1]
        is_once = len(np.unique(cells * len(rows.arms) + rows.shown)) == len(rows)
        return is_once and bool(np.mean(np.bincount(cells)[cells] > 1) > 0.5)
