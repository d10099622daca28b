"""What the formats share that hold a whole ranking in one record."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from bandits.arrays import Indices, Offsets
from bandits.batch import spans
from bandits.features import Arm, key_of
from replay.events import running_products
from replay.logs.columns import MARGINAL, POSITION, PREFIX, SLATE
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.series import starts_of, texts
from replay.logs.reading import BadRecord

PARTS = ("arm", "reward", "propensity", "weight", "pool", "arm_features", "context")


class Place(NamedTuple):
    arm: str
    pool: Sequence[object]  # Places with the same arms on offer should share the list.
    reward: float
    marginal: float = math.nan
    prefix: float = math.nan


UNREAD = Place("", (), 0.0)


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

    def conditional(self, slot: Slot) -> Place:
        """A place of CCB. Its prefix is only its own factor."""
        action, reward, probability, allowed = slot
        if allowed not in self._pools:
            numbers = dict.fromkeys(allowed or ())
            self._pools[allowed] = [_at(self._actions, each, "the event") for each in numbers]
        arm = _at(self._actions, action, "the event")
        return Place(arm, self._pools[allowed], reward, math.nan, probability)

    def independent(self, number: int, slot: Slot) -> Place:
        """A place of slates, likewise."""
        pool = self._by_slot.get(number, [])
        arm = _at(pool, slot.action, f"slot {number}")
        return Place(arm, pool, slot.reward, slot.probability, slot.probability)


def _at(actions: Sequence[Arm], number: int, owner: str) -> Arm:
    if not 0 <= number < len(actions):
        raise BadRecord(
            f"a slot names action {number}, but {owner} has {len(actions)}, which count from 0"
        )
    return actions[number]


def by_place(chunk: Chunk, codes: Indices, rankings: Sequence[Sequence[Place]]) -> Chunk:
    """A row for each place. Record r has `rankings[codes[r]]`; a bad one has none, and one row."""
    rankings = [ranking or [UNREAD] for ranking in rankings]
    starts, entries = spans(starts_of(np.array(list(map(len, rankings)))), codes)
    return with_places(chunk, starts, entries, [place for each in rankings for place in each])


def with_places(
    chunk: Chunk, starts: Offsets, codes: Indices | Offsets, places: Sequence[Place]
) -> Chunk:
    """Record r becomes the rows `starts[r]:starts[r + 1]`, and row i is `places[codes[i]]`."""
    records = np.repeat(np.arange(len(chunk)), np.diff(starts))
    arms, pools, *numbers = zip(*places, strict=True)
    rewards, marginals, prefixes = np.array(numbers, np.float64)[:, codes]
    # Keys differ from file to file, so that converted logs can be replayed together.
    salt = key_of(chunk.source.name + chunk.source.head[:4096]) // 2
    columns = {
        "arm": texts(list(map(str, arms)))[codes],
        "reward": pl.Series(rewards, nan_to_null=True),
        "pool": chunk.keep_pools(pools)[codes],
        SLATE: chunk.lines[records] + salt,
        POSITION: (np.arange(len(records)) - starts[records]).astype(np.int32),
        MARGINAL: marginals,
        PREFIX: prefixes,
    }
    chunk = chunk.take(records)
    chunk.roles = pl.DataFrame(chunk.roles.to_dict() | columns)
    return chunk


def multiply_down(chunk: Chunk) -> Chunk:
    """Where each row's prefix is only its own factor."""
    factors, positions = (chunk.roles[key].to_numpy() for key in (PREFIX, POSITION))
    starts = np.append(np.flatnonzero(positions == 0), len(chunk))
    prefixes = np.maximum(running_products(starts, factors), 1e-30)
    chunk.roles = chunk.roles.with_columns(pl.Series(PREFIX, prefixes))
    return chunk
