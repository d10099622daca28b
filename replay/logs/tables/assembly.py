"""Rows of a table, checked and turned into events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bandits.arrays import Flags, Indices
from bandits.features import MAX_MAGNITUDE
from replay.events import Events
from replay.logs.builder import Catalog, Features, Names
from replay.logs.reading import NOT_IN_POOL, BadRecord, Reading
from replay.logs.source import Source
from replay.logs.tables.columns import Columns
from replay.logs.tables.rows import Rows, take
from replay.logs.tables.values import (
    as_features,
    as_id,
    as_pool,
    as_propensity,
    as_reward,
    key_of_json,
)


@dataclass(frozen=True)
class Arms:
    """What is known of the arms apart from the rows."""

    every: Sequence[str]  # the pool, where no column gives it
    features: Mapping[str, Features]


class Outcomes:
    """The arm, reward and propensity of each row. Bad rows are blamed; NaN is no reward yet."""

    def __init__(self, rows: Rows, columns: Columns, reward_may_lack: bool) -> None:
        def reward(value: Any) -> float:
            return np.nan if reward_may_lack and value is None else as_reward(value, rows.decimal)

        def propensity(value: Any) -> float:
            return as_propensity(value, rows.decimal)

        self.arms, self.ids = rows.decode(columns.roles["arm"], as_id, "")
        self.rewards = rows.numbers(columns.roles["reward"], reward, -MAX_MAGNITUDE, MAX_MAGNITUDE)
        self.propensities = None
        if column := columns.roles.get("propensity"):
            self.propensities = rows.numbers(column, propensity, 1 / MAX_MAGNITUDE, 1)


def assemble(
    rows: Rows, columns: Columns, outcomes: Outcomes, arms: Arms, source: Source, reading: Reading
) -> Events:
    catalog = Catalog()
    pools = _pools(rows, columns.roles.get("pool"), arms, catalog)
    contexts = rows.contexts(catalog.names)
    report_faults(rows, source, reading)
    finder = _ItemFinder(catalog, pools)
    shown = finder.items(outcomes.arms, outcomes.ids)
    kept = rows.sound()
    waiting = "the reward is null, as no outcome was reported"
    skip(rows, kept, np.isnan(outcomes.rewards), waiting, source, reading)
    skip(rows, kept, shown < 0, NOT_IN_POOL, source, reading)
    return catalog.events(
        contexts=take(contexts, kept),
        pools=pools[kept],
        shown=shown[kept],
        rewards=outcomes.rewards[kept],
        propensities=None if outcomes.propensities is None else outcomes.propensities[kept],
        choices={
            name: finder.items(*rows.decode(column, _choice, ""))[kept]
            for name, column in columns.choices.items()
        },
    )


def report_faults(rows: Rows, source: Source, reading: Reading) -> None:
    for row, cause in sorted(rows.faults.items()):
        reading.bad(source, rows.lines[row], cause)


def skip(
    rows: Rows, kept: Flags, unusable: Flags, reason: str, source: Source, reading: Reading
) -> None:
    """Count the unusable rows, and strike them from `kept`."""
    if len(lines := rows.lines[kept & unusable]):
        reading.skip(source, lines[0], reason, len(lines))
        kept &= ~unusable


def _choice(value: Any) -> str:
    """A row where a policy made no choice still serves the other policies."""
    try:
        return as_id(value)
    except BadRecord:
        return ""


def _pools(rows: Rows, column: str | None, arms: Arms, catalog: Catalog) -> Indices:
    plain: dict[str, int] = {}
    described: dict[bytes | str, int] = {}

    def item(arm: Any) -> int:
        if isinstance(arm, dict) and (features := arm.get("features")):
            if (key := key_of_json(arm)) not in described:
                described[key] = catalog.item(as_id(arm), as_features(features, "features"))
            return described[key]
        id = as_id(arm)
        if id not in plain:
            plain[id] = catalog.item(id, arms.features.get(id))
        return plain[id]

    def pool(value: Any) -> int:
        offered = as_pool(value)
        try:
            return catalog.pool(map(plain.__getitem__, offered))
        except (KeyError, TypeError):
            return catalog.pool(map(item, offered))

    if column is None:
        return np.full(len(rows), catalog.pool(map(item, arms.every)), np.int32)
    places, pools = rows.decode(column, pool, -1)
    return np.array(pools, np.int32)[places]


class _ItemFinder:
    """Finds which item of each row's pool has a given id."""

    def __init__(self, catalog: Catalog, pools: Indices) -> None:
        self._numbers = Names()
        item_arms = np.array([self._numbers[id] for id in catalog.item_ids], np.int64)
        sizes = np.diff(catalog.pool_starts)
        items = np.array(catalog.pool_items)
        keys = np.repeat(np.arange(len(sizes)), sizes) << 32 | item_arms[items]
        order = np.argsort(keys)
        self._keys = np.append(keys[order], np.iinfo(np.int64).max)
        self._items = np.append(items[order], np.int32(-1))
        self._pools = pools.astype(np.int64) << 32

    def items(self, places: Indices, ids: Sequence[str]) -> Indices:
        wanted = self._pools | np.array([self._numbers.get(id, -1) for id in ids])[places]
        found = np.searchsorted(self._keys, wanted)
        return np.where(self._keys[found] == wanted, self._items[found], np.int32(-1))
