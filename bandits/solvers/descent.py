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
from bandits.solvers.units import Units

# x′ as rows by sample number. Only those of the given samples need be right.
Successors = Callable[[Offsets], Rows]

_ENTRIES_BETWEEN_SIGNALS = 2**25  # Python sees Ctrl-C only between kernels.
_ENTRIES_IN_CACHE = 2**16
_SAMPLES_GLANCED_AT = 64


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
        self.units = Units.suited_to(features, ridge) if rescale else Units()
        penalties = self.units.penalties
        self._ridge = ridge if penalties is None else float(penalties.max())
        ridge = ridge if penalties is None else 0.0
        features = self.units.convert(features)
        self.rows = tables.as_rows(features)
        self._problem = Problem(
            self.rows, self.rows, targets, np.arange(self.count), discount, ridge
        )
        self._norm = tables.largest_norm(features)
        self._largest_target = float(np.abs(targets).max())
        self._row_size = max(int(self.rows.sizes.mean()), 16)

    def solve(self, run: Run, start: Any = None, successors: Successors | None = None) -> Vector:
        start = np.zeros(self.width) if start is None else start
        first = self.units.from_theta(checks.vector("start", start, self.width, "column"))
        theta = first.copy()
        if successors is None or run.steps >= self.count:
            rows = successors(np.arange(self.count)) if successors else self.rows
            result = self._iterate(run, theta, lambda _: rows, lazily=False)
            self._check(run, first, theta, lambda _: rows)
        else:
            result = self._iterate(run, theta, successors, lazily=True)
            self._check(run, first, theta, successors)
        with np.errstate(over="ignore", invalid="ignore"):
            result = self.units.to_theta(result)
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
        mean = theta / averaged if run.burn_in == 0 else np.zeros_like(theta)
        part, restraints = np.empty_like(theta), (run.radius, self.units.penalties)
        for done in range(0, run.steps, stride):
            count, skip = min(stride, run.steps - done), max(unaveraged - done, 0)
            needed = draws(run.key, done, count if lazily else 0, self.count)
            problem = self._problem._replace(next_rows=successors(needed))
            sgd.run(problem, schedule, run.key, count, theta, part, skip, done, *restraints)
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
        whole = run.steps >= self.count
        drawn = np.arange(self.count) if whole else draws(run.key, 0, run.steps, self.count)
        reach = self._largest_target + 2 * self._norm * length(first)
        glanced = drawn if whole else drawn[:_SAMPLES_GLANCED_AT]
        if _largest_value(self.rows, glanced, last) <= 2 * reach / (1 - problem.discount):
            return
        problem = problem._replace(next_rows=successors(drawn), members=drawn)
        residual = _mean_update(problem, last) - problem.ridge * last
        if self.units.penalties is not None:
            residual -= self.units.penalties * self.units.presence * last
        if not length(residual) <= 2 * (reach * self._norm + self._ridge * length(first)):
            raise _diverged(run)


def fls_sa(
    features: Any,
    targets: Any,
    ridge: float = 0.0,
    steps: int = 100_000,
    seed: int = 0,
    *,
    schedule: Schedule | None = None,
    average: bool = True,
    burn_in: int | None = None,
    start: Any = None,
) -> Vector:
    """Approach the θ that minimises the mean of (y − θᵀx)², plus ridge·‖θ‖².

    Args:
        features: x, a row for each sample; dense, or any SciPy sparse matrix.
        targets: y.
        ridge: μ. For a penalty λ on the *sum* of squares, pass λ ÷ the number of samples.
        steps: n. Each costs O(entries in a row).
        seed: Decides which samples are drawn.
        schedule: The step sizes γ. By default they suit features of any scale.
        average: Return the mean of the iterates from `burn_in` on, rather than the last.
        burn_in: By default half of `steps`. The paper's average has 0.
        start: θ₀, by default 0.

    >>> fls_sa([[1, 0], [1, 100], [1, 200]], [3, 5, 7]).round(3)
    array([3.  , 0.02])
    """
    x = checks.table("features", features)
    y = checks.vector("targets", targets, x.shape[0], "row")
    ridge = checks.number("ridge", ridge, "[0, inf)")
    run = Run.of(steps, seed, schedule, average, burn_in)
    return Descent(x, y, 0.0, ridge, run.rescales).solve(run, start)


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
