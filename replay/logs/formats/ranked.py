"""What the formats share that hold a whole ranking in one record."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from bandits.arrays import Indices
from bandits.batch import spans
from bandits.features import Arm, key_of
from replay.logs.columns import MARGINAL, POSITION, PREFIX, SLATE
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.series import objects, starts_of, texts
from replay.logs.reading import BadRecord

PARTS = ("arm", "reward", "propensity", "weight", "pool", "arm_features", "context")


class Place(NamedTuple):
    arm: str
    pool: Sequence[object]  # Places with the same arms on offer should share the list.
    reward: float
    marginal: float = math.nan
    prefix: float = math.nan


class Slot(NamedTuple):
    """A place as Vowpal Wabbit has it. Actions count from 0."""

    action: int
    reward: float
    probability: float  # given the slots above
    allowed: tuple[int, ...] | None = None


class Offer:
    """An event's actions. In slates, each belongs to one slot."""

    def __init__(self, actions: list[Arm], slots: Sequence[int] = ()) -> None:
        self._actions = actions
        self._pools: dict[tuple[int, ...] | None, list[Arm]] = {None: actions}
        self._by_slot: dict[int, list[Arm]] = {}
        for slot, action in zip(slots, actions, strict=False):
            self._by_slot.setdefault(slot, []).append(action)

    def conditional(self, slots: Sequence[Slot]) -> list[Place]:
        places, prefix = [], 1.0
        for action, reward, probability, allowed in slots:
            if allowed not in self._pools:
                numbers = dict.fromkeys(allowed or ())
                self._pools[allowed] = [_at(self._actions, each, "the event") for each in numbers]
            prefix = max(prefix * probability, 1e-30)
            arm = _at(self._actions, action, "the event")
            places.append(Place(arm, self._pools[allowed], reward, math.nan, prefix))
        return places

    def independent(self, slots: Sequence[Slot], reward: float) -> list[Place]:
        places, prefix = list[Place](), 1.0
        for number, (action, _, probability, _) in enumerate(slots):
            pool, prefix = self._by_slot.get(number, []), max(prefix * probability, 1e-30)
            arm = _at(pool, action, f"slot {number}")
            places.append(Place(arm, pool, 0.0 if places else reward, probability, prefix))
        return places


def _at(actions: Sequence[Arm], number: int, owner: str) -> Arm:
    if not 0 <= number < len(actions):
        raise BadRecord(
            f"a slot names action {number}, but {owner} has {len(actions)}, which count from 0"
        )
    return actions[number]


def by_place(chunk: Chunk, codes: Indices, rankings: Sequence[Sequence[Place]]) -> Chunk:
    """A row for each place. Record r has `rankings[codes[r]]`; a bad one has none, and one row."""
    unread = [Place("", (), 0.0)]
    rankings = [ranking or unread for ranking in rankings]
    starts, entries = spans(starts_of(np.array(list(map(len, rankings)))), codes)
    records = np.repeat(np.arange(len(codes)), np.diff(starts))
    arms, pools, *numbers = zip(*(place for ranking in rankings for place in ranking), strict=True)
    rewards, marginals, prefixes = np.array(numbers, np.float64)[:, entries]
    # Keys differ from file to file, so that converted logs can be replayed together.
    salt = key_of(chunk.source.name + chunk.source.head[:4096]) // 2
    columns = {
        "arm": texts(list(map(str, arms)))[entries],
        "reward": pl.Series(rewards, nan_to_null=True),
        "pool": objects(pools)[entries],
        SLATE: chunk.lines[records] + salt,
        POSITION: (np.arange(len(records)) - starts[records]).astype(np.int32),
        MARGINAL: marginals,
        PREFIX: prefixes,
    }
    if not chunk.roles.width:
        chunk.roles = pl.DataFrame({SLATE: chunk.lines})
    chunk = chunk.take(records)
    tops = set(starts.tolist()) if chunk.faults else set()  # A bad record is reported once.
    chunk.faults = {row: cause for row, cause in chunk.faults.items() if row in tops}
    chunk.roles = pl.DataFrame(chunk.roles.to_dict() | columns)
    return chunk
