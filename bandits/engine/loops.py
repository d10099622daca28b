"""Choosing, learning and replaying, compiled once for each rule, chooser and model."""

import math
from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Flags, Indices, Offsets, Vector
from bandits.batch import Batch, Replayed
from bandits.draws import mix, uniform
from bandits.engine.rejection import Contest, is_beaten, pool_of
from bandits.engine.screen import Screen
from bandits.jit import bare_kernel, brief_kernel, index_at, inline
from bandits.models.base import Model
from bandits.policies.choice import Chooser, Rule, beats

_EXPLORING, _LOTTERY, _SCORING = range(3)  # an event's independent streams of random numbers


class Strategy(NamedTuple):
    """What stays the same while a policy learns."""

    rule: Rule
    chooser: Chooser
    seed: int


class Run(NamedTuple):
    """One call's worth of replay: its inputs, and working space that lasts across halts."""

    first_event: int
    explore: float
    order: Offsets  # the event of each step
    teachable: Flags
    predictions: Vector
    prediction_starts: Offsets  # by event
    scores: Vector  # by place in the pool, as are the chances
    chances: Vector
    contest: Contest


def offer_starts(batch: Batch) -> Offsets:
    """Where each event starts in an array with an entry for every arm of every event."""
    return np.concatenate([[0], np.cumsum(np.diff(batch.pool_starts)[batch.pools])])


@brief_kernel
def decide(
    strategy: Strategy,
    model: Model,
    batch: Batch,
    number: int,
    explore: float,
    lessons: int,
    scores: Vector,
    chances: Vector,
) -> int:
    """Fill in the scores and chances of the batch's first event. Returns the place chosen."""
    draw, pool = mix(strategy.seed, number), pool_of(batch, 0)
    model.focus(batch, 0)
    for place in range(len(pool)):
        scores[place] = strategy.rule.score(model, batch, 0, pool[place], mix(draw, _SCORING))
    _weigh(strategy.chooser, scores, lessons, chances)
    return _draw(batch, pool, chances, draw, explore)


@brief_kernel
def learn(model: Model, batch: Batch, event: int, lesson: int, has_room: bool) -> bool:
    """Learn one event, unless room has to be made for it first."""
    model.focus(batch, event)
    if not (has_room or model.ready(batch, event, batch.shown[event])):
        return False
    model.absorb(batch, event, batch.shown[event], lesson)
    return True


@bare_kernel
def replay(
    strategy: Strategy,
    model: Model,
    screen: Screen | None,
    batch: Batch,
    run: Run,
    out: Replayed,
    start: int,
    lessons: int,
    halt_at: int,
) -> tuple[int, int]:
    """Replay from a step until the end, or until a lesson that needs Python.

    That is one that needs room, or lesson number `halt_at`. Returns its step, with the lesson
    still to be learned, and the number of lessons so far.
    """
    if screen is not None:
        screen.look_up(model, batch)
    scores_matter = run.explore < 1.0 or len(run.predictions) > 0
    for step in range(start, len(run.order)):
        event, draw = run.order[step], mix(strategy.seed, run.first_event + step)
        shown, pool = batch.shown[event], pool_of(batch, event)
        if scores_matter and not is_beaten(
            run.contest, strategy.rule, model, screen, batch, event, mix(draw, _SCORING)
        ):
            _record(strategy.chooser, batch, run, step, draw, lessons, out)
        elif run.explore > 0.0:
            out.chance[step] = run.explore / len(pool)
            exploring = uniform(mix(draw, _EXPLORING)) < run.explore
            out.matched[step] = exploring and _has_best_ticket(batch, pool, shown, draw)
        if out.matched[step] and run.teachable[step]:
            model.focus(batch, event)
            if lessons + 1 == halt_at or not model.ready(batch, event, shown):
                return step, lessons
            lessons += 1
            model.absorb(batch, event, shown, lessons)
            if screen is not None:
                screen.review(model, shown)
    return len(run.order), lessons


@bare_kernel
def predict_then_learn(
    model: Any, batch: Batch, starts: Offsets, out: Vector, start: int, lessons: int, halt_at: int
) -> tuple[int, int]:
    """Write each arm's mean reward, then learn the logged arm. Halts as `replay` does."""
    for event in range(start, len(batch.shown)):
        pool = pool_of(batch, event)
        model.focus(batch, event)
        for place in range(len(pool)):
            out[starts[event] + place] = model.expect(batch, event, pool[place])
        if lessons + 1 == halt_at or not model.ready(batch, event, batch.shown[event]):
            return event, lessons
        lessons += 1
        model.absorb(batch, event, batch.shown[event], lessons)
    return len(batch.shown), lessons


@inline
def _record(
    chooser: Chooser, batch: Batch, run: Run, step: int, draw: int, lessons: int, out: Replayed
) -> None:
    """Fill in a step for which every arm was scored."""
    event = run.order[step]
    pool = pool_of(batch, event)
    own = 0
    for place in range(len(pool)):
        item = index_at(pool, place)
        run.scores[place] = run.contest.scores[item]
        own = place if pool[place] == batch.shown[event] else own
    _weigh(chooser, run.scores[: len(pool)], lessons, run.chances)
    exploring = uniform(mix(draw, _EXPLORING)) < run.explore
    out.matched[step] = _is_drawn(batch, pool, run.chances, own, draw, exploring)
    even, rest = run.explore / len(pool), 1.0 - run.explore
    out.chance[step] = even + rest * run.chances[own]
    for place in range(len(pool) if len(run.predictions) else 0):
        prediction = run.predictions[run.prediction_starts[event] + place]
        out.expected[step] += (even + rest * run.chances[place]) * prediction


@inline
def _weigh(chooser: Chooser, scores: Vector, lessons: int, chances: Vector) -> None:
    """Make the ties for the best score exact, and let the chooser give each arm its chance."""
    best = scores[0]
    for place in range(len(scores)):
        best = max(best, scores[place])
    for place in range(len(scores)):
        if not beats(best, scores[place]):
            scores[place] = best
    chooser.weigh(scores, best, lessons, chances)


@inline
def _draw(batch: Batch, pool: Indices, chances: Vector, draw: int, explore: float) -> int:
    """Draw a place by `chances`, or evenly for a share `explore`, which is then mixed into them.

    Each arm has a ticket u of its own, so the pool's order does not matter. The highest u^(1/p)
    wins, which gives an arm the chance p (Efraimidis and Spirakis, 2006).
    """
    exploring = uniform(mix(draw, _EXPLORING)) < explore
    chosen, highest, best_ticket, best_weight = 0, -math.inf, 0.0, 0.0
    for place in range(len(pool)):
        weight = 1.0 if exploring else chances[place]
        if weight > 0.0:
            ticket = _ticket(batch, pool[place], draw)
            if weight != best_weight or ticket >= best_ticket:  # which spares most ties a logarithm
                bid = math.log(ticket) / weight
                if bid >= highest:
                    chosen, highest, best_ticket, best_weight = place, bid, ticket, weight
        chances[place] = explore / len(pool) + (1.0 - explore) * chances[place]
    return chosen


@inline
def _is_drawn(
    batch: Batch, pool: Indices, chances: Vector, own: int, draw: int, exploring: bool
) -> bool:
    """Whether `_draw` would choose the place `own`. A rival soon shows that it would not."""
    if exploring:
        return _has_best_ticket(batch, pool, pool[own], draw)
    if chances[own] <= 0.0:
        return False
    bid = math.log(_ticket(batch, pool[own], draw)) / chances[own]
    for place in range(len(pool)):
        is_rival = place != own and chances[place] > 0.0
        if is_rival and math.log(_ticket(batch, pool[place], draw)) / chances[place] > bid:
            return False
    return True


@inline
def _has_best_ticket(batch: Batch, pool: Indices, item: int, draw: int) -> bool:
    """Whether `_draw` would choose the item when exploring."""
    ticket = _ticket(batch, item, draw)
    for rival in pool:  # noqa: SIM110 (Numba has no generator expressions)
        if _ticket(batch, rival, draw) > ticket:
            return False
    return True


@inline
def _ticket(batch: Batch, item: int, draw: int) -> float:
    return uniform(mix(mix(draw, _LOTTERY), batch.item_keys[item]))
