"""A change of variables under which SGD comes sooner to the same solution."""

import math
from typing import NamedTuple

import numpy as np

from bandits.arrays import Matrix, Vector
from bandits.solvers import tables
from bandits.solvers.checks import Table

# Decorrelating costs O(d²) a row, which is what SGD is there to avoid when d is large.
WIDEST_DECORRELATED = 64
_ILL_CONDITIONED = 30
_SINGULAR = 1e-14


class Units(NamedTuple):
    """SGD works on u, where θ = factors·(mixing @ u). Without either, u is θ."""

    factors: Vector | None = None
    mixing: Matrix | None = None
    # If given, these take the place of the ridge. A column pays only in the rows that hold it.
    penalties: Vector | None = None
    presence: Vector | float = 1.0  # the share of such rows

    @classmethod
    def suited_to(cls, features: Table, ridge: float) -> "Units":
        count, width = features.shape
        peaks = tables.column_peaks(features)
        if width <= WIDEST_DECORRELATED and (units := _decorrelated(features, peaks, ridge)):
            return units
        sizes = np.hypot(peaks[peaks > 0], math.sqrt(ridge))
        if not len(sizes) or max(sizes.max() / 2, 1e-50) < sizes.min() < 1e50:
            return cls()
        presence = tables.column_presence(features)
        roots = np.sqrt(ridge / np.maximum(presence, 1 / count))
        factors = tables.reciprocal(np.hypot(peaks, roots))
        return cls(factors, None, (roots * factors) ** 2 if ridge else None, presence)

    def convert(self, table: Table) -> Table:
        if self.factors is not None:
            table = tables.times_columns(table, self.factors)
        return table if self.mixing is None else np.ascontiguousarray(table @ self.mixing)

    def from_theta(self, theta: Vector) -> Vector:
        u = theta.copy() if self.factors is None else theta / self.factors
        if self.mixing is not None:
            u = np.asarray(np.linalg.lstsq(self.mixing, u)[0], np.float64)
        if self.penalties is not None:
            u *= self.presence > 0  # No step reaches an empty column, whose solution is 0.
        return u

    def to_theta(self, u: Vector) -> Vector:
        theta = u if self.mixing is None else self.mixing @ u
        return theta if self.factors is None else theta * self.factors


def _decorrelated(features: Table, peaks: Vector, ridge: float) -> Units | None:
    """Orthogonal columns that peak near 1, if the given ones are far from orthogonal."""
    factors = tables.reciprocal(np.hypot(peaks, math.sqrt(ridge)))
    scaled, penalties = tables.times_columns(features, factors), (math.sqrt(ridge) * factors) ** 2
    gram = tables.dense(scaled.T @ scaled) / scaled.shape[0] + np.diag(penalties)
    unit = tables.reciprocal(np.sqrt(np.diag(gram)))
    spectrum, axes = np.linalg.eigh(gram * np.outer(unit, unit))
    kept = spectrum > _SINGULAR * spectrum[-1]
    if not kept.any() or spectrum[-1] < _ILL_CONDITIONED * spectrum[kept][0]:
        return None
    mixing = unit[:, None] * axes[:, kept] / np.sqrt(spectrum[kept])
    if ridge:  # Turn the axes, which stay orthogonal, until the ridge is one number for each.
        penalties, turn = np.linalg.eigh(mixing.T * penalties @ mixing)
        mixing = mixing @ turn
    roots = np.sqrt(np.maximum(penalties, 0)) if ridge else np.zeros(1)
    sizes = np.hypot(tables.column_peaks(scaled @ mixing), roots)
    return Units(factors, mixing / sizes, (roots / sizes) ** 2 if ridge else None)
