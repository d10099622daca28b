"""Where things go in a chart, as percentages of its box.

The templates draw with these directly. A chart then fills any width while its text keeps its
size, and needs neither script nor inline style.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

Point = tuple[float, float | None]

_LABEL_GAP = 7.0  # between the labels at the lines' ends
_MOST_DOTS = 16
_SUFFIXES = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))


class Tick(NamedTuple):
    at: float
    label: str


class Axis(NamedTuple):
    low: float
    high: float
    ticks: Sequence[Tick] = ()

    @classmethod
    def around(
        cls, values: Iterable[float | None], metric: str = "", steps: int = 4, exact: bool = False
    ) -> Self:
        """An axis with round ticks. It ends on ticks too, unless it is `exact`.

        >>> [tick.label for tick in Axis.around([0.031, 0.058], "CTR").ticks]
        ['3%', '4%', '5%', '6%']
        >>> [tick.label for tick in Axis.around([0, 2_100_000], exact=True).ticks]
        ['0', '1M', '2M']
        """
        known = [value for value in values if value is not None] or [0.0]
        low, high = min(known), max(known)
        if math.isclose(low, high, rel_tol=1e-9, abs_tol=1e-300):
            low, high = min(low, 0.0), max(high, 0.0) if abs(high) > 1e-300 else 1.0
        step = _round_step((high - low) / steps)
        first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
        axis = cls(low, high) if exact else cls(first * step, last * step)
        marks = [count * step for count in range(first, last + 1)]
        ticks = [Tick(axis.at(mark), _label(mark, step, metric)) for mark in marks]
        return axis._replace(ticks=[tick for tick in ticks if 0 <= tick.at <= 100])

    def at(self, value: float) -> float:
        """Outside 0 to 100 for a value off the axis."""
        return round(100 * (value - self.low) / (self.high - self.low), 2) + 0.0

    def within(self, value: float) -> float:
        return min(max(self.at(value), 0.0), 100.0)


class Series(NamedTuple):
    name: str
    style: str  # a class that sets both colour and dashes
    points: Sequence[Point]
    tag: str = ""  # written at the line's end


class Line(NamedTuple):
    series: Series
    path: str
    dots: list[tuple[float, float]]  # the points that stand alone, or all if they are few
    tag_at: float


class Chart(NamedTuple):
    x: Axis
    y: Axis
    lines: list[Line]


def line_chart(x: Axis, y: Axis, series: Sequence[Series]) -> Chart:
    drawn = [each for each in series if any(value is not None for _, value in each.points)]
    ends = [[value for _, value in each.points if value is not None][-1] for each in drawn]
    tags = _spread([100 - y.within(end) for end in ends])
    return Chart(x, y, [_line(x, y, each, at) for each, at in zip(drawn, tags, strict=True)])


def _line(x: Axis, y: Axis, series: Series, tag_at: float) -> Line:
    """A missing value breaks the line."""
    places = [
        None if value is None else (x.at(place), round(100 - y.at(value), 2))
        for place, value in series.points
    ]
    runs = [list(filter(None, run)) for known, run in itertools.groupby(places, bool) if known]
    path = "".join("M" + " ".join(f"{left:g} {top:g}" for left, top in run) for run in runs)
    few = sum(map(len, runs)) <= _MOST_DOTS
    dots = [dot for run in runs if few or len(run) == 1 for dot in run if 0 <= dot[1] <= 100]
    return Line(series, path, dots, tag_at)


def _spread(places: list[float]) -> list[float]:
    """Move labels apart, in their order, and keep them inside the chart."""
    order = sorted(range(len(places)), key=places.__getitem__)
    moved, floor = list(places), 0.0
    for rank, label in enumerate(order):
        ceiling = 100 - _LABEL_GAP * (len(order) - 1 - rank)
        moved[label] = round(min(max(places[label], floor), ceiling), 2)
        floor = moved[label] + _LABEL_GAP
    return moved


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * times for times in (1, 2, 5, 10) if power * times >= least * (1 - 1e-9))


def _label(value: float, step: float, metric: str) -> str:
    scale, suffix = (0.01, "%") if metric == "CTR" else (1.0, "")
    if not suffix and not value:
        return "0"
    if not suffix and not 1e-5 <= step < 1e15:
        return f"{value:.6g}"
    large = (each for each in _SUFFIXES if abs(value) >= each[0] and step >= each[0] / 10)
    scale, suffix = next(large, (scale, suffix))
    decimals = max(-math.floor(math.log10(step / scale) + 1e-9), 0)
    digits = f"{value / scale:,.{decimals}f}"
    return (digits.removesuffix(".0") if scale > 1 else digits) + suffix
