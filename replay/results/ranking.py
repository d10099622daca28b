"""The order in which the terminal and the report list results."""

from collections.abc import Mapping, Sequence
from typing import Any

from replay.wording import direction

_MOST_POINTS = 30


def ranking(
    results: Sequence[Mapping[str, Any]], featured: str | None, metric: str
) -> dict[int, int]:
    """For each rank from 1, the place of its result. Results with no estimate come last.

    Of a sweep's points, only the best and the `featured` one are listed.

    >>> ranking([{"policy": "a", "ctr": None}, {"policy": "b", "ctr": -2.0}], None, "mean reward")
    {1: 1, 2: 0}
    """
    estimates = [result["ctr"] and direction(metric) * result["ctr"] for result in results]
    order = sorted(
        range(len(results)), key=lambda at: (estimates[at] is None, -(estimates[at] or 0))
    )
    return {
        rank: place
        for rank, place in enumerate(order, 1)
        if rank <= _MOST_POINTS
        or results[place]["policy"] == featured
        or not results[place].get("settings")
    }
