"""A sweep as heat maps, of the figure on which its point was chosen."""

from collections import defaultdict
from typing import NamedTuple

from replay.report.standings import Json, Standings

LEVELS = 7


class Cell(NamedTuple):
    value: float | None
    level: int | None  # from 0, the lowest, to LEVELS − 1
    chosen: bool
    error: str | None


class HeatMap(NamedTuple):
    title: str  # the kind, and the settings that all of its cells share
    row_key: str
    column_key: str | None  # None if only one key was swept
    columns: list[str]
    rows: dict[str, dict[str, Cell]]


class Heat(NamedTuple):
    maps: list[HeatMap]
    low: float
    high: float


def heat_maps(standings: Standings) -> Heat | None:
    """A map for each grid's two longest axes; further keys get a map for each of their values."""
    points = [point for point in standings.result["results"] if point.get("settings")]
    values = [point["first_ctr"] for point in points if point["first_ctr"] is not None]
    if not values:
        return None
    low, high = min(values), max(values)

    def cell(point: Json) -> Cell:
        value, level = point["first_ctr"], None
        if value is not None:
            level = min(int(LEVELS * (value - low) / ((high - low) or 1)), LEVELS - 1)
        return Cell(value, level, point["policy"] == standings.featured, point.get("error"))

    grids = defaultdict(list)
    for point in points:
        grids[_without(point, [*point["settings"]]), *point["settings"]].append(point)

    maps: dict[tuple[str, ...], HeatMap] = {}
    for (_, *keys), grid in grids.items():
        axes = {key: [*dict.fromkeys(point["settings"][key] for point in grid)] for key in keys}
        # The longest goes down the page, where there is room on a phone.
        down, *across = shown = sorted(keys, key=lambda key: -len(axes[key]))[:2]
        key, columns = (across[0], axes[across[0]]) if across else (None, [""])
        for point in grid:
            title, settings = _without(point, shown), point["settings"]
            heat = maps.setdefault((title, *keys), HeatMap(title, down, key, columns, {}))
            heat.rows.setdefault(settings[down], {})[settings.get(key, "")] = cell(point)
    return Heat(list(maps.values()), low, high)


def _without(point: Json, keys: list[str]) -> str:
    """The point's spec, less some of its swept keys."""
    spec: str = point["policy"]
    for key in keys:
        pair = f"{key}={point['settings'][key]}"
        spec = f"{spec},".replace(f":{pair},", ":", 1).replace(f",{pair},", ",", 1).rstrip(":,")
    return spec
