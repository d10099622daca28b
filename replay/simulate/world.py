"""A simulated front page that shows articles uniformly at random."""

import math
import os
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
from threadpoolctl import ThreadpoolController

from bandits import Arm, CompiledPolicy, InputError, Policy, create
from bandits.arrays import Vector
from bandits.features import CONSTANT
from replay.events import Events
from replay.logs.limits import MAX_POOL
from replay.simulate.audiences import Audience, Memberships, Traits
from replay.simulate.stretch import Stretch, events_of

_MEAN_CTR, _ARTICLE_SPREAD, _HIGHEST_CTR = 0.035, 0.35, 0.9
_EVENTS_PER_NEW_ARTICLE = 46_000  # R6B's rate: 652 articles in 30 million events
_MOST_AT_ONCE = 8192
_GOLDEN = (math.sqrt(5) - 1) / 2
_AUDIENCE, _ARTICLES, _VISITS, _LIVE = range(4)  # independent streams of random numbers


class World:
    """The same arguments give the same log.

    The pool slides: every so often its oldest article leaves and a new one comes. `blank_share`
    is the share of R6B users who have the constant alone.

    >>> world = World("r6b", events=20_000, seed=1)
    >>> 0.03 < world.true_ctr("random") < 0.04
    True
    """

    def __init__(
        self,
        format: str = "r6b",
        events: int = 100_000,
        seed: int = 0,
        arms: int | None = None,
        blank_share: float = 0.15,
    ) -> None:
        if format not in ("r6a", "r6b"):
            raise InputError(f'format: expected r6a or r6b, found "{format}".')
        self.format, self.events, self.seed = format, events, seed
        self.arms = (20 if format == "r6a" else 30) if arms is None else arms
        if events < 1:
            raise InputError(f"events: expected 1 or more, found {events}.")
        if not 1 <= self.arms <= MAX_POOL:
            raise InputError(f"arms: expected 1 to {MAX_POOL:,}, found {arms}.")
        if not 0 <= blank_share <= 1:
            raise InputError(f"blank_share: expected 0 to 1, found {blank_share}.")
        random = self._random(_AUDIENCE)
        self._phase = random.random()
        self._audience: Audience = (
            Memberships(random) if format == "r6a" else Traits(random, blank_share)
        )

    def stretches(self) -> Iterator[Stretch]:
        # A short log turns over faster, so that its pool changes too.
        period = min(_EVENTS_PER_NEW_ARTICLE, math.ceil(self.events / 10))
        blas = ThreadpoolController()
        pool = [self._audience.article(self._random(_ARTICLES, n)) for n in range(self.arms - 1)]
        for oldest, start in enumerate(range(0, self.events, period)):
            numbers = range(oldest, oldest + self.arms)
            pool.append(self._audience.article(self._random(_ARTICLES, numbers[-1])))
            features, weights, offsets = map(np.array, zip(*pool, strict=True))
            del pool[0]
            ids = [f"{100001 + n}" if self.format == "r6a" else f"id-{500001 + n}" for n in numbers]
            rates, end = self._mean_ctrs(numbers), min(start + period, self.events)
            for first in range(start, end, _MOST_AT_ONCE):
                random, count = self._random(_VISITS, first), min(_MOST_AT_ONCE, end - first)
                users = self._audience.users(random, count)
                with blas.limit(limits=1):  # Its idle threads would spin between products.
                    appeal = self._audience.appeal(users @ weights.T + offsets)
                chances = np.minimum(rates * appeal, _HIGHEST_CTR)
                shown = random.integers(self.arms, size=count)
                clicks = random.random(count) < chances[np.arange(count), shown]
                yield Stretch(first, ids, features, users, chances, shown, clicks)

    def batches(self) -> Iterator[Events]:
        """The events that `write` writes, without the file."""
        return map(events_of, self.stretches())

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the log as R6 text, gzipped if the name ends in .gz."""
        from replay.simulate.text import write

        write(self.stretches(), self.format, self.seed, path)

    def true_ctr(self, policy: str | Policy, seed: int = 0) -> float:
        """The policy's mean chance of a click, had it served these users live.

        A learner learns from every event, and so from many more than replay can give it.
        """
        policy = create(policy, seed) if isinstance(policy, str) else policy
        total = 0.0
        for stretch in self.stretches():
            if isinstance(policy, CompiledPolicy) and not policy.settings.learns:
                batch, chances = events_of(stretch).batch, stretch.chances.ravel()
                total += policy.replay(batch, predictions=chances).expected.sum()
            else:
                total += _serve(policy, stretch, self._random(_LIVE, stretch.first_event))
        return float(total / self.events)

    def _mean_ctrs(self, numbers: range) -> Vector:
        """Log-normal, at quantiles so evenly spread that every pool has about the same mean."""
        quantiles = [0.005 + 0.99 * ((self._phase + n * _GOLDEN) % 1) for n in numbers]
        normal = np.array([NormalDist().inv_cdf(quantile) for quantile in quantiles])
        return np.asarray(_MEAN_CTR * np.exp(_ARTICLE_SPREAD * normal - _ARTICLE_SPREAD**2 / 2))

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed % 2**64, *stream])


def _serve(policy: Policy, stretch: Stretch, random: np.random.Generator) -> float:
    arms = [
        Arm(*pair) for pair in zip(stretch.ids, map(_named, stretch.article_features), strict=True)
    ]
    total = 0.0
    for user, chances in zip(stretch.users, stretch.chances, strict=True):
        context = {CONSTANT: 1.0, **_named(user)}
        place = arms.index(policy.choose(context, arms))
        policy.learn(context, arms[place], float(random.random() < chances[place]))
        total += chances[place]
    return total


def _named(features: Vector) -> dict[str, float]:
    columns = features.nonzero()[0]
    return dict(zip(map(str, (columns + 2).tolist()), features[columns].tolist(), strict=True))
