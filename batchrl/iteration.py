"""Policy iteration on a batch: LSPI (Lagoudakis and Parr, 2003), and fLSPI, which samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bandits.arrays import Vector
from bandits.errors import InputError
from bandits.solvers import checks
from bandits.solvers.descent import Run, length
from bandits.solvers.sgd import Schedule
from batchrl.transitions import Transitions


@dataclass(frozen=True, eq=False)
class Solution:
    """The policy is to take the action that is greedy for `theta`."""

    theta: Vector
    converged: bool  # False if the iterations ran out first
    changes: list[float]  # Δ = ‖θ − θ′‖ in each iteration


def lstdq(transitions: Transitions, policy: Any) -> Vector:
    """The weights of Q for the policy that is greedy for the weights `policy`, solved exactly."""
    return transitions.solve_exactly(_weights("policy", policy, transitions))


def batch_tdq(
    transitions: Transitions,
    policy: Any,
    steps: int = 100_000,
    seed: int = 0,
    *,
    schedule: Schedule | None = None,
    average: bool = True,
    burn_in: int | None = None,
    radius: float | None = None,
    start: Any = None,
) -> Vector:
    """Approach `lstdq`'s weights by sampling. The options are those of `batch_td`."""
    policy = _weights("policy", policy, transitions)
    run = Run.of(steps, seed, schedule, average, burn_in, radius)
    return transitions.solve_by_sampling(policy, run, start)


def lspi(
    transitions: Transitions,
    *,
    tolerance: float | None = None,
    iterations: int = 20,
    start: Any = None,
) -> Solution:
    """Evaluate by `lstdq` and act greedily, in turn.

    Args:
        tolerance: ε. It stops once θ moves by no more than this; by default, once it stands still.
        iterations: The most that it runs. Policy iteration with features can cycle for ever.
        start: θ₀, which the first policy is greedy for. By default 0.

    One state, where the second action pays 1:

    >>> stay = [np.array([[1, 0], [1, 0]]), np.array([[0, 1], [0, 1]])]
    >>> lspi(Transitions(np.eye(2), [0, 1], stay, discount=0.5)).theta
    array([1., 2.])
    """
    return _iterate(
        transitions,
        lambda theta, _: transitions.solve_exactly(theta),
        1e-9,
        tolerance,
        iterations,
        start,
    )


def flspi(
    transitions: Transitions,
    steps: int = 10_000,
    seed: int = 0,
    *,
    tolerance: float | None = None,
    iterations: int = 20,
    start: Any = None,
    schedule: Schedule | None = None,
    average: bool = True,
    burn_in: int | None = None,
    radius: float | None = None,
) -> Solution:
    """`lspi` with `batch_tdq` in place of `lstdq`: `steps` (τ) fresh draws an iteration.

    Each evaluation carries on from the last θ. The default tolerance is a thousandth of θ's length.
    Sampling noise often exceeds that, and then `changes` levels off and every iteration is run.
    """
    run = Run.of(steps, seed, schedule, average, burn_in, radius)

    def evaluate(theta: Vector, iteration: int) -> Vector:
        try:
            fresh = replace(run, key=run.key ^ iteration)
            return transitions.solve_by_sampling(theta, fresh, theta)
        except checks.DivergenceError as error:
            raise checks.DivergenceError(
                f"policy {iteration + 1}: {error} With fewer steps, and more iterations, "
                "fLSPI may improve on an unstable policy in time."
            ) from None

    return _iterate(transitions, evaluate, 1e-3, tolerance, iterations, start)


def _iterate(
    transitions: Transitions,
    evaluate: Callable[[Vector, int], Vector],
    relative_tolerance: float,
    tolerance: float | None,
    iterations: int,
    start: Any,
) -> Solution:
    theta = _weights("start", start, transitions)
    if tolerance is not None:
        relative_tolerance, tolerance = 0.0, checks.number("tolerance", tolerance, "[0, inf)")
    changes = []
    for iteration in range(checks.whole("iterations", iterations, 1)):
        previous, theta = theta, evaluate(theta, iteration)
        changes.append(length(theta - previous))
        if changes[-1] <= (tolerance or relative_tolerance * length(theta)):
            return Solution(theta, True, changes)
    return Solution(theta, False, changes)


def _weights(name: str, given: Any, transitions: Transitions) -> Vector:
    if not isinstance(transitions, Transitions):
        raise InputError("transitions must be a Transitions(features, rewards, next_features).")
    if given is None:
        return np.zeros(transitions.width)
    return checks.vector(name, given, transitions.width, "column")
