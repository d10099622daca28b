"""A batch made ready for SGD, and runs over it: scaling, step sizes, averaging and divergence."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bandits.arrays import Offsets, Vector
from bandits.errors import InputError
from bandits.jit import kernel
from bandits.solvers import checks, sgd, steps, tables
from bandits.solvers.checks import DivergenceError, Table
from bandits.solvers.rows import Rows, add, dot
from bandits.solvers.sgd import Problem, Schedule

# x′ as rows by sample number. Only those of the given samples need be right.
Successors = Callable[[Offsets], Rows]

_ENTRIES_BETWEEN_SIGNALS = 2**25  # Python sees Ctrl-C only between kernels.
_ENTRIES_IN_CACHE = 2**16
_SAMPLES_CHECKED = 64


@dataclass(frozen=True)
class Run:
    """The checked options of one run."""

    steps: int
    key: int
    schedule: Schedule | None
    burn_in: int | None  # None returns the last iterate
    radius: float

    @classmethod
    def of(
        cls, count: Any, seed: Any, schedule: Any, average: bool, burn_in: Any, radius: Any = None
    ) -> "Run":
        count = checks.whole("steps", count, 1)
        if burn_in is not None and not average:
            raise InputError("burn_in has no meaning with average=False. Leave one of them out.")
        burn_in = count // 2 if burn_in is None else checks.whole("burn_in", burn_in, 0, count)
        return cls(
            count,
            _key(checks.whole("seed", seed, -(2**63), 2**64)),
            None if schedule is None else steps.checked(schedule),
            burn_in if average else None,
            math.inf if radius is None else checks.number("radius", radius, "(0, inf]"),
        )

    @property
    def rescales(self) -> bool:
        """A schedule or a radius that the user chose is in the user's units."""
        return self.schedule is None and self.radius == math.inf


class Descent:
    """With `rescale`, SGD works in units that make the columns alike. Its limit is the same."""

    def __init__(
        self, features: Table, targets: Vector, discount: float, ridge: float, rescale: bool
    ) -> None:
        self.count, self.width = features.shape
        self.units: Vector | None = None
        self._penalties: Vector | None = None
        if rescale and _uneven(peaks := tables.column_peaks(features), ridge):
            # A column pays its ridge only in the rows that hold it, and pays more if those are few.
            self._presence = tables.column_presence(features)
            roots = np.sqrt(ridge / np.maximum(self._presence, 1 / self.count))
            sizes = np.hypot(peaks, roots)
            self.units = 1 / np.where(sizes > 0, sizes, 1)
            if ridge > 0:
                self._penalties, ridge = (roots * self.units) ** 2, 0.0
        features = self.in_units(features)
        self.rows = tables.as_rows(features)
        self._problem = Problem(
            self.rows, self.rows, targets, np.arange(self.count), discount, ridge
        )
        self._norm = tables.largest_norm(features)
        self._ridge = ridge if self._penalties is None else float(self._penalties.max())
        self._largest_target = float(np.abs(targets).max())
        self._row_size = max(int(self.rows.sizes.mean()), 16)

    def in_units(self, table: Table) -> Table:
        return table if self.units is None else tables.times_columns(table, self.units)

    def solve(self, run: Run, start: Any = None, successors: Successors | None = None) -> Vector:
        theta = np.zeros(self.width)
        if start is not None:
            theta += checks.vector("start", start, self.width, "column")
        if self.units is not None:
            theta /= self.units
        if self._penalties is not None:
            theta *= self._presence > 0  # No step reaches an empty column, whose solution is 0.
        first = theta.copy()
        if successors is None or run.steps >= self.count:
            rows = successors(np.arange(self.count)) if successors else self.rows
            result = self._iterate(run, theta, lambda _: rows, lazily=False)
            self._check(run, first, theta, lambda _: rows)
        else:
            result = self._iterate(run, theta, successors, lazily=True)
            self._check(run, first, theta, successors)
        with np.errstate(over="ignore"):
            result = result if self.units is None else result * self.units
        if not np.isfinite(result).all():
            raise _diverged(run)
        return result

    def _iterate(self, run: Run, theta: Vector, successors: Successors, lazily: bool) -> Vector:
        curvature = self._norm**2 + self._ridge
        schedule = run.schedule or steps.default(curvature, run.steps, run.burn_in is not None)
        entries = max(_ENTRIES_IN_CACHE if lazily else _ENTRIES_BETWEEN_SIGNALS, 16 * self.width)
        stride = max(entries // self._row_size, 1)
        unaveraged = run.steps if run.burn_in is None else run.burn_in - 1
        averaged = max(run.steps - unaveraged, 1)
        mean = theta / averaged if run.burn_in == 0 else np.zeros(self.width)
        part = np.empty(self.width)
        for done in range(0, run.steps, stride):
            count, skip = min(stride, run.steps - done), max(unaveraged - done, 0)
            needed = draws(run.key, done, count if lazily else 0, self.count)
            problem = self._problem._replace(next_rows=successors(needed))
            sgd.run(
                problem,
                schedule,
                run.key,
                count,
                theta,
                part,
                skip,
                done,
                run.radius,
                self._penalties,
            )
            if not np.isfinite(theta).all():
                raise _diverged(run)
            if skip < count:
                mean += part * ((count - skip) / averaged)
        return theta if run.burn_in is None else mean

    def _check(self, run: Run, first: Vector, last: Vector, successors: Successors) -> None:
        """Catch growth that has not overflowed yet.

        Off-policy solutions can have values beyond any return, and noise can keep a residual up,
        so it takes both.
        """
        problem = self._problem
        drawn = draws(run.key, 0, min(run.steps, _SAMPLES_CHECKED), self.count)
        reach = self._largest_target + 2 * self._norm * length(first)
        if _largest_value(self.rows, drawn, last) <= 2 * reach / (1 - problem.discount):
            return
        drawn = (
            np.arange(self.count)
            if run.steps >= self.count
            else draws(run.key, 0, run.steps, self.count)
        )
        problem = problem._replace(next_rows=successors(drawn), members=drawn)
        residual = _mean_update(problem, last) - problem.ridge * last
        if self._penalties is not None:
            residual -= self._penalties * last * self._presence
        if not length(residual) <= 2 * (reach * self._norm + self._ridge * length(first)):
            raise _diverged(run)


def _uneven(peaks: Vector, ridge: float) -> bool:
    sizes = np.hypot(peaks[peaks > 0], math.sqrt(ridge))
    return len(sizes) > 0 and not max(sizes.max() / 2, 1e-50) < sizes.min() < 1e50


def length(vector: Vector) -> float:
    """‖vector‖, without overflow."""
    peak = float(np.abs(vector).max())
    return peak * float(np.linalg.norm(vector / peak)) if 0 < peak < math.inf else peak


def _key(seed: int) -> int:
    """Close seeds get unrelated keys."""
    return int(np.random.SeedSequence(seed % 2**64).generate_state(1, np.uint64).view(np.int64)[0])


def _diverged(run: Run) -> DivergenceError:
    steps = "" if run.schedule is None else "the steps are too large for these features, or "
    return DivergenceError(
        f"the iteration diverged: {steps}Ā is not positive definite, as can happen off-policy. "
        "Use a smaller schedule, raise ridge, or solve exactly."
    )


@kernel
def draws(key: int, done: int, count: int, samples: int) -> Offsets:
    """The samples of steps `done + 1` to `done + count`."""
    drawn = np.empty(count, np.int64)
    for step in range(count):
        drawn[step] = sgd.drawn(key, done + step + 1, samples)
    return drawn


@kernel
def _largest_value(rows: Rows, members: Offsets, theta: Vector) -> float:
    largest = 0.0
    for i in members:
        largest = max(largest, abs(dot(rows, i, theta)))
    return largest


@kernel
def _mean_update(problem: Problem, theta: Vector) -> Vector:
    total = np.zeros(len(theta))
    for i in problem.members:
        error = problem.targets[i] - dot(problem.rows, i, theta)
        error += problem.discount * dot(problem.next_rows, i, theta)
        add(problem.rows, i, error / len(problem.members), total)
    return total
