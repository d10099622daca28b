"""A batch of transitions for control, checked and scaled once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bandits.arrays import Flags, Offsets, Vector
from bandits.errors import InputError
from bandits.jit import kernel
from bandits.solvers import checks, direct, tables
from bandits.solvers.checks import Table
from bandits.solvers.descent import Descent, Run, Successors
from bandits.solvers.rows import Rows, dot
from batchrl.evaluation import check_batch


class Transitions:
    """Samples (s, a, r, s′) for Q(s, a) ≈ θᵀφ(s, a). Arrays are kept, not copied.

    Args:
        features: φ(s, a), a row for each transition; dense, or any SciPy sparse matrix.
        rewards: r.
        next_features: A list with a matrix for each action a′, whose rows are φ(s′, a′). Where the
            actions are too many to list, a function `(theta, rows)` that returns φ(s′, a′) for
            those row numbers, with the a′ that is greedy for θ.
        discount: β, in [0, 1).
        ridge: μ.
        terminal: True where s′ ends an episode, and so is worth 0.
        allowed: A row for each transition, True for the listed actions that s′ offers.
        minimise: The rewards are costs, so the greedy listed action has the least Q.
    """

    def __init__(
        self,
        features: Any,
        rewards: Any,
        next_features: Any,
        discount: float = 0.9,
        ridge: float = 0.0,
        *,
        terminal: Any = None,
        allowed: Any = None,
        minimise: bool = False,
    ) -> None:
        self._batch = x, y, _, _ = check_batch(features, rewards, discount, ridge)
        self.width: int = x.shape[1]
        ends = np.zeros(len(y)) if terminal is None else terminal
        self._goes_on = ~checks.flags("terminal", ends, y.shape)
        self._next: _Listed | _Computed
        if not callable(next_features):
            self._next = _Listed(next_features, x.shape, allowed, self._goes_on, minimise)
        elif allowed is None and not minimise:
            self._next = _Computed(next_features, self.width)
        else:
            raise InputError(
                "allowed and minimise apply to a list of next_features. "
                "A function chooses the action itself, so leave them out."
            )
        self._descents: dict[bool, Descent] = {}
        self._descent(rescale=True)

    def solve_exactly(self, policy: Vector) -> Vector:
        x, y, discount, ridge = self._batch
        after = self._next.table(policy, np.arange(len(y)))
        if not self._goes_on.all():
            after = tables.times_rows(after, self._goes_on)
        return direct.solve(x, y, after, discount, ridge)

    def solve_by_sampling(self, policy: Vector, run: Run, start: Any) -> Vector:
        descent = self._descent(run.rescales)
        return descent.solve(run, start, self._successors(policy, descent))

    def _descent(self, rescale: bool) -> Descent:
        if rescale not in self._descents:
            self._descents[rescale] = Descent(*self._batch, rescale)
        return self._descents[rescale]

    def _successors(self, policy: Vector, descent: Descent) -> Successors:
        """Greedy actions are found for the drawn samples alone, so a run's cost is free of T."""
        starts, sizes, column_starts = map(np.empty_like, descent.rows[:3])

        def successors(samples: Offsets) -> Rows:
            found = tables.as_rows(descent.units.convert(self._next.table(policy, samples)))
            starts[samples], column_starts[samples] = found.starts, found.column_starts
            sizes[samples] = found.sizes * self._goes_on[samples]
            return Rows(starts, sizes, column_starts, found.columns, found.values)

        return successors


class _Listed:
    """φ(s′, a′) for every action, one action's rows after another's."""

    def __init__(
        self, given: Any, shape: tuple[int, int], allowed: Any, goes_on: Flags, minimise: bool
    ) -> None:
        # The axes of a 3-D array could be meant in either order, and a wrong guess might fit.
        if not isinstance(given, list | tuple) or not given:
            raise InputError(
                "next_features must be a list with a matrix for each action, or a function. "
                "For an array with the actions on axis 1, pass list(array.swapaxes(0, 1))."
            )
        self._table = tables.stack(
            [checks.table(f"next_features[{a}]", each, shape) for a, each in enumerate(given)]
        )
        self._rows = tables.as_rows(self._table)
        offers = (shape[0], len(given))
        self._allowed = checks.flags(
            "allowed", np.ones(offers) if allowed is None else allowed, offers
        )
        stuck = np.flatnonzero(goes_on & ~self._allowed.any(axis=1))
        if len(stuck):
            raise InputError(f"allowed[{stuck[0]}] offers no action. Allow one, or set terminal.")
        self._sign = -1.0 if minimise else 1.0

    def table(self, policy: Vector, samples: Offsets) -> Table:
        return self._table[_greedy_rows(self._rows, self._allowed, self._sign * policy, samples)]


class _Computed:
    def __init__(self, function: Callable[[Vector, Offsets], Any], width: int) -> None:
        self._function, self._width = function, width

    def table(self, policy: Vector, samples: Offsets) -> Table:
        found = self._function(policy.copy(), samples.copy())
        return checks.table("next_features(theta, rows)", found, (len(samples), self._width))


@kernel
def _greedy_rows(rows: Rows, allowed: Flags, theta: Vector, samples: Offsets) -> Offsets:
    """For each sample, the row of its best action. A tie goes to the first."""
    count, actions = allowed.shape
    chosen = samples.copy()
    for place, sample in enumerate(samples):
        best = -np.inf
        for action in range(actions):
            if allowed[sample, action]:
                value = dot(rows, action * count + sample, theta)
                if value > best:
                    best, chosen[place] = value, action * count + sample
    return chosen
