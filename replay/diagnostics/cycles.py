"""Cuts by the time of day and of the week, which slices of a long log blur."""

from collections.abc import Iterator, Sequence

import numpy as np

from bandits.arrays import Vector
from replay.diagnostics.columns import Column
from replay.diagnostics.rows import Rows
from replay.diagnostics.slicings import Slicing

_DAY, _PARTS = 86_400, 16
_DAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")  # from 1970


def by_cycles(rows: Rows, slicings: Sequence[Slicing]) -> Iterator[Slicing]:
    """By --time, or else by the first column of Unix times."""
    columns = [each.column for each in slicings if each.column and each.column.is_time]
    clocks: list[tuple[Column | None, Vector | None]] = [(None, rows.times)]
    for column, times in clocks + [(each, each.values) for each in columns]:
        if times is None or times[0] < 1e9:
            continue
        # Seconds, or a thousandth, a millionth or a billionth of one.
        days = times / 1000 ** (int(np.log10(times[0])) // 3 - 3) / _DAY
        if np.ptp(days) > 2:
            parts = (days % 1 * _PARTS).astype(np.int32).clip(0, _PARTS - 1)
            yield Slicing(parts, _PARTS, _hours, True, column)
        if np.ptp(days) > 14:
            weekdays = (days % 7).astype(np.int32).clip(0, 6)
            yield Slicing(weekdays, 7, lambda day, _: f"on {_DAYS[day]}s", False, column)
        return


def _hours(start: int, stop: int) -> str:
    first, last = (divmod(part * 24 * 60 // _PARTS, 60) for part in (start, stop))
    return "from {:02}:{:02} to {:02}:{:02} UTC each day".format(*first, *last)
