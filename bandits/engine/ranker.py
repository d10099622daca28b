"""Serving one ranking and learning from one, on the kernels that a single choice uses."""

import functools
import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from bandits.arrays import Indices, Offsets, Vector
from bandits.batch import Batch
from bandits.engine import loops
from bandits.engine.learner import Learner, wrapped
from bandits.engine.single import Single
from bandits.engine.slates import Desk, Ranked, Slates, serve
from bandits.errors import InputError
from bandits.features import MAX_MAGNITUDE
from bandits.models.attention import as_at_top
from bandits.policy import Ranking

MAX_COUNT = 1000
Excluded = Sequence[Collection[str | int]]


def layout(single: Single, count: int, excluded: Excluded | None) -> tuple[Slates, bool]:
    """A slate to fill, and whether the chance of an arm at its place has a closed form."""
    batch, _, ids = single
    if isinstance(count, bool) or not isinstance(count, (int, np.integer)) or count < 1:
        raise InputError(f"count: expected a whole number from 1, found {count!r:.40}.")
    if count > min(len(ids), MAX_COUNT):
        most = f"the limit of {MAX_COUNT:,}" if count <= len(ids) else f"the {len(ids):,} on offer"
        raise InputError(
            f"count: {count:,} arms are more than {most}. A ranking shows an arm at most once, "
            "so ask for fewer, or offer more."
        )
    starts, positions, pools = _rows(int(count))
    offers, is_exact = (batch.pool_starts, batch.pool_items), True
    if excluded is not None:
        allowed = _allowed(ids, count, excluded)
        distinct = list(dict.fromkeys(allowed))
        is_exact = len(distinct) == 1 or sum(map(len, allowed)) == len(set().union(*allowed))
        items = np.fromiter(itertools.chain.from_iterable(distinct), np.int32)
        offers = np.cumsum([0, *map(len, distinct)]), items
        pools = np.array([distinct.index(each) for each in allowed], np.int32)
    shown = np.empty(count, np.int32)
    return Slates(batch.item_keys, *offers, starts, positions, pools, shown), is_exact


def rank(
    learner: Learner,
    single: Single,
    slates: Slates,
    is_exact: bool,
    event: int,
    explore: float,
    draw: bool = True,
) -> Ranking:
    """Without `draw`, the ranking is the one that `slates` already shows."""
    batch, _, ids = single
    desk, out = _desk(learner, len(ids)), Ranked.create(len(slates.shown))
    _score(learner, batch, event, desk.scores, desk.left_chances)
    chooser, seed = learner.strategy.chooser, learner.strategy.seed
    throw = seed, wrapped(event), explore, learner.lessons
    learner.call(serve, chooser, slates, desk, out, *throw, draw)
    places = slates.shown.tolist()
    return Ranking(
        places,
        [ids[place] for place in places],
        out.chances.tolist() if is_exact else None,
        out.prefix_chances.tolist(),
        dict(zip(ids, desk.scores.tolist(), strict=True)),
        explore,
    )


def lessons_of(learner: Learner, batch: Batch, rewards: Sequence[float | None]) -> Iterator[Batch]:
    """The batch's pool is a ranking. Each lesson has what its arm would have earned at the top."""
    scores = np.zeros(len(rewards))
    if learner.settings.learns:
        _score(learner, batch, learner.lessons, scores, np.empty(len(rewards)))
        attention = learner.attention = learner.attention.widened(len(rewards))
        if attention.is_due():
            attention.fit()
    keys = batch.item_keys.tolist()
    for position, (score, reward) in enumerate(zip(scores.tolist(), rewards, strict=True)):
        if reward is None:
            continue
        if learner.settings.learns:
            reward = learner.call(as_at_top, attention, keys[position], score, position, reward)
        taught = np.array([min(reward, MAX_MAGNITUDE)])
        yield batch._replace(shown=batch.pool_items[position : position + 1], rewards=taught)


def _score(learner: Learner, batch: Batch, event: int, scores: Vector, spare: Vector) -> None:
    arguments = learner.strategy, learner.model, batch, wrapped(event), 0.0, learner.lessons
    learner.call(loops.decide, *arguments, scores, spare)


def _desk(learner: Learner, items: int) -> Desk:
    if learner.desk is None or len(learner.desk.scores) != items:
        learner.desk = Desk.create(items)
    return learner.desk


@functools.lru_cache(maxsize=32)
def _rows(count: int) -> tuple[Offsets, Indices, Indices]:
    return np.array([0, count]), np.arange(count, dtype=np.int32), np.zeros(count, np.int32)


def _allowed(ids: Sequence[str], count: int, excluded: Excluded) -> list[tuple[int, ...]]:
    if len(excluded) != count or any(isinstance(each, str) for each in excluded):
        raise InputError(f"excluded: expected a list of ids for each of the {count:,} places.")
    allowed: list[tuple[int, ...]] = []
    for number, barred in enumerate(excluded, 1):
        names = set(map(str, barred))
        items = {item for item, name in enumerate(ids) if name not in names}
        if len(items) <= sum(not items.isdisjoint(above) for above in allowed):
            raise InputError(
                f"excluded: place {number} could be left with no arm. Exclude fewer there, or "
                "exclude one of its arms from the places above."
            )
        allowed.append(tuple(sorted(items)))
    return allowed
