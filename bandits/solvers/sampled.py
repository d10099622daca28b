"""Ridge regressions by SGD on uniformly drawn past observations. No d×d matrix is formed.

Every step has the size 1/(m + λ/n), or a fifth of it for θ, where m is the slot's largest ‖x‖².
The paper's own sizes diverge once ‖x‖ > 1, and a size that depended on the observation drawn
would solve a differently weighted problem.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bandits.arrays import Flags, Matrix, Offsets, Vector, enlarged
from bandits.draws import mix
from bandits.jit import bare_kernel, index_at, inline, method
from bandits.point import Point
from bandits.solvers.reservoir import Reservoir, members_of
from bandits.solvers.rows import DENSE, Rows, add
from bandits.solvers.sgd import Problem, Schedule, descend, drawn

_THETA_STEP_SHARE = 0.2
_AVERAGED_STEPS = 1000  # θ is the mean of about this many iterates: ten lessons at τ = 100
_KEEPING, _FITTING, _SPREADING = 0, 1, 2  # a lesson's independent streams of random numbers
_LEAST_SCALE = 1e-100


class Work(NamedTuple):
    x: Vector  # by column; zero between calls, as is `rest`
    rest: Vector
    recent: Vector

    @classmethod
    def create(cls, width: int) -> "Work":
        return cls(np.zeros(width), np.zeros(width), np.zeros(width))


class Sampled(NamedTuple):
    """A regression for each slot and each *level* of λ, in row `slot * levels + level`."""

    seed: int
    tau: int  # τ: steps for θ at each lesson
    tau_conf: int  # τ′: steps for φ ≈ A⁻¹x at each score
    ridges: Vector
    reservoir: Reservoir
    lessons: Offsets  # by slot
    largest: Vector  # m, by slot
    seen: Flags  # by slot and column
    iterates: Matrix
    thetas: Matrix
    work: Work

    @classmethod
    def create(
        cls, ridges: Sequence[float], seed: int, tau: int, tau_conf: int, depth: int
    ) -> "Sampled":
        by_slot = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 1), np.bool_)
        by_row = np.zeros((0, 1)), np.zeros((0, 1))
        weights, reservoir = np.array(ridges, np.float64), Reservoir.create(depth)
        return cls(seed, tau, tau_conf, weights, reservoir, *by_slot, *by_row, Work.create(1))

    def cost(self, slots: int, width: int) -> int:
        # Twice the arrays' size: growing copies them, and the reservoir needs the rest.
        return 2 * slots * (width * (16 * len(self.ridges) + 1) + 48)

    def resized(self, slots: int, width: int) -> "Sampled":
        rows = slots * len(self.ridges)
        return self._replace(
            reservoir=self.reservoir.resized(slots),
            lessons=enlarged(self.lessons, slots),
            largest=enlarged(self.largest, slots),
            seen=enlarged(self.seen, slots, width),
            iterates=enlarged(self.iterates, rows, width),
            thetas=enlarged(self.thetas, rows, width),
            work=Work.create(width),
        )

    def reserved(self, slot: int, features: int, budget: int) -> "Sampled":
        spare = budget + self.cost(*self.seen.shape) // 4
        return self._replace(reservoir=self.reservoir.reserved(slot, features, spare))

    def check_against(self, empty: "Sampled") -> None:
        self.reservoir.check_against(empty.reservoir, self.seen.shape[1])

    def forget_slot(self, slot: int) -> None:
        rows = slice(slot * len(self.ridges), (slot + 1) * len(self.ridges))
        self.reservoir.forget_slot(slot)
        self.lessons[slot] = self.largest[slot] = self.seen[slot] = 0
        self.iterates[rows] = self.thetas[rows] = 0.0

    def forget_column(self, column: int) -> None:
        _forget_column(self, column)

    def decay(self, slot: int, keep: float) -> None:
        self.reservoir.decay(slot, keep)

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
        ridge, square = self.ridges[level], x.seen_square()
        seen = square / ridge
        if slot >= 0 and self.reservoir.held[slot] > 0:
            draws = _stream(self, slot, key, _SPREADING)
            seen = max(0.0, min(_solve_for_phi(self, slot, ridge, x, square, draws), seen))
        return float(seen + x.unseen[0] / ridge)

    @method
    def observe(self, slot: int, x: Point, reward: float, key: int) -> None:
        self.remember(slot, x, reward, key)
        kept, recent = self.reservoir, self.work.recent
        members, draws = members_of(kept, slot), _stream(self, slot, key, _FITTING)
        # The first lessons are averaged plainly, so that the zeros of the start do not linger.
        weight = min(1.0, max(self.tau / _AVERAGED_STEPS, 1.0 / self.lessons[slot]))
        for level in range(len(self.ridges)):
            row, ridge = slot * len(self.ridges) + level, self.ridges[level] / kept.counts[slot]
            problem = Problem(kept.rows, kept.rows, kept.rewards, members, 0.0, ridge)
            schedule = Schedule(_THETA_STEP_SHARE / (self.largest[slot] + ridge), 1.0, 0.0)
            descend(problem, schedule, draws, self.tau, self.iterates[row], recent, self.tau // 2)
            theta = self.thetas[row]
            for column in range(len(theta)):
                theta[column] += weight * (recent[column] - theta[column])

    @method
    def remember(self, slot: int, x: Point, reward: float, key: int) -> None:
        """Take in an observation without fitting θ to it."""
        self.lessons[slot] += 1
        self.largest[slot] = max(self.largest[slot], x.seen_square())
        for place in range(x.size[0]):
            self.seen[slot, x.columns[place]] = True
        self.reservoir.offer(slot, x, reward, _stream(self, slot, key, _KEEPING))


@inline
def _stream(solver: Sampled, slot: int, key: int, purpose: int) -> int:
    """Keyed on the lessons and never on the event, so that equal states give equal scores."""
    return mix(mix(mix(solver.seed, key), solver.lessons[slot]), purpose)


@inline
def _solve_for_phi(
    solver: Sampled, slot: int, ridge: float, x: Point, square: float, draws: int
) -> float:
    """φᵀx, averaged over the last half of τ′ steps φ ← φ + γ(x/n − (φᵀxᵢ)xᵢ − (λ/n)φ) from 0."""
    rows, members = solver.reservoir.rows, members_of(solver.reservoir, slot)
    count, steps = solver.reservoir.counts[slot], solver.tau_conf
    whole_x, rest = solver.work.x, solver.work.rest
    # γ/n and 1 − γλ/n, written so that they hold as n fades to nothing.
    push = 1.0 / (count * solver.largest[slot] + ridge)
    size, shrink = count * push, count * solver.largest[slot] * push
    for place in range(x.size[0]):
        whole_x[index_at(x.columns, place)] = x.values[place]
    # φ = along·x + scale·rest, so that a step touches only the drawn row's columns.
    along, scale, estimate, total = 0.0, 1.0, 0.0, 0.0
    for step in range(steps):
        row = members[drawn(draws, step, len(members))]
        overlap, with_rest = _two_dots(rows, row, whole_x, rest)
        pull = size * (along * overlap + scale * with_rest)
        along, scale = shrink * along + push, shrink * scale
        if scale < _LEAST_SCALE:
            for column in range(len(rest)):
                rest[column] *= scale
            scale = 1.0
        add(rows, row, -pull / scale, rest)
        estimate = shrink * estimate + push * square - pull * overlap
        if step >= steps // 2:
            total += estimate
    for place in range(x.size[0]):
        whole_x[index_at(x.columns, place)] = 0.0
    for column in range(len(rest)):
        rest[column] = 0.0
    return total / (steps - steps // 2)


@inline
def _two_dots(rows: Rows, row: int, first: Vector, second: Vector) -> tuple[float, float]:
    """A row's dot products with two vectors, in one pass over it."""
    values = rows.values[rows.starts[row] : rows.starts[row] + rows.sizes[row]]
    one = two = 0.0
    if rows.column_starts[row] == DENSE:
        for place in range(len(values)):
            one += values[place] * first[place]
            two += values[place] * second[place]
    else:
        columns = rows.columns[rows.column_starts[row] :]
        for place in range(len(values)):
            column = index_at(columns, place)
            one += values[place] * first[column]
            two += values[place] * second[column]
    return one, two


@bare_kernel
def _forget_column(solver: Sampled, column: int) -> None:
    for slot in range(len(solver.seen)):
        if solver.seen[slot, column]:
            solver.seen[slot, column] = False
            solver.reservoir.erase(slot, column)
    for row in range(len(solver.thetas)):
        solver.iterates[row, column] = solver.thetas[row, column] = 0.0
