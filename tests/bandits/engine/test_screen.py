"""The 16-bit screen may only save time: its bounds hold, and no choice depends on it."""

import numpy as np
import pytest

from bandits import Limits, create
from bandits.engine.loops import offer_starts
from bandits.jit import kernel
from bandits.solvers.sketch import WIDEST, Sketches
from tests.bandits.engine.binary_logs import binary_log


@kernel
def sketched(sketches, theta, packed, columns):
    sketches.draw(0, theta, packed)
    sketches.clear_x()
    reads = 0
    for column in columns:
        reads = sketches.set_feature(np.uint64(column), reads)
    sketches.finish_x(reads)
    return sketches.read_out(0, reads, len(columns))


@pytest.mark.parametrize("width", [1, 7, 31, 32, 33, 64, 137, WIDEST])
def test_bounds_hold_and_are_close(width):
    random, sketches = np.random.default_rng(width), Sketches.create(1, width)
    for _ in range(60):
        seen = random.random((random.integers(300), width)) < random.random(width)
        ridge = 10 ** random.uniform(-3, 3)
        inverse = np.linalg.inv(ridge * np.eye(width) + seen.T @ seen.astype(float))
        theta = random.normal(size=width) * random.choice([0, 1e-9, 1, 1e9])
        columns = random.permutation(width)[: random.choice([width, random.integers(width) + 1])]
        x = np.bincount(columns, minlength=width)
        packed = inverse[np.tril_indices(width)]
        mean, mean_slip, spread, slip = sketched(sketches, theta, packed, columns)
        assert abs(mean - theta @ x) <= mean_slip <= x.sum() * abs(theta).max() / 30_000 + 1e-290
        assert abs(spread - x @ inverse @ x) <= slip <= x.sum() ** 2 * inverse.max() / 30_000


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
        (Limits(arms=9, features=45, forget=True), ()),
    ],
    ids=["binary", "zeros", "mixed", "forgetting"],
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
        if number == 3 and not (limits.forget or "half_life" in spec or 1e4 in odd_values):
            drawn = screened._learner.screen(batch).drawn_at >= 0
            assert drawn.any() or "1e-6" in spec, "the screen took no part"
        for policy in (screened, plain):
            policy.learn({}, "elsewhere", 1.0)
    assert screened.to_bytes() == plain.to_bytes()
