"""Who the simulated users are, and what draws them to an article.

A user is a row of features, where column j is R6's feature j + 2. An article's *appeal* to a user
is the factor by which that user's chance of a click differs from the article's mean.
"""

from typing import NamedTuple, Protocol

import numpy as np

from bandits.arrays import Matrix, Vector

_DECIMALS = 6  # as R6A writes them


class Article(NamedTuple):
    features: Vector  # what the log shows
    weights: Vector  # what it does not
    offset: float


class Audience(Protocol):
    def users(self, random: np.random.Generator, count: int) -> Matrix: ...

    def article(self, random: np.random.Generator) -> Article: ...

    def appeal(self, affinity: Matrix) -> Matrix:
        """From user·weights + offset."""


class Memberships:
    """R6A: users and articles each belong to five clusters, in shares that sum to 1."""

    def __init__(self, random: np.random.Generator) -> None:
        self._liking = random.normal(0.0, 0.8, (5, 5))

    def users(self, random: np.random.Generator, count: int) -> Matrix:
        return random.dirichlet(np.full(5, 0.3), count).round(_DECIMALS)

    def article(self, random: np.random.Generator) -> Article:
        features = random.dirichlet(np.full(5, 0.6)).round(_DECIMALS)
        # The article's features tell part of who likes it. The rest is its own.
        weights = np.exp(self._liking @ features + random.normal(0.0, 0.4, 5))
        return Article(features, weights / weights.mean(), 0.0)

    def appeal(self, affinity: Matrix) -> Matrix:
        return affinity


class Traits:
    """R6B: 135 yes-or-no traits, correlated through hidden groups. Some users show none."""

    _TRAITS, _MEAN_SET, _GROUPS, _TASTES = 135, 23.5, 6, 4
    _SPREAD = 0.6  # of the log of an article's appeal, across users

    def __init__(self, random: np.random.Generator, blank_share: float) -> None:
        popularity = random.permutation(1.0 / (np.arange(self._TRAITS) + 10))
        rates = popularity * random.lognormal(0.0, 0.8, (self._GROUPS, self._TRAITS))
        rates *= self._MEAN_SET / rates.sum(axis=1, keepdims=True)
        self._rates = np.minimum(rates, 0.95).astype(np.float32)
        self._tastes = random.normal(size=(self._TASTES, self._TRAITS))
        self._blank_share = blank_share
        self._panel = self.users(random, 2000)

    def users(self, random: np.random.Generator, count: int) -> Matrix:
        rates = self._rates[random.integers(self._GROUPS, size=count)]
        rates[random.random(count) < self._blank_share] = 0.0
        return np.asarray(random.random(rates.shape, np.float32) < rates, np.float64)

    def article(self, random: np.random.Generator) -> Article:
        weights = random.normal(size=self._TASTES) @ self._tastes + random.normal(size=self._TRAITS)
        weights *= self._SPREAD / max((self._panel @ weights).std(), 1.0)
        return Article(np.zeros(0), weights, -np.log(np.exp(self._panel @ weights).mean()))

    def appeal(self, affinity: Matrix) -> Matrix:
        return np.exp(affinity)
