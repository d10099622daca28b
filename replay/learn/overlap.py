"""Where a policy chooses arms that the log gave next to no chance, and how to say where."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from bandits.arrays import Flags, Matrix, Vector
from replay.diagnostics.segments import Split
from replay.events import UNIX_TIMES, Events
from replay.learn.draws import sampling_draws

TOLERATED = 0.02  # the share of a policy's choices that may lie in gaps
_PROBES = 8192
_MAX_CONDITIONS = 3


class Stranded:
    """How much of a policy's choice fell in gaps: in all, and at a few events of the sample."""

    def __init__(self) -> None:
        self.order, self.chances = np.empty(0, np.int64), np.empty(0)
        self._in_gaps = self._total = 0.0
        self._last_draw = 1.0

    def add(self, events: Events, first: int, chances: Vector) -> None:
        """`chances` has the policy's chance of choosing in a gap, for each of the next events."""
        weights = np.ones(len(events))
        for factor in (events.weights, events.counts):
            weights *= 1 if factor is None else factor
        self._in_gaps += float(chances @ weights)
        self._total += float(weights.sum())
        order = np.arange(first, first + len(chances))
        low = sampling_draws(order) < self._last_draw
        self.order = np.append(self.order, order[low])
        self.chances = np.append(self.chances, chances[low])
        if len(self.order) > _PROBES:
            draws = sampling_draws(self.order)
            self._last_draw = float(np.partition(draws, _PROBES)[_PROBES])
            kept = draws < self._last_draw
            self.order, self.chances = self.order[kept], self.chances[kept]

    @property
    def share(self) -> float:
        return self._in_gaps / self._total if self._total else 0.0


def segment(
    columns: Matrix, names: Sequence[str], chances: Vector, time: str | None
) -> tuple[list[str], Flags]:
    """A few conditions that pick out the events with high `chances`, and the events that meet them.

    With `time`, which is "time" or "order", that is the last column.
    """
    inside, conditions = np.ones(len(chances), np.bool_), []
    for _ in range(_MAX_CONDITIONS):
        values, target = columns[inside], chances[inside]
        cuts = [_best_cut(column, target) for column in values.T]
        # Of equal cuts, "device=phone" reads better than "not device=desktop".
        best = max(range(len(cuts)), key=lambda at: cuts[at][:2], default=None)
        if best is None or target.mean() > 0.9 * target.max() or cuts[best][0] < 0.1:
            break
        _, above, threshold = cuts[best]
        if time and best == len(cuts) - 1:
            conditions.append(_when(threshold, above, time))
        else:
            is_flag = bool(np.isin(columns[:, best], (0, 1)).all())
            conditions.append(Split(names[best][:60], threshold, is_flag).labels[not above])
        inside &= (columns[:, best] > threshold) == above
    return conditions, inside


def _best_cut(column: Vector, target: Vector) -> tuple[float, bool, float]:
    """The share of the variance that it explains, whether the high side is above, and where."""
    order = np.argsort(column, kind="stable")
    column, below = column[order], np.arange(1, len(column))
    sums = np.cumsum(target[order] - target.mean())[:-1]
    explained = sums**2 / (below * (len(column) - below)) * (np.diff(column) > 0)
    if not explained.any():
        return 0.0, False, 0.0
    at = int(explained.argmax())
    return round(float(explained[at] / target.var()), 6), bool(sums[at] < 0), float(column[at])


def _when(threshold: float, above: bool, time: str) -> str:
    moment = f"time {threshold:.10g}"
    if time == "order":
        moment = f"about event {float(f'{threshold + 1:.2g}'):,.0f}"
    elif UNIX_TIMES[0] < threshold < UNIX_TIMES[1]:
        moment = f"{datetime.fromtimestamp(threshold, UTC):%Y-%m-%d %H:%M} UTC"
    return f"{'after' if above else 'up to'} {moment}"
