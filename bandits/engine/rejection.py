"""Lazy rejection: replay needs only to know whether the logged arm wins, not which arm does."""

import math
from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Indices, Offsets, Vector
from bandits.batch import Batch
from bandits.engine.choice import beats, pool_of
from bandits.engine.screen import NoScreen, Screen
from bandits.jit import index_at, inline, method
from bandits.models.base import Model
from bandits.policies.rules import Rule

_REMEMBERED_WINNERS = 64
_OUT_OF_THE_RUNNING = -1e300  # finite, since `beats` is relative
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
    """Scores every item but those that a screen showed to be below the logged one's `floor`."""

    ceilings: Vector
    floor: float

    @method
    def score_range(
        self, rule: Any, model: Any, batch: Batch, event: int, item: int, draw: int
    ) -> tuple[float, float]:
        score = self.ceilings[item]
        if not beats(self.floor, score):
            score = rule.score(model, batch, event, item, draw)
        return score, score


@inline
def is_beaten(
    contest: Contest,
    rule: Rule,
    model: Model,
    screen: Screen | NoScreen,
    batch: Batch,
    event: int,
    draw: int,
    report: tuple[int, int],
) -> bool:
    """Whether a rival beats the logged arm. `report` is a scout's, from `Reports.report_on`.

    If not, `contest.scores` has the pool's scores. One that is not the best may be a bound instead.
    """
    (winner, lessons), shown = report, batch.shown[event]
    holds = winner >= 0 and screen.last_lesson(model, winner) <= lessons
    if not (holds and screen.last_lesson(model, shown) <= lessons):
        rival, floor = _screened(contest, rule, model, screen, batch, event, draw)
    elif winner != shown:
        return True
    else:
        rival, floor = -1, 0.0
        for item in pool_of(batch, event):
            stays_beaten = item != shown and screen.last_lesson(model, item) <= lessons
            contest.scores[item] = _OUT_OF_THE_RUNNING if stays_beaten else math.inf
    if rival < 0:
        model.focus(batch, event)
        rival, _ = _round(contest, _Exactly(contest.scores, floor), rule, model, batch, event, draw)
    return rival >= 0


@inline
def sure_winner(
    contest: Contest, rule: Rule, model: Model, screen: Screen, batch: Batch, event: int, draw: int
) -> int:
    """By the screen alone: a rival that beats the logged arm, that arm if it beats all, or -1."""
    rival, floor = _screened(contest, rule, model, screen, batch, event, draw)
    if rival >= 0:
        return rival
    shown = batch.shown[event]
    for item in pool_of(batch, event):
        if item != shown and not beats(floor, contest.scores[item]):
            return -1
    return int(shown)


@inline
def _screened(
    contest: Contest,
    rule: Rule,
    model: Model,
    screen: Screen | NoScreen,
    batch: Batch,
    event: int,
    draw: int,
) -> tuple[int, float]:
    if contest.lazy and screen.glance(batch, event):
        return _round(contest, screen, rule, model, batch, event, draw)
    return -1, -math.inf


@inline
def _round(
    contest: Contest, judge: Any, rule: Rule, model: Model, batch: Batch, event: int, draw: int
) -> tuple[int, float]:
    """Judge the logged arm, then rivals until one surely beats it, late winners first.

    Returns that rival, or -1, and the least that the logged arm scores.
    """
    contest.latest[_ROUND] += 1
    number, pool, starts = contest.latest[_ROUND], pool_of(batch, event), batch.contexts.starts
    if contest.latest[_POOL] != batch.pools[event]:
        contest.latest[_POOL] = batch.pools[event]
        for place in range(len(pool)):
            contest.offered[index_at(pool, place)] = batch.pools[event]
    winners = contest.winners[int(starts[event] == starts[event + 1])]
    floor = ceiling = 0.0
    # One call to the judge serves all three sources of candidates, so that it is compiled once.
    for turn in range(-1, len(winners) + len(pool)):
        if turn < 0:
            item = batch.shown[event]
        else:
            item = winners[turn] if turn < len(winners) else pool[turn - len(winners)]
        if item < 0 or contest.offered[item] != batch.pools[event]:
            continue
        if contest.scored[item] == number:
            continue
        contest.scored[item] = number
        low, contest.scores[item] = judge.score_range(rule, model, batch, event, item, draw)
        if turn < 0:
            floor, ceiling = low, contest.scores[item]
        elif contest.lazy and beats(low, ceiling):
            _promote(winners, item)
            return item, floor
    return -1, floor


@inline
def _promote(winners: Indices, item: int) -> None:
    moving = item
    for rank in range(len(winners)):
        winners[rank], moving = moving, winners[rank]
        if moving == item or moving < 0:
            break
