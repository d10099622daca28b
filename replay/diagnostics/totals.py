"""Whether each row sums up many events, such as a day's, and was read as one."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from bandits.arrays import Indices, Offsets, Vector
from replay.diagnostics.assumptions import Assumption, failed
from replay.diagnostics.columns import Column
from replay.diagnostics.rows import Rows
from replay.logs.reading import quoted

_TRIALS = {"impressions", "impression", "imps", "impr", "trials", "sends", "exposures"}
_MAYBE_TRIALS = {"views", "pageviews", "visitors", "visits", "users", "sessions", "requests", "n"}
_MAYBE_TRIALS |= {"shown", "shows", "displays", "served", "sent", "delivered", "recipients"}
_MAYBE_TRIALS |= {"count", "total", "events", "samples", "size", "exposed", "attempts", "pulls"}
_MAYBE_TRIALS |= {"cnt", "freq", "frequency", "rows", "traffic", "audience", "plays", "loads"}
_NO_TRIALS = {"id", "year", "time", "price", "cost", "spend", "revenue", "cents", "seconds", "ms"}
_NO_TRIALS |= {"duration", "length", "non", "not", "misses", "failures"}
_COUNTED = {"clicks", "conversions", "successes", "orders", "purchases", "signups", "opens"}
# No one sign is proof: ratings are whole numbers too, and an article's views may be its context.
_ENOUGH_SIGNS = 3
_MOST_ROWS = 20_000  # of a table whose shape is looked into without a name that hints at totals
_MOST_SEGMENTS = 12  # rows of one arm and period
_MANY = 50  # events in a row
_NEARLY_ALL = 0.9  # since exports lose and repeat rows


def check_totals(rows: Rows, columns: Sequence[Column], reward: Column) -> Assumption | None:
    """A failure, if the table's shape, its names and its figures speak for totals."""
    if rows.counts is not None:
        return None
    table, counts = _Table(rows, columns, reward), list(filter(_could_count, columns))
    if column := next(filter(table.is_tally, counts), None):
        return failed(
            "sampling",
            f"each row looks like as many like events as {quoted(column.name)} says; multiply the "
            f"reward by that, and pass --trials {column.as_argument}",
        )
    found = [(table.signs(each), each) for each in counts]
    signs, column = max(found, key=lambda each: each[0], default=(0, None))
    if column is not None and signs >= _ENOUGH_SIGNS:
        doubt = f"each row looks like a total over as many events as {quoted(column.name)} says"
        repair = f"pass --trials {column.as_argument}"
        if rows.weights is not None:
            repair += " in place of --weight"
        if not table.counts_within(np.nan_to_num(column.values)):
            repair += ", with a count of clicks or purchases as the reward"
        return failed("sampling", f"{doubt}; {repair}")
    if table.sums_up_periods:
        return failed(
            "sampling",
            "it has one row for each arm and period, so each looks like a total; pass --trials "
            "with a column of plain numbers that says how many events each row holds",
        )
    return None


def _could_count(column: Column) -> bool:
    is_plain = column.texts is None and column.rows is None and not column.is_time
    return is_plain and _NO_TRIALS.isdisjoint(column.words) and column.words[:1] != ["no"]


def _are_counts(values: Vector) -> bool:
    return bool(values.min() >= 0 and values.max() > 1 and not np.any(values % 1))


def _name_signs(column: Column) -> int:
    words = set(column.words)
    return 2 if words & _TRIALS else 1 if words & _MAYBE_TRIALS else 0


def _cells(keys: Iterable[Vector | Offsets | Indices], count: int) -> Offsets:
    """A number for each row, shared by the rows that agree in every key."""
    cells = np.zeros(count, np.int64)
    for values in keys:
        codes = np.unique(values, return_inverse=True)[1]
        cells = np.unique(cells * count + codes, return_inverse=True)[1]
    return cells


class _Table:
    def __init__(self, rows: Rows, columns: Sequence[Column], reward: Column) -> None:
        self._rows, self._columns = rows, [each for each in columns if each.rows is None]
        rewards = rows.rewards
        self._is_binary = not np.any((rewards != 0) & (rewards != 1))
        self._has_sums = not self._is_binary and _are_counts(rewards)
        self._is_named = self._has_sums and not _COUNTED.isdisjoint(reward.words)
        # Most single events earn nothing, or one of a few amounts.
        self._is_dense = not self._is_binary and np.count_nonzero(rewards) > len(rows) / 2
        is_short = len(rows) <= _MOST_ROWS and not self._is_binary
        self._may_be_ratings = self._has_sums and rewards.max() <= 10
        self._may_be_sums = self._has_sums or self._is_dense or is_short

    @property
    def sums_up_periods(self) -> bool:
        return self._may_be_sums and len(self._rows) > 4 and self._is_grid

    def signs(self, column: Column) -> float:
        """How much speaks for this column. The fraction only breaks ties."""
        name, rewards = _name_signs(column), self._rows.rewards
        if not (name or self._may_be_sums):
            return 0
        values = np.nan_to_num(column.values)
        if not _are_counts(values):
            return 0
        if self._is_binary:  # Clicks may be too rare to come in twos.
            return name + 2 * (self._is_grid or self._has_a_row_an_arm)
        within = self._has_sums and np.mean(rewards <= values) > _NEARLY_ALL
        is_large = self._is_dense and np.median(values) >= _MANY and not self._may_be_ratings
        if self._are_rates_of(values):
            return _ENOUGH_SIGNS + name + 1
        if not (within or name or is_large):
            return 0
        rise = self._rise(values)
        fits = rise > 0.3 or (within and is_large and self._is_binomial(values))
        is_uneven = name == 2 and rewards.max() > 1 and self._differs_by_arm(values)
        signs = name + self._shape + (is_large and self._shape > 0) + (fits or is_uneven)
        return float(signs + (within and self._is_named) + within / 2 + rise / 10)

    def is_tally(self, column: Column) -> bool:
        """Whether like events were counted, as by GROUP BY arm, click."""
        rows, name = self._rows, _name_signs(column)
        rewarded = rows.rewards != 0
        if rows.weights is not None or rows.share < 1 or self._is_dense:
            return False
        if not (name or len(rows) <= _MOST_ROWS) or not 0.1 < rewarded.mean() < 1:
            return False
        values = np.nan_to_num(column.values)
        least = _MANY if not name else 10 if len(rows) < _MANY else 0
        if len(rows) < 4 or not _are_counts(values) or values.max() < least:
            return False
        if not name and values[~rewarded].mean() < 2 * values[rewarded].mean():
            return False
        keys = [each.values for each in self._columns if each is not column]
        cells = _cells([rows.shown, *keys, *self._clock], len(rows))
        is_once = _cells([cells, rows.rewards], len(rows)).max() + 1 == len(rows)
        return bool(is_once and np.mean(np.bincount(cells)[cells] > 1) > 0.2)

    def counts_within(self, values: Vector) -> bool:
        rewards = self._rows.rewards
        return not np.any(rewards % 1) and bool(np.mean(rewards <= values) > _NEARLY_ALL)

    def _are_rates_of(self, values: Vector) -> bool:
        """Whether each reward is a whole number ÷ the value, which round values would always be."""
        rewards = self._rows.rewards
        telling = (rewards > 0) & (rewards < 1) & (rewards * 1000 % 1 > 1e-6)
        if rewards.max() > 1 or len(np.unique(values[telling])) < 3:
            return False
        products = (rewards * values)[telling]
        return bool(np.abs(products - products.round()).max() < 1e-3)

    def _is_binomial(self, values: Vector) -> bool:
        """Whether the counts are as near to a steady share of the values as chance leaves them."""
        rows = self._rows
        due = values * (rows.by_arm(rows.rewards) / rows.by_arm(values).clip(1))[rows.shown]
        return bool(due.mean() > 10 and np.mean((rows.rewards - due) ** 2 / due.clip(1)) < 5)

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

    @property
    def _clock(self) -> list[Vector]:
        return [] if self._rows.times is None else [self._rows.times]

    @property
    def _has_a_row_an_arm(self) -> bool:
        return 1 < len(np.unique(self._rows.shown)) == len(self._rows)

    @cached_property
    def _shape(self) -> int:
        """How much it speaks for totals that the arms' rows are more even than chance has them."""
        rows = self._rows
        if self._is_grid:
            return 3
        if self._has_a_row_an_arm:
            return 2
        if len(rows) > _MOST_ROWS:
            return 0
        if any(map(self._is_even_by, [*self._clock, *(each.values for each in self._columns)])):
            return 2
        if self._may_be_ratings and len(rows) > 10 * _MANY:
            return 0  # A test may deal out its arms in turn.
        sizes = np.unique(rows.shown, return_counts=True)[1]
        arms = len(sizes)
        in_turn = np.array_equal(rows.shown[arms:], rows.shown[:-arms])
        in_blocks = np.count_nonzero(np.diff(rows.shown)) < arms
        return int(arms > 1 and np.ptp(sizes) == 0 and (in_turn or in_blocks or len(rows) < _MANY))

    def _is_even_by(self, key: Vector) -> bool:
        """Whether nearly every value has the same few rows of every arm."""
        arms = _cells([self._rows.shown], len(key))
        cells, width = _cells([key], len(key)), arms.max() + 1
        if width < 2 or not 4 < cells.max() + 1 <= len(key) / width:
            return False
        table = np.bincount(cells * width + arms, minlength=(cells.max() + 1) * width)
        table = table.reshape(-1, width)
        is_even = (np.ptp(table, axis=1) == 0) & (table[:, 0] <= _MOST_SEGMENTS)
        return bool(is_even.mean() > _NEARLY_ALL)

    @cached_property
    def _is_grid(self) -> bool:
        """Whether each arm has one row for each period and segment."""
        rows = self._rows
        times = [each.values for each in self._columns if each.is_time or each.name == "hour"]
        if not (times or self._clock) or rows.share < 1:
            return False
        periods = _cells([*times, *self._clock], len(rows))
        if periods.max() + 1 > 0.75 * len(rows):
            return False
        texts = [each.values for each in self._columns if each.texts is not None]
        # An arm's own label cuts nothing.
        keys = [each for each in texts if self._within_arms(np.nan_to_num(each, nan=-1)).any()]
        return self._is_once_in(periods) or self._is_once_in(_cells([periods, *keys], len(rows)))

    def _is_once_in(self, cells: Offsets) -> bool:
        """Whether arms share the cells, and hardly any has two rows in one."""
        is_once = _cells([cells, self._rows.shown], len(cells)).max() + 1 > 0.96 * len(cells)
        return bool(is_once and np.mean(np.bincount(cells)[cells] > 1) > 0.5)
