"""Lazy rejection: replay needs only to know whether the logged arm wins, not which arm does.

The shortcut is for choosers that give a beaten arm no chance, as `Greedy` does.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Indices, Offsets, Vector
from bandits.batch import Batch
from bandits.engine.screen import Screen
from bandits.jit import index_at, inline, method, view
from bandits.models.base import Model
from bandits.policies.choice import Rule, beats

_REMEMBERED_WINNERS = 64
_ROUND, _POOL = 0, 1


class Contest(NamedTuple):
    """Working space for one batch."""

    lazy: bool  # if not, every arm is scored
    scores: Vector  # by item
    # Items that lately beat the logged one. Empty contexts, all alike, have a list of their own.
    winners: Indices
    offered: Indices  # by item: the last pool that it was seen in
    scored: Offsets  # by item: the last round in which it was scored
    latest: Offsets  # the round and the pool

    @classmethod
    def create(cls, items: int, largest_pool: int, lazy: bool) -> "Contest":
        winners = np.full((2, min(largest_pool, _REMEMBERED_WINNERS)), -1, np.int32)
        offered, scored = np.full(items, -1, np.int32), np.zeros(items, np.int64)
        return cls(lazy, np.zeros(items), winners, offered, scored, np.array([0, -1]))


class _Exactly(NamedTuple):
    """Scores every item but those that a screen showed to be below `floor`."""

    ceilings: Vector
    floor: float  # of the logged item; −∞ if no screen has looked

    @method
    def score_range(
        self, rule: Any, model: Any, batch: Batch, event: int, item: int, draw: int, floor: float
    ) -> tuple[float, float]:
        score = self.ceilings[item]
        if not beats(self.floor, score):
            score = rule.score(model, batch, event, np.int32(item), draw)
        return score, score


@view
def pool_of(batch: Batch, event: int) -> Indices:
    pool = batch.pools[event]
    return batch.pool_items[batch.pool_starts[pool] : batch.pool_starts[pool + 1]]


@inline
def is_beaten(
    contest: Contest,
    rule: Rule,
    model: Model,
    screen: Screen | None,
    batch: Batch,
    event: int,
    draw: int,
) -> bool:
    """Whether a rival beats the logged arm. A contest that is not lazy never says so.

    If not, `contest.scores` has the pool's scores. Bounds may stand in, where they rank the same.
    """
    beaten, is_open, floor = False, True, -math.inf
    if screen is not None and contest.lazy and screen.glance(model, batch, event):
        beaten, is_open, floor = _round(contest, screen, rule, model, batch, event, draw)
    if is_open:
        model.focus(batch, event)
        exactly = _Exactly(contest.scores, floor)
        beaten, _, _ = _round(contest, exactly, rule, model, batch, event, draw)
    return beaten


@inline
def _round(
    contest: Contest, judge: Any, rule: Rule, model: Model, batch: Batch, event: int, draw: int
) -> tuple[bool, bool, float]:
    """Judge the logged arm, then rivals until one surely beats it, late winners first.

    Returns whether one did, whether the bounds leave that or a tie open, and the least that the
    logged arm scores.
    """
    contest.latest[_ROUND] += 1
    number, pool, starts = contest.latest[_ROUND], pool_of(batch, event), batch.contexts.starts
    if contest.latest[_POOL] != batch.pools[event]:
        contest.latest[_POOL] = batch.pools[event]
        for place in range(len(pool)):
            contest.offered[index_at(pool, place)] = batch.pools[event]
    winners = contest.winners[int(starts[event] == starts[event + 1])]
    floor = ceiling = -math.inf
    offer = batch.pools[event]
    is_open = False
    # One call to the judge serves all three sources of candidates, so that it is compiled once.
    for turn in range(-1, len(winners) + len(pool)):
        if turn < 0:
            item = batch.shown[event]
        else:
            item = winners[turn] if turn < len(winners) else pool[np.uint64(turn - len(winners))]
        at = np.uint64(item)  # Signed, each use would be checked for counting from the end.
        if item < 0 or contest.offered[at] != offer or contest.scored[at] == number:
            continue
        contest.scored[at] = number
        low, high = judge.score_range(rule, model, batch, event, at, draw, floor)
        contest.scores[at] = high
        if turn < 0:
            floor, ceiling, is_open = low, high, not high - low < math.inf
        elif contest.lazy and beats(low, ceiling):
            _promote(winners, item)
            return True, False, floor
        elif not beats(floor, high):
            is_open |= low != high or floor != ceiling
    return False, is_open, floor


@inline
def _promote(winners: Indices, item: int) -> None:
    moving = item
    for rank in range(len(winners)):
        winners[rank], moving = moving, winners[rank]
        if moving == item or moving < 0:
            break
