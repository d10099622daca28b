"""Choosing, learning and replaying, compiled once for each rule and model."""

from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Flags, Indices, Offsets, Vector
from bandits.batch import Batch, Replayed
from bandits.draws import mix, uniform
from bandits.jit import bare_kernel, brief_kernel, index_at, inline, view
from bandits.models.base import Model
from bandits.rules import Rule

# Scores this close are tied. Scores that are equal on paper differ by rounding, and the order in
# which a file lists its features must not pick the winner.
_TIE = 1e-11
_EXPLORING, _LOTTERY, _SCORING = 0, 1, 2  # an event's independent streams of random numbers
_REMEMBERED_WINNERS = 64


class Run(NamedTuple):
    """One call's worth of replay: its inputs, and working space that lasts across halts."""

    seed: int
    first_event: int
    explore: float
    order: Offsets  # the event of each step
    teachable: Flags
    predictions: Vector
    prediction_starts: Offsets  # by event
    scores: Vector  # by place in the pool
    winners: Indices  # items that lately beat the logged one, the latest first
    visits: Offsets  # by item: 2·step while it is on offer, and 1 more once it is scored

    @classmethod
    def create(
        cls,
        batch: Batch,
        seed: int,
        first_event: int,
        explore: float,
        order: Offsets,
        teachable: Flags,
        predictions: Vector | None,
    ) -> "Run":
        largest_pool = np.diff(batch.pool_starts).max(initial=0)
        return cls(
            seed,
            first_event,
            explore,
            order,
            teachable,
            np.empty(0) if predictions is None else predictions,
            np.empty(0, np.int64) if predictions is None else offer_starts(batch),
            np.empty(largest_pool),
            np.full(min(largest_pool, _REMEMBERED_WINNERS), -1, np.int32),
            np.full(len(batch.item_keys), -1, np.int64),
        )


def offer_starts(batch: Batch) -> Offsets:
    """Where each event starts in an array with an entry for every arm of every event."""
    return np.concatenate([[0], np.cumsum(np.diff(batch.pool_starts)[batch.pools])])


@inline
def _beats(score: float, other: float) -> bool:
    return score - other > _TIE * abs(other)


@view
def _pool_of(batch: Batch, event: int) -> Indices:
    pool = batch.pools[event]
    return batch.pool_items[batch.pool_starts[pool] : batch.pool_starts[pool + 1]]


@inline
def _settle(
    batch: Batch, pool: Indices, scores: Vector, draw: int, explore: float
) -> tuple[int, float, int]:
    """The place chosen, the best score and how many arms have it. Ties are made exact."""
    best = scores[0]
    for place in range(len(pool)):
        best = max(best, scores[place])
    exploring = uniform(mix(draw, _EXPLORING)) < explore
    lottery = mix(draw, _LOTTERY)
    chosen, highest, ties = 0, -1.0, 0
    for place in range(len(pool)):
        tied = not _beats(best, scores[place])
        if tied:
            scores[place] = best
            ties += 1
        if tied or exploring:
            ticket = uniform(mix(lottery, batch.item_keys[pool[place]]))
            if ticket > highest:
                chosen, highest = place, ticket
    return chosen, best, ties


@inline
def _wins_lottery(batch: Batch, pool: Indices, item: int, draw: int) -> bool:
    """Whether `_settle` would choose the item when exploring."""
    lottery = mix(draw, _LOTTERY)
    ticket = uniform(mix(lottery, batch.item_keys[item]))
    for rival in pool:  # noqa: SIM110 (Numba has no generator expressions)
        if uniform(mix(lottery, batch.item_keys[rival])) > ticket:
            return False
    return True


@inline
def _chance(score: float, best: float, ties: int, arms: int, explore: float) -> float:
    return explore / arms + ((1.0 - explore) / ties if score == best else 0.0)


@brief_kernel
def decide(
    rule: Rule, model: Model, batch: Batch, seed: int, number: int, explore: float, scores: Vector
) -> tuple[int, float]:
    """Score every arm of the batch's first event. Returns the place chosen, and its chance."""
    draw, pool = mix(seed, number), _pool_of(batch, 0)
    model.focus(batch, 0)
    for place in range(len(pool)):
        scores[place] = rule.score(model, batch, 0, pool[place], mix(draw, _SCORING))
    chosen, best, ties = _settle(batch, pool, scores, draw, explore)
    return chosen, _chance(scores[chosen], best, ties, len(pool), explore)


@brief_kernel
def learn(model: Model, batch: Batch, event: int, lesson: int, has_room: bool) -> bool:
    """Learn one event, unless room has to be made for it first."""
    model.focus(batch, event)
    if not (has_room or model.ready(batch, event, batch.shown[event])):
        return False
    model.absorb(batch, event, batch.shown[event], lesson)
    return True


@inline
def _promote(winners: Indices, item: int) -> None:
    moving = item
    for rank in range(len(winners)):
        winners[rank], moving = moving, winners[rank]
        if moving == item or moving < 0:
            break


@inline
def _is_beaten(
    rule: Rule, model: Model, batch: Batch, run: Run, step: int, draw: int, by_item: Vector
) -> bool:
    """Lazy rejection: score the logged arm, then rivals until one beats it, late winners first.

    If none does, or if `run` has predictions, every score of the pool is left in `by_item`.
    """
    event = run.order[step]
    shown, pool = batch.shown[event], _pool_of(batch, event)
    for place in range(len(pool)):
        run.visits[index_at(pool, place)] = 2 * step
    lazy, remembered = len(run.predictions) == 0, len(run.winners)
    # One call to `score` serves all three sources of candidates, so that it is compiled once.
    for turn in range(-1, remembered + len(pool)):
        if turn < 0:
            item = shown
        else:
            item = run.winners[turn] if turn < remembered else pool[turn - remembered]
        if item < 0 or run.visits[item] != 2 * step:
            continue
        run.visits[item] += 1
        by_item[item] = rule.score(model, batch, event, item, draw)
        if lazy and _beats(by_item[item], by_item[shown]):
            _promote(run.winners, item)
            return True
    return False


@inline
def _record(batch: Batch, run: Run, step: int, draw: int, by_item: Vector, out: Replayed) -> None:
    """Fill in a step for which every arm was scored."""
    event = run.order[step]
    pool = _pool_of(batch, event)
    for place in range(len(pool)):
        run.scores[place] = by_item[pool[place]]
    chosen, best, ties = _settle(batch, pool, run.scores, draw, run.explore)
    out.matched[step] = pool[chosen] == batch.shown[event]
    for place in range(len(pool)):
        chance = _chance(run.scores[place], best, ties, len(pool), run.explore)
        if pool[place] == batch.shown[event]:
            out.chance[step] = chance
        if len(run.predictions):
            out.expected[step] += chance * run.predictions[run.prediction_starts[event] + place]


@bare_kernel
def replay(
    rule: Rule,
    model: Model,
    batch: Batch,
    run: Run,
    by_item: Vector,
    out: Replayed,
    start: int,
    lessons: int,
    halt_at: int,
) -> tuple[int, int]:
    """Replay from a step until the end, or until a lesson that needs Python.

    That is one that needs room, or lesson number `halt_at`. Returns its step, with the lesson
    still to be learned, and the number of lessons so far.
    """
    for step in range(start, len(run.order)):
        event, draw = run.order[step], mix(run.seed, run.first_event + step)
        shown, pool = batch.shown[event], _pool_of(batch, event)
        model.focus(batch, event)
        scores_matter = run.explore < 1.0 or len(run.predictions) > 0
        if scores_matter and not _is_beaten(
            rule, model, batch, run, step, mix(draw, _SCORING), by_item
        ):
            _record(batch, run, step, draw, by_item, out)
        elif run.explore > 0.0:
            out.chance[step] = run.explore / len(pool)
            exploring = uniform(mix(draw, _EXPLORING)) < run.explore
            out.matched[step] = exploring and _wins_lottery(batch, pool, shown, draw)
        if out.matched[step] and run.teachable[step]:
            if lessons + 1 == halt_at or not model.ready(batch, event, shown):
                return step, lessons
            lessons += 1
            model.absorb(batch, event, shown, lessons)
    return len(run.order), lessons


@bare_kernel
def predict_then_learn(
    model: Any, batch: Batch, starts: Offsets, out: Vector, start: int, lessons: int, halt_at: int
) -> tuple[int, int]:
    """Write each arm's mean reward, then learn the logged arm. Halts as `replay` does."""
    for event in range(start, len(batch.shown)):
        pool = _pool_of(batch, event)
        model.focus(batch, event)
        for place in range(len(pool)):
            out[starts[event] + place] = model.expect(batch, event, pool[place])
        if lessons + 1 == halt_at or not model.ready(batch, event, batch.shown[event]):
            return event, lessons
        lessons += 1
        model.absorb(batch, event, batch.shown[event], lessons)
    return len(batch.shown), lessons
