"""What each place of a ranking had on offer, and the chances that follow from it."""

from dataclasses import replace

import numpy as np

from bandits.arrays import Indices, Offsets
from bandits.jit import bare_kernel
from replay.events import Events, Places

_ROUNDING = 0.011  # by which a stated chance may miss 1 ÷ the size of the pool


def pools_by_place(events: Events, places: Places, may_shrink: bool) -> Indices:
    """A row with the same arms on offer as its slate's top row gets the same number for them.

    So does one whose pool `may_shrink` and lacks just the arms above: no other policy lacked those.
    """
    tops = places.starts[places.slates]
    if np.array_equal(places.pools, places.pools[tops]):
        return places.pools
    marks = np.random.default_rng(0).integers(2**63, size=len(events.item_ids))
    pools = np.diff(np.append(0, marks[events.pool_items].cumsum())[events.pool_starts])
    shown = marks[places.shown].cumsum() - marks[places.shown]
    lacking = pools[places.pools[tops]] - pools[places.pools]
    same = (lacking == 0) | (may_shrink & (lacking == shown - shown[tops]))
    return np.where(same, places.pools[tops], places.pools)


def completed(events: Events, places: Places, are_stated: bool) -> Places:
    """With the chances that the log implies. One that states none is taken as uniform."""
    slates, sizes = places.slates, np.diff(events.pool_starts)[places.pools]
    depths = np.arange(len(places)) - places.starts[slates]
    is_shared = places.share_a_pool
    left = sizes - depths
    if not is_shared.all():
        marks = np.full(len(events.item_ids), -1)
        offers = events.pool_starts, events.pool_items
        _count_left(*offers, places.starts, places.pools, places.shown, marks, left)
    marginals = places.marginals
    if not are_stated:
        is_simple = is_shared | (places.summed(left < sizes) == 0)
        marginals = np.where(is_simple[slates], 1 / sizes, np.nan)
    # A table that states a uniform chance at every place is taken as one that states none.
    is_even = places.summed(~(np.abs(marginals * sizes - 1) <= _ROUNDING)) == 0
    implied = places.running(1 / left)
    implied[(are_stated & ~is_even)[slates]] = np.nan
    implied = np.where((depths == 0) & ~np.isnan(marginals), marginals, implied)
    prefixes = np.where(np.isnan(places.prefixes), implied, places.prefixes)
    prefixes[depths != places.positions] = np.nan  # A place above is missing.
    marginals = np.where((places.positions == 0) & np.isnan(marginals), prefixes, marginals)
    return replace(places, marginals=marginals, prefixes=prefixes)


@bare_kernel
def _count_left(
    pool_starts: Offsets,
    pool_items: Indices,
    starts: Offsets,
    pools: Indices,
    shown: Indices,
    marks: Offsets,
    left: Offsets,
) -> None:
    """For each row, the arms of its pool that no row above has shown."""
    for slate in range(len(starts) - 1):
        for row in range(starts[slate], starts[slate + 1]):
            left[row] = 0
            for entry in range(pool_starts[pools[row]], pool_starts[pools[row] + 1]):
                left[row] += marks[pool_items[entry]] != slate
            marks[shown[row]] = slate
