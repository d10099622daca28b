"""A candidate's probabilities: its chance of the logged arm, or an object of chances by arm."""

from typing import Any

import numpy as np
import polars as pl

from bandits.arrays import Indices, Vector
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.pools import Pools
from replay.logs.frames.series import distinct, is_number
from replay.logs.literals import structure_in
from replay.logs.reading import BadRecord, quoted
from replay.logs.values import as_id, as_number

_ROUNDING = 0.02  # by which stated chances may miss a sum of 1


class Chances:
    """Rows with a bad cell are blamed."""

    def __init__(self, chunk: Chunk, cells: pl.Series) -> None:
        numbers = cells.cast(pl.Float64, strict=False) if cells.dtype == pl.String else cells
        self._objects: list[Any] = []
        if is_number(numbers.dtype) and numbers.null_count() == cells.null_count():
            self._numbers = chunk.numbers(numbers, _chance, 0, 1)
            return
        self._codes, values = chunk.decode(cells, _chances, None)
        numbers_only = [value if isinstance(value, float) else np.nan for value in values]
        self._numbers = np.array(numbers_only)[self._codes]
        self._objects = [value if isinstance(value, dict) else {} for value in values]

    def of_shown(self, pools: Pools, shown: Indices) -> Vector:
        if not self._objects:
            return self._numbers
        by_arm = self._look_up(pools, self._codes, shown)
        return np.where(np.isnan(self._numbers), by_arm, self._numbers)

    def of_offered(self, pools: Pools, rows: Any) -> Vector | None:
        """For every arm on offer at these rows, if each of them has an object."""
        if not self._objects or not np.isnan(self._numbers[rows]).all():
            return None
        sizes, firsts = (
            np.diff(pools.starts)[pools.of_rows[rows]],
            pools.starts[pools.of_rows[rows]],
        )
        places = np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        return self._look_up(pools, np.repeat(self._codes[rows], sizes), pools.items[places])

    def _look_up(self, pools: Pools, codes: Indices, items: Indices) -> Vector:
        ids = [*pools.item_ids, ""]
        places, pairs = distinct(pl.Series(codes.astype(np.int64) * len(ids) + items % len(ids)))
        found = [self._objects[pair // len(ids)].get(ids[pair % len(ids)], 0.0) for pair in pairs]
        return np.array(found, np.float64)[places]


def _chance(value: Any) -> float:
    if not 0 <= (chance := as_number(value, "candidate's probability", None)) <= 1:
        raise BadRecord(f"expected a candidate's probability in [0, 1], found {quoted(value)}")
    return chance


def _chances(value: Any) -> float | dict[str, float]:
    stated = structure_in(value.strip()) if isinstance(value, str) else value
    if not isinstance(stated, dict):
        return _chance(value)
    chances = {as_id(arm): _chance(each) for arm, each in stated.items() if each is not None}
    if abs((total := sum(chances.values())) - 1) > _ROUNDING:
        raise BadRecord(f"a candidate's probabilities add up to {total:g}, not 1")
    return chances
