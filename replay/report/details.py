"""What lies behind the estimates: their course over time, the arms chosen, and segments."""

from collections import Counter
from typing import NamedTuple

from replay.report.charts import Axis, Chart, Point, Series, line_chart
from replay.report.standings import OWN, Json, Row, Standings

_MOST_DETAILED = 30
_MOST_LINES = 5
_MOST_ARMS = 5
_WARM_UP = 0.1  # of the log: a running mean swings widely before, and must not set the scale


class Choices(NamedTuple):
    row: Row | None  # None for the log's own policy
    arms: list[Json]
    rest: float  # the share of all other arms


class Segment(NamedTuple):
    label: str
    share: float
    ctr: float | None
    cells: dict[str, Json]  # by policy: ctr, ci95 and side


def so_far(standings: Standings) -> Chart | None:
    """The running estimate of the best few policies."""
    series = [
        Series(row.policy, f"line-{place}", _points(row.result, "cumulative"), str(row.rank))
        for place, row in enumerate(standings.best(_MOST_LINES), 1)
    ]
    if not series:
        return None
    series.append(Series(OWN, "line-own", _points(standings.log, "cumulative"), "log"))
    start = _WARM_UP * standings.log["events"]
    settled = [value for each in series for events, value in each.points if events >= start]
    return line_chart(_events(standings), Axis.around(settled, standings.metric, 5), series)


def periods(standings: Standings) -> list[tuple[Row, Chart]]:
    """A small chart for each policy, of each period by itself. All share one scale."""
    own = Series(OWN, "line-own", _points(standings.log, "ctr"))
    rows = standings.best(_MOST_DETAILED)
    series = [Series(row.policy, "line-1", _points(row.result, "ctr")) for row in rows]
    values = [value for each in (own, *series) for _, value in each.points]
    x, y = _events(standings, 3), Axis.around(values, standings.metric, 3)
    return [(row, line_chart(x, y, [each, own])) for row, each in zip(rows, series, strict=True)]


def choices(standings: Standings) -> list[Choices]:
    """The log's own first."""
    found = []
    for row in (None, *standings.best(_MOST_DETAILED)):
        if arms := (row.result if row else standings.log)["choices"][:_MOST_ARMS]:
            rest = 1 - sum(arm["share"] for arm in arms)
            found.append(Choices(row, arms, rest if rest > 1e-9 else 0.0))
    return found


def segments(standings: Standings) -> list[Segment]:
    """Where every device has a row, "not device=phone" adds nothing, and is left out."""
    found = standings.result.get("segments") or []
    covered: Counter[str] = Counter()
    for segment in filter(_is_category, found):
        covered[_column(segment)] += segment["events"]
    return [
        Segment(
            segment["label"],
            segment["events"] / standings.log["events"],
            segment["ctr"],
            {
                cell["policy"]: {**cell, "side": _side(cell["ci95"], segment["ctr"])}
                for cell in segment["results"]
            },
        )
        for segment in found
        if _is_category(segment) or covered[_column(segment)] != standings.log["events"]
    ]


def _is_category(segment: Json) -> bool:
    return bool(segment["label"] == segment["feature"])


def _column(segment: Json) -> str:
    return str(segment["feature"].partition("=")[0])


def _side(bounds: list[float] | None, own: float | None) -> str | None:
    if not bounds or None in bounds or own is None:
        return None
    return "above" if bounds[0] > own else "below" if bounds[1] < own else None


def _points(owner: Json, key: str) -> list[Point]:
    return [(point["events"], point[key]) for point in owner["curve"]]


def _events(standings: Standings, steps: int = 5) -> Axis:
    events = standings.log["events"]
    return Axis.around([0, events], steps=min(steps, events), exact=True)
