"""From scores to a ranking and its exact chances. No model comes into it, so all kinds share it.

The chooser draws the top arm, as it would a single one. The others follow by their scores, ties at
random. A share `explore` of rankings is uniformly random instead.

Where the places have pools of their own, the chooser fills each in turn from what is left.
"""

import math
from typing import NamedTuple

import numpy as np

from bandits.arrays import Flags, Indices, Keys, Offsets, Vector
from bandits.draws import mix, uniform
from bandits.jit import bare_kernel, brief_kernel, inline
from bandits.policies.choice import Chooser, beats

_EXPLORING, _LOTTERY = range(2)  # as for a single choice, which a ranking of one so equals


class Slates(NamedTuple):
    """Rankings, with a *row* for each arm shown. Keys and pools mean what they do in `Batch`."""

    item_keys: Keys
    pool_starts: Offsets
    pool_items: Indices
    starts: Offsets  # slate s has the rows `starts[s]:starts[s + 1]`
    positions: Indices  # by row, as are the next two. They rise from 0, and some may be missing.
    pools: Indices
    shown: Indices


class Ranked(NamedTuple):
    """What a policy did at each row."""

    chances: Vector  # of the row's arm at its place
    prefix_chances: Vector  # of all the slate's rows down to this one
    drawn: Indices  # the item that its one draw put there; -1 if none was left

    @classmethod
    def create(cls, rows: int) -> "Ranked":
        return cls(np.zeros(rows), np.zeros(rows), np.zeros(rows, np.int32))


class Desk(NamedTuple):
    """The scores, and working space."""

    scores: Vector  # by item, as are the next four
    top_chances: Vector
    firsts: Indices  # the first place of the arms that tie with it
    ties: Indices
    taken: Flags  # all false between slates
    left: Indices  # the items that a place may still take, with their scores and chances
    left_scores: Vector
    left_chances: Vector

    @classmethod
    def create(cls, items: int) -> "Desk":
        (a, b, c, d), (e, f, g) = np.zeros((4, items)), np.zeros((3, items), np.int32)
        return cls(a, b, e, f, np.zeros(items, np.bool_), g, c, d)


class Throw(NamedTuple):
    """What one slate's draw depends on, besides the scores."""

    key: int
    explore: float
    lessons: int


@brief_kernel
def serve(
    chooser: Chooser,
    slates: Slates,
    desk: Desk,
    out: Ranked,
    seed: int,
    number: int,
    explore: float,
    lessons: int,
    show: bool,
) -> None:
    """Give the chances of the first slate. With `show`, it is drawn first."""
    assess(chooser, slates, 0, desk, Throw(mix(seed, number), explore, lessons), show, out)


@bare_kernel
def assess(
    chooser: Chooser, slates: Slates, slate: int, desk: Desk, throw: Throw, show: bool, out: Ranked
) -> None:
    """Fill in a slate's rows of `out`. With `show`, the arms shown become those that it draws."""
    start, stop = slates.starts[slate], slates.starts[slate + 1]
    exploring, is_shared = uniform(mix(throw.key, _EXPLORING)) < throw.explore, True
    for row in range(start, stop):
        is_shared &= slates.pools[row] == slates.pools[start]
        out.chances[row] = out.prefix_chances[row] = 0.0
    if is_shared:
        _from_one_pool(chooser, slates, start, stop, desk, throw, exploring, show, out)
        return
    # The first walk draws. Then, greedily and evenly, one gives the chances and one the prefixes'.
    for walk in range(5):
        evenly = exploring if walk == 0 else walk > 2
        share = 1.0 if walk == 0 else throw.explore if evenly else 1.0 - throw.explore
        follows_log, prefix = walk in (2, 4), share
        for row in range(start, stop if share > 0.0 else start):
            count = _weigh_left(chooser, slates, slates.pools[row], desk, throw, evenly)
            chance, lottery = 0.0, mix(mix(throw.key, _LOTTERY), row - start)
            for place in range(count):
                if desk.left[place] == slates.shown[row]:
                    chance = desk.left_chances[place]
            item = slates.shown[row] if follows_log else _draw(slates, desk, count, lottery)
            if walk == 0:
                out.drawn[row] = item
                if show:
                    slates.shown[row] = item
            elif follows_log:
                prefix *= chance
                out.prefix_chances[row] += prefix
            else:  # Given the arms drawn above: exact if no pools overlap, and else unbiased.
                out.chances[row] += share * chance
            if item >= 0:
                desk.taken[item] = True
        for row in range(start, stop):
            _put_back(slates, slates.pools[row], desk)


@inline
def _from_one_pool(
    chooser: Chooser,
    slates: Slates,
    start: int,
    stop: int,
    desk: Desk,
    throw: Throw,
    exploring: bool,
    show: bool,
    out: Ranked,
) -> None:
    pool, lottery = slates.pools[start], mix(throw.key, _LOTTERY)
    size, depth = _weigh_left(chooser, slates, pool, desk, throw, False), slates.positions[stop - 1]
    for place in range(size):
        desk.top_chances[desk.left[place]] = desk.left_chances[place]
        if exploring:
            desk.left_chances[place] = 1.0
    _find_ties(desk, size, depth)
    row = start
    for position in range(depth + 1):
        if position == 0:
            item = _draw(slates, desk, size, lottery)
        else:
            item = _next(slates, desk, size, lottery, exploring)
        desk.taken[item] = True
        if position == slates.positions[row]:
            out.drawn[row] = item
            if show:
                slates.shown[row] = item
            row += 1
    _put_back(slates, pool, desk)

    top, greedy, even = slates.shown[start], 1.0, 1.0
    for row in range(start, stop):
        item, position = slates.shown[row], slates.positions[row]
        chance = _at_place(desk, size, item, position)
        greedy *= chance if row == start else _below_top(desk, top, item, position)
        even /= size - (row - start)
        out.chances[row] = throw.explore / size + (1.0 - throw.explore) * chance
        out.prefix_chances[row] = throw.explore * even + (1.0 - throw.explore) * greedy


@bare_kernel
def _weigh_left(
    chooser: Chooser, slates: Slates, pool: int, desk: Desk, throw: Throw, evenly: bool
) -> int:
    """List the pool's items that are not taken, with their chances. Returns how many there are."""
    count, best = 0, -math.inf
    for entry in range(slates.pool_starts[pool], slates.pool_starts[pool + 1]):
        item = slates.pool_items[entry]
        if not desk.taken[item]:
            score = 0.0 if evenly else desk.scores[item]
            desk.left[count], desk.left_scores[count], best = item, score, max(best, score)
            count += 1
    for place in range(count):
        if not beats(best, desk.left_scores[place]):
            desk.left_scores[place] = best
    chooser.weigh(desk.left_scores[:count], best, throw.lessons, desk.left_chances)
    return count


@inline
def _put_back(slates: Slates, pool: int, desk: Desk) -> None:
    for entry in range(slates.pool_starts[pool], slates.pool_starts[pool + 1]):
        desk.taken[slates.pool_items[entry]] = False


@inline
def _find_ties(desk: Desk, size: int, depth: int) -> None:
    """Peel off the best arms and their ties, down to a position. The rest tie past the end."""
    for place in range(size):
        desk.firsts[desk.left[place]], desk.ties[desk.left[place]] = size, size
    first = 0
    while first <= depth:
        best, ties = -math.inf, 0
        for place in range(size):
            best = max(best, desk.left_scores[place])
        for place in range(size):
            ties += not beats(best, desk.left_scores[place])
        for place in range(size):
            if not beats(best, desk.left_scores[place]):
                desk.firsts[desk.left[place]], desk.ties[desk.left[place]] = first, ties
                desk.left_scores[place] = -1e300
        first += ties


@inline
def _draw(slates: Slates, desk: Desk, count: int, lottery: int) -> int:
    """One of the items left, by its chance. As for a single choice, each has a ticket."""
    chosen, highest = -1, -math.inf
    for place in range(count):
        if desk.left_chances[place] > 0.0:
            ticket = uniform(mix(lottery, slates.item_keys[desk.left[place]]))
            bid = math.log(ticket) / desk.left_chances[place]
            if bid >= highest:
                chosen, highest = desk.left[place], bid
    return chosen


@inline
def _next(slates: Slates, desk: Desk, size: int, lottery: int, exploring: bool) -> int:
    """The best arm that is not taken; among ties, or when exploring, the best ticket."""
    chosen, first, highest = -1, size + 1, -1.0
    for place in range(size):
        item = desk.left[place]
        its_first = 0 if exploring else desk.firsts[item]
        if its_first <= first and not desk.taken[item]:
            ticket = uniform(mix(lottery, slates.item_keys[item]))
            if its_first < first or ticket > highest:
                chosen, first, highest = item, its_first, ticket
    return chosen


@inline
def _at_place(desk: Desk, size: int, item: int, position: int) -> float:
    """An arm that jumps to the top pushes those that it passes one place down."""
    first, ties = desk.firsts[item], desk.ties[item]
    if position == 0 or not first <= position <= first + ties:
        return float(desk.top_chances[item]) if position == 0 else 0.0
    chance = 0.0
    for place in range(size):
        top = desk.left[place]
        if top != item and desk.top_chances[top] > 0.0:
            start, end = _span(desk, top, item)
            if start <= position < end:
                chance += desk.top_chances[top] / (end - start)
    return chance


@inline
def _below_top(desk: Desk, top: int, item: int, position: int) -> float:
    """The item's chance at a position, given the top arm and that those between are in order."""
    start, end = _span(desk, top, item)
    return 1.0 / (end - position) if start <= position < end else 0.0


@inline
def _span(desk: Desk, top: int, item: int) -> tuple[int, int]:
    """The positions that the item and its ties fill, below this top arm."""
    first, others = desk.firsts[item], desk.firsts[top]
    return first + (others >= first), first + desk.ties[item] + (others > first)
