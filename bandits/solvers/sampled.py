"""Ridge regressions by SGD on uniformly drawn past observations. No d×d matrix is formed.

Every step has the size 1/(m + λ/n), or a fifth of it for θ, where m is the slot's largest ‖x‖².
The paper's own sizes diverge once ‖x‖ > 1, and a size that depended on the observation drawn
would solve a differently weighted problem.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bandits.arrays import Matrix, Offsets, Vector, enlarged
from bandits.draws import mix
from bandits.jit import bare_kernel, index_at, inline, method
from bandits.point import Point
from bandits.solvers.reservoir import Reservoir, members_of
from bandits.solvers.scripts import Scripts, discard_script, follow_script, suits_a_script
from bandits.solvers.sgd import Problem, Schedule, descend
from bandits.solvers.walk import Path, Walk, step_through

_THETA_STEP_SHARE = 0.2
# θ is the mean of about this many recent iterates, and ten more for each observation. So SGD's
# noise stays a small part of the data's own, however much data there is.
_AVERAGED_STEPS, _AVERAGED_STEPS_EACH = 1000, 10
# With few observations for each feature, that mean lags behind the latest ones by more than the
# noise that it takes out. So on wide features it starts at this share of its length.
_NARROW, _LEAST_WINDOW = 256, 0.1
_KEEPING, _FITTING, _SPREADING = 0, 1, 2  # a lesson's independent streams of random numbers


class Sampled(NamedTuple):
    """A regression for each slot and each *level* of λ, in row `slot * levels + level`."""

    seed: int
    tau: int  # τ: steps for θ at each lesson
    tau_conf: int  # τ′: steps for φ ≈ A⁻¹x at each score
    ridges: Vector
    reservoir: Reservoir
    lessons: Offsets  # by slot
    largest: Vector  # m, by slot
    diagonals: Matrix  # Σx², by slot and column
    iterates: Matrix
    thetas: Matrix
    scripts: Scripts  # working space, as are the next two
    path: Path
    recent: Vector

    @classmethod
    def create(
        cls, ridges: Sequence[float], seed: int, tau: int, tau_conf: int, depth: int
    ) -> "Sampled":
        return cls(
            seed,
            tau,
            tau_conf,
            np.array(ridges, np.float64),
            Reservoir.create(depth),
            lessons=np.zeros(0, np.int64),
            largest=np.zeros(0),
            diagonals=np.zeros((0, 1)),
            iterates=np.zeros((0, 1)),
            thetas=np.zeros((0, 1)),
            scripts=Scripts.create(0, 1, 0),
            path=Path.create(1),
            recent=np.zeros(1),
        )

    def cost(self, slots: int, width: int) -> int:
        # Twice the arrays' size: growing copies them, and the reservoir needs the rest.
        return 2 * slots * (width * (16 * len(self.ridges) + 8) + 48)

    def resized(self, slots: int, width: int) -> "Sampled":
        rows = slots * len(self.ridges)
        return self._replace(
            reservoir=self.reservoir.resized(slots),
            lessons=enlarged(self.lessons, slots),
            largest=enlarged(self.largest, slots),
            diagonals=enlarged(self.diagonals, slots, width),
            iterates=enlarged(self.iterates, rows, width),
            thetas=enlarged(self.thetas, rows, width),
            scripts=Scripts.create(slots, width, self.tau_conf),
            path=Path.create(width),
            recent=np.zeros(width),
        )

    def reserved(self, slot: int, features: int, budget: int) -> "Sampled":
        spare = budget + self.cost(*self.diagonals.shape) // 4
        reservoir = self.reservoir.reserved(slot, features, spare)
        if reservoir is not self.reservoir:  # It may have let observations go.
            self.scripts.owners[:] = -1
        return self._replace(reservoir=reservoir)

    def check_against(self, empty: "Sampled") -> None:
        self.reservoir.check_against(empty.reservoir, self.diagonals.shape[1])

    def forget_slot(self, slot: int) -> None:
        rows = slice(slot * len(self.ridges), (slot + 1) * len(self.ridges))
        self.reservoir.forget_slot(slot)
        self.lessons[slot] = self.largest[slot] = self.diagonals[slot] = 0
        self.iterates[rows] = self.thetas[rows] = 0.0

    def forget_column(self, column: int) -> None:
        _forget_column(self, column)
        self.scripts.owners[:] = -1

    def decay(self, slot: int, keep: float) -> None:
        self.reservoir.decay(slot, keep)
        self.diagonals[slot] *= keep
        self.scripts.owners[:] = -1

    @method
    def has_room(self, slot: int, x: Point) -> bool:
        return self.reservoir.can_take(slot, x.size[0])

    @method
    def mean(self, slot: int, level: int, x: Point) -> float:
        """θᵀx. A slot below 0 has learned nothing."""
        return x.times(self.thetas[slot * len(self.ridges) + level]) if slot >= 0 else 0.0

    @method
    def spread(self, slot: int, level: int, x: Point, key: int) -> float:
        """φᵀx, kept within the range that xᵀA⁻¹x can have."""
        ridge = self.ridges[level]
        seen = x.seen_square() / ridge
        if slot >= 0 and self.reservoir.held[slot] > 0:
            seen = max(0.0, min(_walk(self, slot, ridge, x, key), seen))
        return float(seen + x.unseen[0] / ridge)

    @method
    def observe(self, slot: int, x: Point, reward: float, key: int) -> None:
        self.remember(slot, x, reward, key)
        count = self.reservoir.counts[slot]
        for level in range(len(self.ridges)):
            row = slot * len(self.ridges) + level
            fit(self, slot, self.iterates[row], self.ridges[level] / count, None, key)
            blend(self, slot, self.thetas[row], count)

    @method
    def remember(self, slot: int, x: Point, reward: float, key: int) -> int:
        """Take in an observation without fitting θ to it. Returns what `Reservoir.offer` does."""
        self.lessons[slot] += 1
        discard_script(self.scripts, slot)
        self.largest[slot] = max(self.largest[slot], x.seen_square())
        for place in range(x.size[0]):
            self.diagonals[slot, index_at(x.columns, place)] += x.values[place] ** 2
        return self.reservoir.offer(slot, x, reward, _stream(self, slot, key, _KEEPING))


@inline
def fit(
    solver: Sampled, slot: int, iterate: Vector, ridge: float, centre: Vector | None, key: int
) -> None:
    """Take a lesson's τ steps, and leave the mean of the last half in `solver.recent`."""
    kept, tau, draws = solver.reservoir, solver.tau, _stream(solver, slot, key, _FITTING)
    problem = Problem(kept.rows, kept.rows, kept.rewards, members_of(kept, slot), 0.0, ridge)
    schedule = Schedule(_THETA_STEP_SHARE / (solver.largest[slot] + ridge), 1.0, 0.0)
    descend(problem, schedule, draws, tau, iterate, solver.recent, tau // 2, centre=centre)


@inline
def blend(solver: Sampled, slot: int, theta: Vector, count: float) -> None:
    """Average `solver.recent`, which SGD fitted to so many observations, into θ."""
    # The first lessons are averaged plainly, so that the zeros of the start do not linger.
    window = _AVERAGED_STEPS + _AVERAGED_STEPS_EACH * count
    if len(theta) > _NARROW:
        window *= min(_LEAST_WINDOW * (1.0 + count / len(theta)), 1.0)
    weight = min(1.0, max(solver.tau / window, 1.0 / solver.lessons[slot]))
    for column in range(len(theta)):
        theta[column] += weight * (solver.recent[column] - theta[column])


@inline
def _stream(solver: Sampled, slot: int, key: int, purpose: int) -> int:
    """Keyed on the lessons and never on the event, so that equal states give equal scores."""
    return mix(mix(mix(solver.seed, key), solver.lessons[slot]), purpose)


@inline
def _walk(solver: Sampled, slot: int, ridge: float, x: Point, key: int) -> float:
    kept = solver.reservoir
    count, draws = kept.counts[slot], _stream(solver, slot, key, _SPREADING)
    # Written so that they hold as n fades to nothing.
    push = 1.0 / (count * solver.largest[slot] + ridge)
    sizes = push, count * push, count * solver.largest[slot] * push
    members, diagonal = members_of(kept, slot), solver.diagonals[slot]
    walk = Walk(members, draws, solver.tau_conf, sizes[0], sizes[1], sizes[2], ridge, diagonal)
    if suits_a_script(solver.scripts, x):
        return follow_script(solver.scripts, kept.rows, slot, walk, x)
    return step_through(solver.path, kept.rows, walk, x)


@bare_kernel
def _forget_column(solver: Sampled, column: int) -> None:
    for slot in range(len(solver.diagonals)):
        if solver.diagonals[slot, column] > 0.0:
            solver.diagonals[slot, column] = 0.0
            solver.reservoir.erase(slot, column)
    for row in range(len(solver.thetas)):
        solver.iterates[row, column] = solver.thetas[row, column] = 0.0
