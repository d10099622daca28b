"""A live policy's traffic and CTR over time, as charts."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from app.service.shapes import Period
from replay.report.charts import Axis, Chart, Series, Tick, line_chart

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
    by_place = {round((period.start - first) / step): period for period in periods}
    count = max(by_place) + 1
    # Periods with no traffic are not stored. They had no decisions, and so have no CTR.
    filled = [by_place.get(place) for place in range(count)]
    decisions = [period.decisions if period else 0 for period in filled]
    means = [period.ctr if period else None for period in filled]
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
        _length(periods[0].seconds),
        chart("Decisions", decisions, Axis.around([0, 3, *decisions], steps=3)),
        chart(metric, means, Axis.around([0, *known], metric, 3)) if known else None,
    )


def _length(seconds: int) -> str:
    unit, size = next(each for each in _UNITS if seconds >= each[1])
    return unit if seconds == size else f"{seconds // size} {unit}s"
