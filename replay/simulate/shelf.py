"""A simulated page that shows the best few of its arms, whose true clicks are known."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from isal import igzip

from bandits import CompiledPolicy, InputError, create
from bandits.arrays import Matrix, Offsets, Vector
from bandits.files import replacing
from replay.logs.limits import MAX_POOL

_GROUPS = ("commuter", "parent", "retiree", "student")
_MEAN_APPEAL, _ARM_SPREAD, _TASTE_SPREAD, _HIGHEST = 0.1, 0.5, 0.5, 0.9
_CELLS_AT_ONCE = 1 << 19
_RANKINGS_TO_AVERAGE = 5000  # for each group
_ARMS, _VISITS, _LIVE = range(3)  # independent streams of random numbers


class Shelf:
    """Each of four groups of visitors has its own chance of clicking each arm at the top.

    Place n gets 1/n of the top's attention. In a `cascade`, visitors instead read every place from
    the top, and stop at their first click. A share `explore` of the rankings is uniformly random,
    and the others show one fixed, middling order.

    >>> shelf = Shelf(arms=10, positions=3, seed=1)
    >>> shelf.true_ctr("fixed:arm=a1>a2>a3") < shelf.best_ctr
    True
    """

    def __init__(
        self,
        events: int = 100_000,
        seed: int = 0,
        arms: int | None = None,
        positions: int = 3,
        cascade: bool = False,
        explore: float = 1.0,
    ) -> None:
        self.events, self.seed, self.arms = events, seed, 10 if arms is None else arms
        self.positions, self.cascade, self.explore = positions, cascade, explore
        if events < 1:
            raise InputError(f"events: expected 1 or more, found {events}.")
        if not 1 <= self.arms <= MAX_POOL:
            raise InputError(f"arms: expected 1 to {MAX_POOL:,}, found {arms}.")
        most = min(self.arms, 20)
        if not 1 <= positions <= most:
            raise InputError(
                f"positions: expected 1 to {most}, found {positions}. A ranking shows an arm at "
                "most once, and a simulated one has at most 20."
            )
        if not 0 < explore <= 1:
            raise InputError(f"explore: expected a share above 0 and up to 1, found {explore}.")
        self.ids = [f"a{arm + 1}" for arm in range(self.arms)]
        random = self._random(_ARMS)
        logs = random.normal(0, _ARM_SPREAD, self.arms)
        logs = logs + random.normal(0, _TASTE_SPREAD, (len(_GROUPS), self.arms))
        self.appeal: Matrix = np.minimum(
            _MEAN_APPEAL * np.exp(logs) / np.exp(logs).mean(), _HIGHEST
        )

    @property
    def best_ctr(self) -> float:
        """The mean clicks on each group's best ranking."""
        return float(np.mean(self.clicks_on(-np.sort(-self.appeal)[:, : self.positions])))

    def frames(self, stream: int = 0) -> Iterator[pl.DataFrame]:
        """The log, with a row for each arm shown. Another `stream` is other visits to this page."""
        count, explore, step = self.positions, self.explore, max(_CELLS_AT_ONCE // self.arms, 1)
        evenly = np.cumprod(1 / (self.arms - np.arange(count)))
        for first in range(0, self.events, step):
            random, size = self._random(_VISITS, stream, first), min(step, self.events - first)
            groups = random.integers(len(_GROUPS), size=size)
            shown = random.random((size, self.arms)).argsort(axis=1)[:, :count]
            shown[random.random(size) >= explore] = np.arange(count)
            usual = (1 - explore) * (shown == np.arange(count))
            prefixes = explore * evenly + np.minimum.accumulate(usual, axis=1)
            columns = {
                "slate": np.arange(first + 1, first + size + 1).repeat(count),
                "position": np.tile(np.arange(1, count + 1), size),
                "group": pl.Series(_GROUPS)[groups.repeat(count)],
                "arm": pl.Series(self.ids)[shown.ravel()],
                "click": self._clicks(self.appeal[groups[:, None], shown], random).ravel(),
                "propensity": (explore / self.arms + usual).ravel(),
                "prefix_propensity": prefixes.ravel(),
            }
            yield pl.DataFrame(columns)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the log as CSV, gzipped if the name ends in .gz."""
        if Path(path).suffix.lower() == ".parquet":
            raise InputError(
                f"{path}: rankings are written as CSV. Name a .csv file, and `armchair convert` it."
            )
        with replacing(path) as partial, partial.open("wb") as file:
            zipped = Path(path).suffix.lower() == ".gz"
            with igzip.IGzipFile("", "wb", 2, file, mtime=0) if zipped else file as out:
                for number, frame in enumerate(self.frames()):
                    out.write(frame.write_csv(include_header=not number).encode())

    def true_ctr(self, policy: str | CompiledPolicy, seed: int = 0) -> float:
        """The mean clicks on the policy's rankings, had it served live. A learner learns from all.

        It is exact for a policy whose rankings have no random part.
        """
        policy = create(policy, seed) if isinstance(policy, str) else policy
        random, learns = self._random(_LIVE), policy.settings.learns
        groups: Offsets = np.arange(len(_GROUPS)).repeat(_RANKINGS_TO_AVERAGE)
        total = 0.0
        for group in (
            groups := random.integers(len(_GROUPS), size=self.events) if learns else groups
        ):
            context = {"group": _GROUPS[group]}
            ranking = policy.rank(context, self.ids, self.positions)
            appeal = self.appeal[group, ranking.places][None]
            total += self.clicks_on(appeal)[0]
            if learns:
                policy.learn_ranking(
                    context, ranking.arms, self._clicks(appeal, random)[0].tolist()
                )
        return float(total / len(groups))

    def clicks_on(self, appeal: Matrix) -> Vector:
        """The clicks on rankings, from a row of each one's arms' appeal."""
        if self.cascade:
            return np.asarray(1 - np.prod(1 - appeal, axis=1))
        return np.asarray(appeal @ (1 / np.arange(1, self.positions + 1)))

    def _clicks(self, appeal: Matrix, random: np.random.Generator) -> Offsets:
        if not self.cascade:
            appeal = appeal / np.arange(1, self.positions + 1)
        clicks = (random.random(appeal.shape) < appeal).astype(np.int64)
        return clicks * (clicks.cumsum(axis=1) == 1) if self.cascade else clicks

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed % 2**64, *stream])
