"""Choosing, learning and replaying, compiled once for each rule and model."""

from typing import Any, NamedTuple

import numpy as np

from bandits.arrays import Flags, Offsets, Vector
from bandits.batch import Batch, Replayed
from bandits.draws import mix, uniform
from bandits.engine.choice import EXPLORING, SCORING, chance_of, pool_of, settle, wins_lottery
from bandits.engine.rejection import Contest, is_beaten
from bandits.engine.reports import STRIDE, Reports
from bandits.engine.screen import NoScreen, Screen
from bandits.jit import bare_kernel, brief_kernel, inline
from bandits.models.base import Model
from bandits.policies.rules import Rule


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
    contest: Contest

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
            Contest.create(len(batch.item_keys), largest_pool, lazy=predictions is None),
        )


def offer_starts(batch: Batch) -> Offsets:
    """Where each event starts in an array with an entry for every arm of every event."""
    return np.concatenate([[0], np.cumsum(np.diff(batch.pool_starts)[batch.pools])])


@brief_kernel
def decide(
    rule: Rule, model: Model, batch: Batch, seed: int, number: int, explore: float, scores: Vector
) -> tuple[int, float]:
    """Score every arm of the batch's first event. Returns the place chosen, and its chance."""
    draw, pool = mix(seed, number), pool_of(batch, 0)
    model.focus(batch, 0)
    for place in range(len(pool)):
        scores[place] = rule.score(model, batch, 0, pool[place], mix(draw, SCORING))
    chosen, best, ties = settle(batch, pool, scores, draw, explore)
    return chosen, chance_of(scores[chosen], best, ties, len(pool), explore)


@brief_kernel
def learn(model: Model, batch: Batch, event: int, lesson: int, has_room: bool) -> bool:
    """Learn one event, unless room has to be made for it first."""
    model.focus(batch, event)
    if not (has_room or model.ready(batch, event, batch.shown[event])):
        return False
    model.absorb(batch, event, batch.shown[event], lesson)
    return True


@inline
def _record(batch: Batch, run: Run, step: int, draw: int, out: Replayed) -> None:
    """Fill in a step for which every arm was scored."""
    event = run.order[step]
    pool = pool_of(batch, event)
    for place in range(len(pool)):
        run.scores[place] = run.contest.scores[pool[place]]
    chosen, best, ties = settle(batch, pool, run.scores, draw, run.explore)
    out.matched[step] = pool[chosen] == batch.shown[event]
    for place in range(len(pool)):
        chance = chance_of(run.scores[place], best, ties, len(pool), run.explore)
        if pool[place] == batch.shown[event]:
            out.chance[step] = chance
        if len(run.predictions):
            out.expected[step] += chance * run.predictions[run.prediction_starts[event] + place]


@bare_kernel
def replay(
    rule: Rule,
    model: Model,
    screen: Screen | NoScreen,
    batch: Batch,
    run: Run,
    reports: Reports,
    out: Replayed,
    start: int,
    lessons: int,
    halt_at: int,
) -> tuple[int, int]:
    """Replay from a step until the end, or until a lesson that needs Python.

    That is one that needs room, or lesson number `halt_at`. Returns its step, with the lesson
    still to be learned, and the number of lessons so far.
    """
    screen.look_up(model, batch)
    scores_matter = run.explore < 1.0 or len(run.predictions) > 0
    for step in range(start, len(run.order)):
        event, draw = run.order[step], mix(run.seed, run.first_event + step)
        shown, pool = batch.shown[event], pool_of(batch, event)
        if step % STRIDE == 0:
            reports.announce(step, lessons)
        report = reports.report_on(step)
        if scores_matter and not is_beaten(
            run.contest, rule, model, screen, batch, event, mix(draw, SCORING), report
        ):
            _record(batch, run, step, draw, out)
        elif run.explore > 0.0:
            out.chance[step] = run.explore / len(pool)
            exploring = uniform(mix(draw, EXPLORING)) < run.explore
            out.matched[step] = exploring and wins_lottery(batch, pool, shown, draw)
        if out.matched[step] and run.teachable[step]:
            model.focus(batch, event)
            if lessons + 1 == halt_at or not model.ready(batch, event, shown):
                reports.announce(-1, lessons)
                return step, lessons
            lessons += 1
            model.absorb(batch, event, shown, lessons)
            screen.review(model, shown)
    reports.announce(-1, lessons)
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
