"""A live policy's traffic and CTR over time, as charts."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from armchair.service.shapes import Period
from replay.report.charts import Axis, Chart, Series, Tick, line_chart

_MOST_POINTS = 30  # With more, a quiet policy's CTR is all noise.
_MARK_GAP = 14  # between the labels of changes, as a percentage of the chart's width
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60))


class History(NamedTuple):
    metric: str
    period: str  # "minute", "6 hours"
    traffic: Chart
    rewards: Chart | None  # None until an outcome is known
    marks: list[Tick]  # where changes were made


def metric_of(means: Sequence[float | None], ranks: bool = False) -> str:
    """A ranking's reward is a sum over its places, and so is no rate."""
    return "CTR" if not ranks and all(0 <= (mean or 0) <= 1 for mean in means) else "mean reward"


def history(
    periods: Sequence[Period], changes: Sequence[datetime] = (), ranks: bool = False
) -> History | None:
    """`changes` are all of the policy's, oldest first. They are numbered from 1."""
    if not any(period.decisions for period in periods):  # A challenger has only lessons.
        return None
    first, step = periods[0].start, timedelta(seconds=periods[0].seconds)
    spanned = (periods[-1].start - first) // step + 1
    step *= next((times for times in (1, 2, 3, 6) if spanned <= times * _MOST_POINTS), 12)
    count = (periods[-1].start - first) // step + 1
    # Periods with no traffic are not stored. They had no decisions, and so have no CTR.
    merged: list[list[Period]] = [[] for _ in range(count)]
    for period in periods:
        merged[(period.start - first) // step].append(period)
    decisions = [sum(period.decisions for period in group) for group in merged]
    means = [_mean_reward(group) for group in merged]
    known = [mean for mean in means if mean is not None]
    metric = metric_of(known, ranks)

    x = Axis(-0.5, count - 0.5)
    long = step * count > timedelta(days=3)
    style = "%d %b" if long else "%H:%M" if step * count <= timedelta(days=1) else "%a %H:%M"
    places = sorted({0, (count - 1) // 2, count - 1})
    # A period's point is at its middle, and its label at its start.
    ticks = [Tick(x.at(at - 0.5), (first + at * step).strftime(style)) for at in places]
    x = x._replace(ticks=ticks)

    def chart(name: str, values: Sequence[float | None], y: Axis) -> Chart:
        return line_chart(x, y, [Series(name, "line-1", list(enumerate(values)))])

    return History(
        metric,
        _length(int(step.total_seconds())),
        chart("Decisions", decisions, Axis.around([0, 3, *decisions], steps=3)),
        chart(metric, means, Axis.around([0, *known], metric, 3)) if known else None,
        _marks([x.at((time - first) / step - 0.5) for time in changes]),
    )


def _marks(places: Sequence[float]) -> list[Tick]:
    """Changes that are close share a label. The first, the policy's start, needs no mark.

    >>> [mark.label for mark in _marks([5, 10, 12, 60, 101])]
    ['2–3', '', '4']
    """
    groups: list[list[tuple[int, float]]] = []
    for number, place in enumerate(places[1:], 2):
        if 0 <= place <= 100:
            if not groups or place - groups[-1][0][1] > _MARK_GAP:
                groups.append([])
            groups[-1].append((number, place))
    marks = []
    for (first, place), *rest in groups:
        marks.append(Tick(place, f"{first}–{rest[-1][0]}" if rest else str(first)))
        marks += [Tick(other, "") for _, other in rest]
    return marks


def _mean_reward(periods: Sequence[Period]) -> float | None:
    outcomes = sum(period.outcomes for period in periods)
    return sum((each.ctr or 0) * each.outcomes for each in periods) / outcomes if outcomes else None


def _length(seconds: int) -> str:
    unit, size = next(each for each in _UNITS if seconds % each[1] == 0)
    return unit if seconds == size else f"{seconds // size} {unit}s"
