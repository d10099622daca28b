"""One regression by SGD that goes on learning from the observations that its reservoir lets go.

A shared model sends every lesson to one reservoir. Fitted to that alone, θ gets no better once it
is full. So each observation that leaves is *condensed* into two vectors: the sum s of x·(r − θᵀx),
and the mean θ̄ of θ, both at the θ of that moment. Near θ̄, the F condensed observations then pull θ
by s − F·Ā(θ − θ̄), where Ā is the mean of xxᵀ. That is a control variate: the reservoir stands in
only for Ā, whose sampling error hardly matters as θ − θ̄ is small, and every reward counts in full.

With w = 1 − F/n, write θ = (1 − w)·θ̄ + w·ψ. Then ψ solves the reservoir's own regression, with its
ridge centred away from 0, and SGD finds it as before. Until the reservoir is full, ψ is θ.
"""

from typing import NamedTuple

import numpy as np

from bandits.arrays import Vector, enlarged
from bandits.jit import inline, method
from bandits.point import Point
from bandits.solvers.reservoir import NONE_LEFT, NOT_KEPT
from bandits.solvers.rows import add, dot
from bandits.solvers.sampled import Sampled, blend, fit

# Ā is 0 along features that the reservoir lacks, where s alone would drive θ to and fro. So each
# direction gets this share of the curvature that the longest x would give it.
_DAMPING = 0.25


class Condensed(NamedTuple):
    """It has one slot and one level of λ."""

    sampled: Sampled  # whose iterate is ψ
    gone: Vector  # one number: F
    residuals: Vector  # s
    anchor: Vector  # θ̄
    centre: Vector  # working space

    @classmethod
    def create(cls, sampled: Sampled) -> "Condensed":
        return cls(sampled, *(np.zeros(1) for _ in range(4)))

    def cost(self, slots: int, width: int) -> int:
        return self.sampled.cost(slots, width) + 32 * width

    def resized(self, slots: int, width: int) -> "Condensed":
        vectors = enlarged(self.residuals, width), enlarged(self.anchor, width), np.zeros(width)
        return Condensed(self.sampled.resized(slots, width), self.gone, *vectors)

    def reserved(self, slot: int, features: int, budget: int) -> "Condensed":
        return self._replace(sampled=self.sampled.reserved(slot, features, budget))

    def check_against(self, empty: "Condensed") -> None:
        if self.gone[0] and not 0 < self.gone[0] < self.sampled.reservoir.counts[0]:
            raise ValueError("it has condensed more lessons than it had")

    def forget_slot(self, slot: int) -> None:
        self.sampled.forget_slot(slot)
        self.gone[0] = self.residuals[:] = self.anchor[:] = 0.0

    def forget_column(self, column: int) -> None:
        self.sampled.forget_column(column)
        self.residuals[column] = self.anchor[column] = 0.0

    def decay(self, slot: int, keep: float) -> None:
        """The condensed observations fade first, so that each kept one still weighs at least 1."""
        self.sampled.decay(slot, keep)
        kept, before = self.sampled.reservoir, self.gone[0]
        if before:
            self.gone[0] = np.clip(kept.counts[slot] - kept.held[slot], 0.0, before * keep)
            self.residuals[:] *= self.gone[0] / before

    @method
    def has_room(self, slot: int, x: Point) -> bool:
        return self.sampled.has_room(slot, x)

    @method
    def mean(self, slot: int, level: int, x: Point) -> float:
        return self.sampled.mean(slot, level, x)

    @method
    def spread(self, slot: int, level: int, x: Point, key: int) -> float:
        return self.sampled.spread(slot, level, x, key)

    @method
    def observe(self, slot: int, x: Point, reward: float, key: int) -> None:
        sampled, kept = self.sampled, self.sampled.reservoir
        left = sampled.remember(slot, x, reward, key)
        if left != NONE_LEFT:
            _condense(self, left, x, reward)
        count, ridge = kept.counts[slot], sampled.ridges[0]
        share, rest = self.gone[0] / count, count - self.gone[0]  # 1 − w, and n·w
        damping = _DAMPING * sampled.largest[slot] * share / kept.held[slot]
        strength = ridge / count + damping
        centre, psi, recent = self.centre, sampled.iterates[slot], sampled.recent
        by_residual = 1.0 / (rest * strength)
        by_anchor = damping / strength - ridge * share * by_residual
        for column in range(len(centre)):
            centre[column] = by_residual * self.residuals[column] + by_anchor * self.anchor[column]
            psi[column] -= centre[column]
        fit(sampled, slot, psi, strength, centre, key)
        for column in range(len(centre)):
            psi[column] += centre[column]
            recent_psi = recent[column] + centre[column]
            recent[column] = share * self.anchor[column] + (1.0 - share) * recent_psi
        blend(sampled, slot, sampled.thetas[slot], rest)


@inline
def _condense(solver: Condensed, left: int, x: Point, reward: float) -> None:
    """Take in the row that left the reservoir, or x if it never got in."""
    kept, theta = solver.sampled.reservoir, solver.sampled.thetas[0]
    if left == NOT_KEPT:
        residual = reward - x.times(theta)
        for place in range(x.size[0]):
            solver.residuals[x.columns[place]] += residual * x.values[place]
    else:
        residual = kept.rewards[left] - dot(kept.rows, left, theta)
        add(kept.rows, left, residual, solver.residuals)
    solver.gone[0] += 1.0
    weight = 1.0 / solver.gone[0]
    for column in range(len(theta)):
        solver.anchor[column] += weight * (theta[column] - solver.anchor[column])
