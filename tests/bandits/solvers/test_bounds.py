"""The bounds against measured errors, hand calculation, and the recursions behind them."""

import math
from dataclasses import replace

import numpy as np
import pytest

from armchair.paper import printed
from bandits.errors import InputError
from bandits.solvers import (
    Constants,
    Schedule,
    averaging_schedule,
    error_bound,
    fls_sa,
    measure,
    steps_needed,
    theorem_schedule,
)
from bandits.solvers.bounds import mean_and_spread
from batchrl import batch_td, lstd, pathwise
from tests.batchrl.helpers import path_batch

TD = Constants(
    eigenvalue=0.5,
    feature_norm=1,
    reward=1,
    solution_norm=1,
    initial_error=1,
    least_radius=1.5,
    discount=0.5,
)
SQUARES = replace(TD, discount=0, residual=0.5)
CASES = [
    (TD, theorem_schedule(TD), {}),
    (TD, theorem_schedule(TD), {"radius": 2, "delta": 0.1}),
    (TD, averaging_schedule(0.1), {"radius": 2, "delta": 0.1}),
    (SQUARES, theorem_schedule(SQUARES), {"delta": 0.1}),
    (SQUARES, averaging_schedule(0.5), {}),
]


def mean_error(solve, solution, seeds=200):
    return np.mean([np.linalg.norm(solve(seed) - solution) for seed in range(seeds)])


def test_the_first_theorem_by_hand():
    # c₀ = μ/1.5² = 2/9, c = 2/(c₀μ) = 18, and an innovation is at most 1 + 1.5·2 = 4.
    schedule = theorem_schedule(TD)
    assert schedule == pytest.approx((2 / 9, 18, 1))
    k1 = 19 / 10 + 2 * math.e * 4 * 4 / math.sqrt(3)
    k2 = 2 * math.sqrt(math.e) * 4 * 4 + k1
    assert error_bound(TD, schedule, 82, radius=2) == pytest.approx(k1 / 10)
    assert error_bound(TD, schedule, 82, radius=2, delta=1 / math.e) == pytest.approx(k2 / 10)
    free = math.sqrt(3) * 19 / 10 + 2 * math.sqrt(3) * math.e * 4 * 2.5 / math.sqrt(3)
    assert error_bound(TD, schedule, 82) == pytest.approx(free / 10)


@pytest.mark.parametrize("size", [0.01, 0.2, 1.0])  # the last is above μ/L² at first
def test_blocks_stay_just_above_the_recursions(size):
    steps, schedule = 3000, averaging_schedule(size, 10)
    gamma = size * (10 / (10 + np.arange(1, steps + 1))) ** 0.75
    squares, effect, lipschitz = [1.0], 0.0, []
    for step in gamma:
        squares.append(max(1 - step, 0) * squares[-1] + (4 * step) ** 2)
    for step in gamma[::-1]:
        lipschitz.append(step * (1 + effect) / (steps + 1))
        effect = (1 + effect) * math.sqrt(1 - step * (1 - 2.25 * step))
    exact = np.sqrt(squares).mean(), np.linalg.norm(lipschitz)
    ratios = np.divide(mean_and_spread(TD, schedule, steps, 4), exact)
    assert ((ratios >= 1) & (ratios < 1.1)).all()


@pytest.mark.parametrize("scale", [0.01, 1, 100])
@pytest.mark.parametrize("ridge", [0, 1])
@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("method", ["td", "squares"])
def test_measured_errors_respect_the_bounds(scale, ridge, averaged, method):
    x, y, _ = path_batch(size=40, width=2)
    x, ridge, start = x * scale, ridge * scale**2, np.array([1, -1]) / scale
    if method == "td":
        solve, batch = batch_td, (x, y, pathwise(x), 0.5, ridge)
        known, solution = measure(*batch, start=start), lstd(*batch)
        ball = {"radius": max(known.least_radius, known.start_norm) * 1.01}
    else:
        solve, batch, ball = fls_sa, (x, y, ridge), {}
        known, solution = measure(x, y, ridge=ridge, start=start), lstd(x, y, x, 0, ridge)
    schedule = averaging_schedule(known.safe_step) if averaged else theorem_schedule(known)
    options = {"schedule": schedule, "start": start, **ball}
    options |= {"burn_in": 0} if averaged else {"average": False}
    for steps in (1, 3000):
        found = np.array([solve(*batch, steps, seed, **options) for seed in range(200)])
        errors = np.linalg.norm(found - solution, axis=1)
        assert errors.mean() <= error_bound(known, schedule, steps, **ball)
        assert np.quantile(errors, 0.9) <= error_bound(known, schedule, steps, delta=0.1, **ball)


@pytest.mark.parametrize(("constants", "schedule", "options"), CASES)
@pytest.mark.parametrize("accuracy", [0.5, 0.001])
def test_steps_needed_is_where_the_bound_crosses(constants, schedule, options, accuracy):
    steps = steps_needed(constants, schedule, accuracy, **options)
    assert error_bound(constants, schedule, steps, **options) <= accuracy
    assert error_bound(constants, schedule, steps - 1, **options) > accuracy


@pytest.mark.parametrize(
    ("constants", "schedule", "options", "message"),
    [
        (TD, Schedule(0.3, 100, 1), {}, "schedule.size ≤ 0.222"),
        (SQUARES, Schedule(1.1, 100, 0.75), {}, "schedule.size ≤ 1"),
        (TD, Schedule(0.2, 10, 1), {}, "c₀cμ > 1"),
        (TD, Schedule(0.2), {}, "power is above 0.5"),
        (TD, theorem_schedule(TD), {"delta": 0.1}, "Pass a radius"),
        (TD, averaging_schedule(0.1), {}, "Pass a radius"),
        (TD, theorem_schedule(TD), {"radius": 1.5}, "radius > ‖b̄‖/μ"),
        (replace(TD, start_norm=3), theorem_schedule(TD), {"radius": 2}, "radius ≥ ‖θ₀‖"),
        (TD, theorem_schedule(TD), {"radius": 2, "delta": 1}, "^delta"),
        (SQUARES, theorem_schedule(SQUARES), {"radius": 2}, "not projected"),
    ],
)
def test_broken_assumptions_are_named(constants, schedule, options, message):
    for function in (error_bound, steps_needed):
        with pytest.raises(InputError, match=message):
            function(constants, schedule, 1, **options)


def test_impossible_requests_are_refused():
    with pytest.raises(InputError, match="does not reach"):
        steps_needed(TD, theorem_schedule(TD), 1e-12)
    with pytest.raises(InputError, match=r"positive definite.*Set ridge above 0\.8"):
        measure([[1]], [1], [[2]], 0.9)
    with pytest.raises(InputError, match="both next_features and discount"):
        measure([[1]], [1], [[1]])
    with pytest.raises(InputError, match="eigenvalue cannot exceed"):
        replace(TD, eigenvalue=2)


def test_the_printed_td_bound_fails_on_long_features():
    x, y = np.full((2, 1), 100.0), [1, -1]
    known = measure(x, y, 0 * x, 0.0)
    schedule = theorem_schedule(known)
    options = {"schedule": schedule, "average": False, "steps": 1000}
    error = mean_error(lambda seed: batch_td(x, y, 0 * x, 0.0, seed=seed, **options), 0)
    assert (
        printed.bound(known, schedule, 1000, None, None)
        < error
        < error_bound(known, schedule, 1000)
    )


def test_the_printed_least_squares_bound_forgets_the_start_too_soon():
    x, y = np.ones((1, 1)), [1]
    known, schedule = measure(x, y), Schedule(0.001, 2000, 1)
    error = abs(fls_sa(x, y, steps=10, schedule=schedule, average=False)[0] - 1)
    assert printed.bound(known, schedule, 10, None, None) < error < error_bound(known, schedule, 10)


def test_the_printed_averaged_bound_fails_with_small_steps():
    x, y = np.ones((2, 1)), [1e6, -1e6]
    known, schedule = measure(x, y, 0 * x, 0.0), averaging_schedule(0.01, 1, 0.55)
    options = {"schedule": schedule, "burn_in": 0, "steps": 100_000, "radius": 1e6}
    error = mean_error(lambda seed: batch_td(x, y, 0 * x, 0.0, seed=seed, **options), 0, 50)
    ours = error_bound(known, schedule, 100_000, radius=1e6)
    assert printed.bound(known, schedule, 100_000, None, 1e6) < error < ours
