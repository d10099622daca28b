"""Replaying a log of rankings: rank at each slate, and learn the places where the log agrees."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bandits.arrays import Flags, Offsets, Vector
from bandits.batch import Batch
from bandits.draws import mix
from bandits.engine.learner import Learner, wrapped
from bandits.engine.loops import Strategy
from bandits.engine.slates import Desk, Ranked, Slates, Throw, assess
from bandits.features import MAX_MAGNITUDE
from bandits.jit import bare_kernel, inline
from bandits.models.attention import MOST_PLACES, Attention
from bandits.models.base import Model

_SCORING = 2  # as for a single choice
_ASSESSED, _AT_ATTENTION = range(2)


class Lessons(NamedTuple):
    """What each row of some slates may teach."""

    rewards: Vector
    teachable: Flags
    by_place: bool  # whether a reward is its place's own, and so carries that place's attention


class _Run(NamedTuple):
    first_event: int
    explore: float
    slate_of: Offsets  # by row
    taught: Vector  # by row: the reward that the model was given
    state: Offsets  # how many slates are assessed, and whether the halt was for the attention


def replay(
    learner: Learner,
    batch: Batch,
    slates: Slates,
    lessons: Lessons,
    first_event: int,
    names: Sequence[str],
    ids: Sequence[str],
) -> Ranked:
    """The batch has an event, and so a context, for each slate."""
    rows, first = len(slates.shown), learner.lessons + 1
    slate_of = np.repeat(np.arange(len(batch.shown)), np.diff(slates.starts))
    explore = learner.settings.own_exploration
    run = _Run(wrapped(first_event), explore, slate_of, np.zeros(rows), np.zeros(2, np.int64))
    desk, out = Desk.create(len(batch.item_keys)), Ranked.create(rows)
    # A model reads a lesson from its event, so each is written there in its turn.
    batch = batch._replace(shown=batch.shown.copy(), rewards=batch.rewards.copy())

    def loop(model: Model, row: int, count: int, halt_at: int) -> tuple[int, int]:
        while True:
            parts = learner.strategy, model, learner.attention, batch, slates, lessons
            row, count = _replay(*parts, run, desk, out, row, count, halt_at)
            if not run.state[_AT_ATTENTION]:
                return row, count
            learner.attention = learner.attention.widened(int(slates.positions[row]) + 1)
            if learner.attention.is_due():
                learner.attention.fit()

    learner.drive(batch, slate_of, loop)
    taught = np.flatnonzero((out.drawn == slates.shown) & lessons.teachable)
    learner.check_scale(batch.contexts, slate_of[taught], names)
    if len(ids) and len(taught):
        given = batch._replace(
            contexts=batch.contexts.take(slate_of[taught]),
            shown=slates.shown[taught],
            rewards=run.taught[taught],
        )
        learner.vocabulary.note_all(given, np.arange(len(taught)), first, names, ids)
    return out


@bare_kernel
def _replay(
    strategy: Strategy,
    model: Model,
    attention: Attention,
    batch: Batch,
    slates: Slates,
    lessons: Lessons,
    run: _Run,
    desk: Desk,
    out: Ranked,
    start: int,
    count: int,
    halt_at: int,
) -> tuple[int, int]:
    """As `loops.replay`, with a row for a step. It also halts where the attention needs Python."""
    run.state[_AT_ATTENTION] = 0
    for row in range(start, len(slates.shown)):
        slate, item, position = run.slate_of[row], slates.shown[row], slates.positions[row]
        if slate == run.state[_ASSESSED]:
            draw = mix(strategy.seed, run.first_event + slate)
            if run.explore < 1.0:
                _score(strategy, model, batch, slates, slate, mix(draw, _SCORING), desk.scores)
            throw = Throw(draw, run.explore, count)
            assess(strategy.chooser, slates, slate, desk, throw, False, out)
            run.state[_ASSESSED] += 1
        if out.drawn[row] != item or not lessons.teachable[row]:
            continue
        reward = lessons.rewards[row]
        if lessons.by_place:
            if attention.is_due() or len(attention.shares) <= min(position, MOST_PLACES - 1):
                run.state[_AT_ATTENTION] = 1
                return row, count
            reward = attention.as_at_top(batch.item_keys[item], desk.scores[item], position, reward)
        run.taught[row] = batch.rewards[slate] = min(reward, MAX_MAGNITUDE)
        batch.shown[slate] = item
        model.focus(batch, slate)
        if count + 1 == halt_at or not model.ready(batch, slate, item):
            return row, count
        count += 1
        model.absorb(batch, slate, item, count)
    return len(slates.shown), count


@inline
def _score(
    strategy: Strategy,
    model: Model,
    batch: Batch,
    slates: Slates,
    slate: int,
    draw: int,
    scores: Vector,
) -> None:
    model.focus(batch, slate)
    last = -1
    for row in range(slates.starts[slate], slates.starts[slate + 1]):
        pool = slates.pools[row]
        if pool != last:
            for entry in range(slates.pool_starts[pool], slates.pool_starts[pool + 1]):
                item = slates.pool_items[entry]
                scores[item] = strategy.rule.score(model, batch, slate, item, draw)
        last = pool
