"""Bootstrapped replay, after BRED (Mary, Preux and Nicol, 2014).

Replay gives a learner one event in K. Here each stretch of the log is drawn from several times
over, so an event that a learner passed by may still teach it once it has changed its mind.

Two things differ from the paper. A learner that is scored on events it was taught just remembers
their clicks, so each replicate holds some events out: those are never taught, and they alone are
scored. And no event is taught twice: repeats make a learner sure of noise, and it then does
worse than in plain replay.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bandits.arrays import Flags, Keys, Offsets, Vector
from replay.adapters.candidates import Candidate
from replay.engine.pacing import Pacer, Tick
from replay.engine.recording import play_back
from replay.engine.steps import Step
from replay.engine.tasks import Recording
from replay.estimators.cells import BUCKETS
from replay.events import Events
from replay.slices import join

HELD_OUT = 0.2
MAX_ROUNDS = 8  # By then, nearly all that a learner would choose has been taught.
# A stretch ends where the pool changes, within these lengths. In a shorter one, a learner soon
# uses up the events of the arm that it wants to try.
_SHORTEST, _LONGEST = 20_000, 100_000


class Stretch(NamedTuple):
    events: Events
    importance: Vector
    teach_chance: Vector
    users: Keys | None


@dataclass(frozen=True)
class Replicate:
    """One bootstrapped run. It gives the mean reward, or None if nothing held out was matched."""

    candidate: Candidate
    seed: int
    number: int
    memory_mb: int
    weighted: bool  # by the propensities

    def __call__(self, recording: Recording, tick: Tick) -> float | None:
        random = np.random.default_rng([self.seed, self.number])
        adapter = self.candidate.start(int(random.integers(2**31)), self.memory_mb)
        pacer, steps, passed = Pacer(), 0, 0
        total_weight = total_reward = 0.0
        user_lots = np.random.default_rng([self.seed, self.number, 1]).random(BUCKETS)
        for events, importance, teach_chance, users in stretches(play_back(recording.path)):
            size = len(events)
            # A user is held out whole, or a learner could remember who clicks.
            lots = random.random(size) if users is None else user_lots[users % len(user_lots)]
            held_out = lots < (HELD_OUT if adapter.learns else 1.0)
            rounds = min(round(events.pool_sizes.mean()), MAX_ROUNDS) if adapter.learns else 1
            untaught = ~held_out & (random.random(size) < teach_chance)
            for done in range(rounds):
                order = random.integers(size, size=size)
                teachable, weights = untaught[order] & _first_draws(order), np.empty(size)
                for start, stop in pacer.slices(size):
                    tick((passed + (done * size + start) / rounds) / recording.events)
                    part = slice(start, stop)
                    played = adapter.replay(events, steps + start, order[part], teachable[part])
                    weights[part] = played.chance
                    untaught[order[part][played.matched & teachable[part]]] = False
                weights *= held_out[order] * (importance[order] if self.weighted else 1.0) / rounds
                total_weight += float(weights.sum())
                total_reward += float((weights * events.rewards[order]).sum())
                steps += size
            passed += size
        return total_reward / total_weight if total_weight else None


def stretches(steps: Iterator[Step]) -> Iterator[Stretch]:
    """Cut the log where its pool changes, wherever its batches happen to end."""
    held: list[Step] = []
    length, last_pool = 0, 0
    for step in steps:
        pools = _pool_keys(step.events)
        changes = np.flatnonzero(np.diff(pools, prepend=last_pool))
        last_pool, start = pools[-1], 0
        while start < len(step):
            later = changes[changes >= start + max(_SHORTEST - length, 0)]
            end = min([start + _LONGEST - length, *later[:1].tolist()])
            stop = min(end, len(step))
            if stop > start:
                held.append(step.cut(start, stop))
            length, start = length + stop - start, stop
            if stop == end:
                yield _joined(held)
                held, length = [], 0
    if held:
        yield _joined(held)


def _first_draws(order: Offsets) -> Flags:
    first = np.zeros(len(order), np.bool_)
    first[np.unique(order, return_index=True)[1]] = True
    return first


def _pool_keys(events: Events) -> Offsets:
    """For each event, a number that depends only on the set of arms on offer."""
    running = np.concatenate([[0], np.cumsum(events.batch.item_keys[events.pool_items])])
    return np.diff(running[events.pool_starts])[events.pools]


def _joined(steps: list[Step]) -> Stretch:
    chances = [
        np.ones(len(step)) if step.teach_chance is None else step.teach_chance for step in steps
    ]
    users = [step.events.users for step in steps if step.events.users is not None]
    return Stretch(
        join([step.events for step in steps]),
        np.concatenate([step.importance for step in steps]),
        np.concatenate(chances),
        np.concatenate(users) if users else None,
    )
