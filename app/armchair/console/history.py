"""A live policy's traffic and CTR over time, as charts."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from armchair.service.shapes import Period
from replay.report.charts import Axis, Chart, Series, Tick, line_chart

_MOST_POINTS = 30  # With more, a quiet policy's CTR is all noise.
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60))


class History(NamedTuple):
    metric: str
    period: str  # "minute", "6 hours"
    traffic: Chart
    rewards: Chart | None  # None until something has been learned


def history(periods: Sequence[Period]) -> History | None:
    if not periods:
        return None
    first, step = periods[0].start, timedelta(seconds=periods[0].seconds)
    spanned = (periods[-1].start - first) // step + 1
    step *= next((times for times in (1, 2, 4) if spanned <= times * _MOST_POINTS), 8)
    count = (periods[-1].start - first) // step + 1
    # Periods with no traffic are not stored. They had no decisions, and so have no CTR.
    merged: list[list[Period]] = [[] for _ in range(count)]
    for period in periods:
        merged[(period.start - first) // step].append(period)
    decisions = [sum(period.decisions for period in group) for group in merged]
    means = [_mean_reward(group) for group in merged]
    known = [mean for mean in means if mean is not None]
    metric = "CTR" if all(0 <= mean <= 1 for mean in known) else "mean reward"

    x = Axis(-0.5, count - 0.5)
    long = step * count > timedelta(days=3)
    style = "%d %b" if long else "%H:%M" if step * count <= timedelta(days=1) else "%a %H:%M"
    places = sorted({0, (count - 1) // 2, count - 1})
    x = x._replace(ticks=[Tick(x.at(at), (first + at * step).strftime(style)) for at in places])

    def chart(name: str, values: Sequence[float | None], y: Axis) -> Chart:
        return line_chart(x, y, [Series(name, "line-1", list(enumerate(values)))])

    return History(
        metric,
        _length(int(step.total_seconds())),
        chart("Decisions", decisions, Axis.around([0, 3, *decisions], steps=3)),
        chart(metric, means, Axis.around([0, *known], metric, 3)) if known else None,
    )


def _mean_reward(periods: Sequence[Period]) -> float | None:
    outcomes = sum(period.outcomes for period in periods)
    return sum((each.ctr or 0) * each.outcomes for each in periods) / outcomes if outcomes else None


def _length(seconds: int) -> str:
    unit, size = next(each for each in _UNITS if seconds % each[1] == 0)
    return unit if seconds == size else f"{seconds // size} {unit}s"
