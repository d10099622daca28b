"""Grids of settings, written as specs whose values are split by |."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

from bandits.errors import InputError
from bandits.spec import split
from replay.adapters.candidates import Candidate, from_spec
from replay.adapters.python import OWN_CLASS

MAX_POINTS = 2000
_EXAMPLE = "such as 'linucb:kappa=0.1|0.5|1,ridge=1|30|300'"


class Point(NamedTuple):
    candidate: Candidate
    settings: dict[str, str]  # its value for each key that is swept


def expand(grids: str | Iterable[str] | None) -> list[Point]:
    """Every point of some grids. The last key changes fastest.

    >>> [point.candidate.name for point in expand(["random", "ucb:kappa=0.1|1"])]
    ['random', 'ucb:kappa=0.1', 'ucb:kappa=1']
    """
    parsed = [_axes(grid) for grid in ([grids] if isinstance(grids, str) else grids or ())]
    size = sum(math.prod(map(len, axes.values())) for _, axes in parsed)
    if not size:
        raise InputError(f"The grid is empty. Give one, {_EXAMPLE}.")
    if size > MAX_POINTS:
        raise InputError(
            f"The grid has {size:,} points, and the limit is {MAX_POINTS:,}. Use fewer values."
        )
    points = []
    for head, axes in parsed:
        for values in itertools.product(*axes.values()):
            chosen = dict(zip(axes, values, strict=True))
            keys = ",".join(f"{key}={value}" for key, value in chosen.items())
            swept = {key: value for key, value in chosen.items() if len(axes[key]) > 1}
            points.append(Point(from_spec(f"{head}:{keys}" if keys else head), swept))
    return points


def _axes(grid: str) -> tuple[str, dict[str, list[str]]]:
    if not isinstance(grid, str) or not grid.strip():
        raise InputError(f"Expected a grid {_EXAMPLE}, found {grid!r}.")
    grid = grid.strip()
    prefix = OWN_CLASS if grid.startswith(OWN_CLASS) else ""
    rest = grid.removeprefix(prefix)
    axes = {}
    for key, text in split(rest)[1].items():
        axes[key] = list(dict.fromkeys(value.strip() for value in text.split("|")))
        if not all(axes[key]):
            raise InputError(f'"{grid}": {key} has an empty value. Write a grid {_EXAMPLE}.')
    return prefix + rest.partition(":")[0].strip(), axes
