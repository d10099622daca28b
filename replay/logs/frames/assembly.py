"""The one way from a chunk to a batch of events, whatever the format that it came from."""

from typing import Any

import numpy as np
import polars as pl

from bandits.arrays import Flags, Keys, Vector
from bandits.features import MAX_MAGNITUDE
from replay.events import Events
from replay.logs.columns import CHANCE, TIME, USER, Columns
from replay.logs.frames.chances import Chances
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.contexts import Contexts, Names, sparse_of, take
from replay.logs.frames.event_frames import COUNT
from replay.logs.frames.pools import Arms, Pools
from replay.logs.frames.series import as_times, ids_of, is_number, texts
from replay.logs.limits import MAX_COUNT
from replay.logs.options import ReadOptions
from replay.logs.reading import NOT_IN_POOL, BadRecord, Reading, quoted
from replay.logs.values import as_id, is_gap, number_readers

_NO_OUTCOME = "the reward is null, as no outcome was reported"
_NO_ARM = "the arm is a gap such as NA or null, or the row is a total"


class Outcomes:
    """The arm and the numbers of each row. Bad rows are blamed; a NaN reward is still to come."""

    def __init__(self, options: ReadOptions, reward_may_lack: bool, chunk: Chunk) -> None:
        readers = number_readers(options.default_reward)
        may_lack = reward_may_lack and options.default_reward is None

        def reward(value: Any) -> float:
            return np.nan if may_lack and is_gap(value) else readers["reward"](value)

        def numbers(name: str, role: str, least: float, most: float) -> Vector | None:
            cells = chunk.roles.get_column(name, default=None)
            return None if cells is None else chunk.numbers(cells, readers[role], least, most)

        self.arms, self.ids = chunk.decode(chunk.roles["arm"], as_id, "")
        self.rewards = chunk.numbers(chunk.roles["reward"], reward, -MAX_MAGNITUDE, MAX_MAGNITUDE)
        self.propensities = numbers("propensity", "propensity", 1 / MAX_MAGNITUDE, 1)
        self.weights = numbers("weight", "weight", 1 / MAX_MAGNITUDE, MAX_MAGNITUDE)
        self.trials = numbers("trials", "trials", 0, MAX_COUNT)
        self.counts = numbers(COUNT, "weight", 1, MAX_COUNT)

    def columns(self) -> dict[str, pl.Series]:
        """For a condition to look at. A cell that is bad is null."""
        found = {"arm": texts([id or None for id in self.ids], pl.String)[self.arms]}
        numbers = {"reward": self.rewards, "propensity": self.propensities}
        return found | {
            name: pl.Series(each, nan_to_null=True)
            for name, each in numbers.items()
            if each is not None
        }


def assemble(
    chunk: Chunk,
    outcomes: Outcomes,
    arms: Arms,
    columns: Columns,
    options: ReadOptions,
    reading: Reading,
) -> tuple[Events, Flags]:
    """The usable events, and which rows they are."""
    pools, names = Pools(chunk, arms), Names()
    item_features = sparse_of(pools.item_features, names)
    features = Contexts(chunk, names).build()
    chances = {name: Chances(chunk, chunk.own[CHANCE + name]) for name in options.chances}
    times = _times(chunk) if columns.timed else None
    chunk.report(reading)
    shown, kept = pools.find(outcomes.arms, outcomes.ids), chunk.sound()
    chunk.skip(kept, np.isnan(outcomes.rewards), _NO_OUTCOME, reading)
    chunk.skip(kept, shown < 0, NOT_IN_POOL if "pool" in columns.roles else _NO_ARM, reading)
    rows = slice(None) if kept.all() else kept

    def of_kept(numbers: Any) -> Any:
        return None if numbers is None else numbers[rows]

    weights = of_kept(outcomes.weights)
    spreads = {name: each.of_offered(pools, rows) for name, each in chances.items()}
    return Events(
        feature_names=list(names),
        contexts=take(features, kept),
        item_ids=pools.item_ids,
        item_features=item_features,
        pool_starts=pools.starts,
        pool_items=pools.items,
        pools=pools.of_rows[rows],
        shown=shown[rows],
        rewards=0.0 - outcomes.rewards[rows] if columns.negated else outcomes.rewards[rows],
        propensities=of_kept(outcomes.propensities),
        weights=weights if weights is not None and (weights != 1).any() else None,
        choices={
            name: pools.find(*chunk.decode(chunk.own[name], _choice, ""))[rows]
            for name in options.choices
        },
        times=of_kept(times),
        users=_users(chunk)[rows] if USER in columns.own else None,
        counts=of_kept(outcomes.counts),
        chances={name: each.of_shown(pools, shown)[rows] for name, each in chances.items()},
        spreads={name: spread for name, spread in spreads.items() if spread is not None},
    ), kept


def _times(chunk: Chunk) -> Vector:
    cells = stated = chunk.own[TIME]
    if not (is_number(cells.dtype) or cells.dtype.is_temporal()):
        cells = (
            cells.cast(pl.String) if not cells.dtype.is_nested() else pl.Series([""] * len(cells))
        )
        seconds = as_times(cells).dt.epoch("us") / 1e6
        cells = seconds.fill_null(cells.cast(pl.Float64, strict=False))
    elif isinstance(cells.dtype, (pl.Date, pl.Datetime)):
        cells = cells.dt.epoch("us") / 1e6
    times: Vector = cells.to_physical().cast(pl.Float64).to_numpy(writable=True)
    chunk.blame(
        np.flatnonzero(~np.isfinite(times)).tolist(),
        lambda row: (
            "expected a time as a number, or as 2026-03-02 or 2026-03-02T14:05:00, found "
            + ("none" if stated[row] is None else quoted(stated[row]))
        ),
    )
    return times


def _users(chunk: Chunk) -> Keys:
    """A row with no user is taken as the only one of its own."""
    ids = ids_of(chunk.own[USER])
    if ids.has_nulls():
        ids = ids.fill_null("\0" + (pl.Series(np.arange(len(ids))) + chunk.first).cast(pl.String))
    return ids.hash().to_numpy(writable=True).view(np.int64)


def _choice(value: Any) -> str:
    """A row where a policy made no choice still serves the other policies."""
    try:
        return as_id(value)
    except BadRecord:
        return ""
