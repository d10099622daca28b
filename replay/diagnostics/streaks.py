"""Whether neighbouring events show the same arm more often than their chances say.

A split that swings faster than any slice, as with the hour of the day, leaves every slice balanced.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from bandits.arrays import Offsets, Vector
from replay.diagnostics.balance import critical
from replay.diagnostics.rows import Rows
from replay.diagnostics.slicings import Slicing
from replay.diagnostics.users import agreement
from replay.logs.reading import quoted

_ALPHA = 0.0003
# Of the way from arms drawn afresh to arms that are always kept. A fit is never exact.
_MATERIALLY, _IF_FITTED = 0.02, 0.05
# A split that swings still shows some rows on. The rows of one visit are alike without biasing
# anything, as in the Open Bandit Dataset, so direct neighbours have to agree far more.
_FAR, _REPEATED = 5, 0.1
_MANY_TEXTS = 100  # Each then has too few events for a fit, or for a test of its own.


def find_streaks(rows: Rows, slicings: Sequence[Slicing], fitted: bool) -> str | None:
    """The evidence, if there is any."""
    if rows.weights is not None or rows.counts is not None:
        return None  # Such rows are not single draws.
    lines, size = list(_lines(rows, slicings, fitted)), _IF_FITTED if fitted else _MATERIALLY
    for (what, order), (gap, least) in itertools.product(lines, [(1, _REPEATED), (_FAR, size)]):
        first, second = order[:-gap], order[gap:]
        if rows.users is not None:
            apart = rows.users[first] != rows.users[second]
            first, second = first[apart], second[apart]
        kept = agreement(rows, first, second)
        if kept.errors > critical(_ALPHA / (2 * len(lines))) and kept.share > least:
            ratio = 1 + kept.share * (rows.own_odds[second].mean() - 1)
            return f"{what} show the same arm {ratio:.2f} times as often as they should"
    return None


def _lines(rows: Rows, slicings: Sequence[Slicing], fitted: bool) -> Iterator[tuple[str, Offsets]]:
    for each in slicings:
        if (column := each.column) is None:
            order = np.arange(len(rows)) if rows.times is None else _in_order(rows.times)
            yield "events that are next to each other in time", order
        elif column.is_time or (fitted and len(column.texts or ()) > _MANY_TEXTS):
            yield f"events with about the same {quoted(column.name)}", _in_order(column.values)


def _in_order(values: Vector) -> Offsets:
    """Ties are shuffled, since an export may well list a day's rows arm by arm."""
    shuffled = np.random.default_rng(0).permutation(len(values))
    return shuffled[np.argsort(values[shuffled])]
