"""The one way from a chunk to a batch of events, whatever the format that it came from."""

from typing import Any

import numpy as np

from bandits.arrays import Flags, Vector
from bandits.features import MAX_MAGNITUDE
from replay.events import Events
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.contexts import Contexts, Names, sparse_of, take
from replay.logs.frames.pools import Arms, Pools
from replay.logs.reading import NOT_IN_POOL, BadRecord, Reading, quoted
from replay.logs.values import as_id, as_number, as_propensity, as_reward

_NO_OUTCOME = "the reward is null, as no outcome was reported"


class Outcomes:
    """The arm and the numbers of each row. Bad rows are blamed; a NaN reward is still to come."""

    def __init__(self, chunk: Chunk, reward_may_lack: bool) -> None:
        def reward(value: Any) -> float:
            return np.nan if reward_may_lack and value is None else as_reward(value)

        def numbers(role: str, read: Any, least: float, most: float) -> Vector | None:
            cells = chunk.roles.get_column(role, default=None)
            return None if cells is None else chunk.numbers(cells, read, least, most)

        self.arms, self.ids = chunk.decode(chunk.roles["arm"], as_id, "")
        self.rewards = chunk.numbers(chunk.roles["reward"], reward, -MAX_MAGNITUDE, MAX_MAGNITUDE)
        self.propensities = numbers("propensity", as_propensity, 1 / MAX_MAGNITUDE, 1)
        self.weights = numbers("weight", _weight, 1, MAX_MAGNITUDE)


def assemble(
    chunk: Chunk, outcomes: Outcomes, arms: Arms, choices: tuple[str, ...], reading: Reading
) -> tuple[Events, Flags]:
    """The usable events, and which rows they are."""
    pools, names = Pools(chunk, arms), Names()
    item_features = sparse_of(pools.item_features, names)
    features = Contexts(chunk, names).build()
    chunk.report(reading)
    shown, kept = pools.find(outcomes.arms, outcomes.ids), chunk.sound()
    chunk.skip(kept, np.isnan(outcomes.rewards), _NO_OUTCOME, reading)
    chunk.skip(kept, shown < 0, NOT_IN_POOL, reading)
    rows = slice(None) if kept.all() else kept
    weights = None if outcomes.weights is None else outcomes.weights[rows]
    return Events(
        feature_names=list(names),
        contexts=take(features, kept),
        item_ids=pools.item_ids,
        item_features=item_features,
        pool_starts=pools.starts,
        pool_items=pools.items,
        pools=pools.of_rows[rows],
        shown=shown[rows],
        rewards=outcomes.rewards[rows],
        propensities=None if outcomes.propensities is None else outcomes.propensities[rows],
        weights=weights if weights is not None and (weights != 1).any() else None,
        choices={
            name: pools.find(*chunk.decode(chunk.own[name], _choice, ""))[rows] for name in choices
        },
    ), kept


def _weight(value: Any) -> float:
    if (weight := as_number(value, "weight")) < 1:
        raise BadRecord(f"expected a weight of at least 1, found {quoted(value)}")
    return weight


def _choice(value: Any) -> str:
    """A row where a policy made no choice still serves the other policies."""
    try:
        return as_id(value)
    except BadRecord:
        return ""
