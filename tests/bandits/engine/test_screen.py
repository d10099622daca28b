"""A screen may only save time: its bounds hold, and no choice depends on it."""

import numpy as np
import pytest

from bandits import Limits, create
from bandits.batch import Sparse
from bandits.engine.loops import offer_starts
from bandits.jit import kernel
from bandits.solvers.rounded import Rounded
from bandits.solvers.sketch import WIDEST, Sketches
from tests.bandits.engine.binary_logs import binary_log


@kernel
def _sketched(sketches, theta, packed, row, columns):
    sketches.draw(0, theta, packed)
    count, square, _ = sketches.take(row, 0, columns, 0)
    return count, sketches.read_out(0, max(count, 0), square)


def sketched(sketches, theta, inverse, x, random):
    """The bounds for an x whose first entry is the constant, or None if it is refused."""
    features = random.permutation(np.flatnonzero(x[1:]) + 1).astype(np.int32)
    row, packed = (
        Sparse(np.array([0, len(features)]), features, x[features]),
        np.tril_indices(len(x)),
    )
    count, bounds = _sketched(
        sketches, theta, inverse[packed], row, np.arange(len(x), dtype=np.int32)
    )
    return bounds if count >= 0 else None


@pytest.mark.parametrize("width", [1, 7, 31, 32, 33, 64, 137, WIDEST])
def test_bounds_hold_and_are_close(width):
    random, sketches = np.random.default_rng(width), Sketches.create(1, width)
    for _ in range(60):
        seen = random.random((random.integers(300), width)) < random.random(width)
        ridge = 10 ** random.uniform(-3, 3)
        inverse = np.linalg.inv(ridge * np.eye(width) + seen.T @ seen.astype(float))
        theta = random.normal(size=width) * random.choice([0, 1e-9, 1, 1e9])
        columns = random.permutation(width)[: random.choice([width, random.integers(width) + 1])]
        x = np.bincount(columns, minlength=width).astype(float)
        x[0] = 1
        mean, mean_slip, spread, slip = sketched(sketches, theta, inverse, x, random)
        assert abs(mean - theta @ x) <= mean_slip <= x.sum() * abs(theta).max() / 30_000 + 1e-290
        assert abs(spread - x @ inverse @ x) <= slip <= x.sum() ** 2 * inverse.max() / 30_000


@pytest.mark.parametrize("width", [1, 7, 15, 16, 17, 33, 65, 150])
def test_bounds_hold_for_features_of_any_size(width):
    random, rounded = np.random.default_rng(width), Rounded.create(1, width)
    for _ in range(60):
        scales = 10 ** random.uniform(-2, 2, width)
        seen = (random.normal(size=(random.integers(300), width)) + random.normal()) * scales
        inverse = np.linalg.inv(10 ** random.uniform(-2, 3) * np.eye(width) + seen.T @ seen)
        inverse = (inverse + inverse.T) / 2
        theta = random.normal(size=width) * random.choice([0, 1e-50, 1, 1e9])
        x = random.normal(size=width) * scales * (random.random(width) < random.choice([0.2, 1]))
        x[0] = 1
        mean, mean_slip, spread, slip = sketched(rounded, theta, inverse, x, random)
        assert abs(mean - theta @ x) <= mean_slip
        assert abs(spread - x @ inverse @ x) <= slip <= 2e-5 * width * np.diag(inverse) @ x**2


def test_what_32_bits_cannot_hold_is_left_to_64():
    arguments = Rounded.create(1, 2), np.array([0, 1e36]), np.eye(2)
    random = np.random.default_rng(0)
    assert sketched(*arguments, np.array([1, 1e5]), random)[1] == np.inf
    assert sketched(*arguments, np.array([1, 1e-50]), random) is None
    assert sketched(*arguments, np.array([1, 1e30]), random) is None


@pytest.mark.parametrize("spec", ["linucb", "linucb:ridge=0.01,kappa=3", "thompson"])
def test_crowds_of_arms_with_no_reward_are_judged_as_by_their_scores(spec):
    random = np.random.default_rng(1)
    screened, plain = create(spec, 1), create(spec, 1)
    for number in range(6):
        batch = binary_log(random, 3 * number, 40, ())
        batch = batch._replace(rewards=batch.rewards * (random.random(len(batch.rewards)) < 0.05))
        got = screened.replay(batch, 500 * number)
        wanted = plain.replay(batch, 500 * number, predictions=np.zeros(offer_starts(batch)[-1]))
        assert np.array_equal(got.chance, wanted.chance)
    assert screened._learner.screen(batch).drops.any() or spec == "thompson"


@pytest.mark.parametrize(
    "spec",
    [
        "linucb",
        "linucb:kappa=0",
        "linucb:kappa=0.3,ridge=300",
        "linucb:ridge=1e-6",
        "linucb:half_life=100",
        "thompson",
        "auto",
        "auto:half_life=100",
    ],
)
@pytest.mark.parametrize(
    ("limits", "odd_values"),
    [
        (Limits(), ()),
        (Limits(), (0.0,)),
        (Limits(), (0.0, -1.0, 0.5, 1e4)),
        (Limits(), (0.0, -1.0, 0.5)),
        (Limits(arms=9, features=45, forget=True), ()),
    ],
    ids=["binary", "zeros", "large", "mixed", "forgetting"],
)
def test_replay_equals_scoring_every_arm(spec, limits, odd_values):
    random = np.random.default_rng(0)
    screened, plain = create(spec, 1, limits), create(spec, 1, limits)
    # Arms come and go, and so do features, until there are too many for a screen.
    for number, width in enumerate([30, 30, 40, 40, 70, 70, 70, 40, 300]):
        batch = binary_log(random, 2 * number, width, odd_values)
        got = screened.replay(batch, 500 * number)
        wanted = plain.replay(batch, 500 * number, predictions=np.zeros(offer_starts(batch)[-1]))
        assert np.array_equal(got.chance, wanted.chance)
        assert np.array_equal(got.matched, wanted.matched)
        idle = 1e4 in odd_values or (0.5 in odd_values and spec == "auto")
        if number == 3 and not (limits.forget or "half_life" in spec or idle):
            drawn = screened._learner.screen(batch).drawn_at >= 0
            assert drawn.any() or "1e-6" in spec, "the screen took no part"
        for policy in (screened, plain):
            policy.learn({}, "elsewhere", 1.0)
    assert screened.to_bytes() == plain.to_bytes()
