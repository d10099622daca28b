"""Every way to φᵀx against the steps taken one by one, on a whole vector."""

import numpy as np
import pytest

from bandits import create
from bandits.draws import mix
from bandits.features import key_of
from bandits.solvers.reservoir import members_of
from bandits.solvers.rows import DENSE

SLOT = 1  # of the arm "a"


def whole_row(rows, row, width):
    size, first = rows.sizes[row], rows.column_starts[row]
    columns = np.arange(size) if first == DENSE else rows.columns[first : first + size]
    return np.bincount(columns, rows.values[rows.starts[row] :][:size], width)


@np.errstate(over="ignore")
def plain_spread(model, context):
    solver, kept, keys = model.solver, model.solver.reservoir, model.features.keys.tolist()
    x = np.zeros(len(keys))
    x[[0, *(keys.index(key_of(name)) for name in context)]] = [1, *context.values()]
    members, count, ridge = members_of.py_func(kept, SLOT), kept.counts[SLOT], solver.ridges[0]
    size, key = 1 / (solver.largest[SLOT] + ridge / count), solver.seed
    for part in (key_of("a"), solver.lessons[SLOT], 2):
        key = mix.py_func(key, part)
    phi, estimates = x / (ridge + solver.diagonals[SLOT]), []
    for step in range(solver.tau_conf):
        share = (int(mix.py_func(key, step)) % 2**64 >> 11) / 2**53
        row = whole_row(kept.rows, members[int(share * len(members))], len(x))
        phi += size * (x / count - (phi @ row) * row - ridge / count * phi)
        estimates.append(phi @ x)
    return np.clip(np.mean(estimates[solver.tau_conf // 2 :]), 0, x @ x / ridge)


@pytest.mark.parametrize("settings", ["ridge=1", "tau_conf=7", "tau_conf=1", "ridge=1e6"])
@pytest.mark.parametrize(
    ("width", "sizes", "scripted"),
    [
        (70, [9], True),
        (20, [20], True),
        (70, [70, 30], True),
        (300, [300], False),
        (300, [300, 300, 300, 300, 299], False),
        (9000, [5], False),
    ],
    ids=["sparse", "dense", "dense or not", "wide and dense", "wide and mixed", "wide and sparse"],
)
def test_the_spread_is_that_of_plain_steps(settings, width, sizes, scripted):
    random, policy = np.random.default_rng(0), create(f"flinucb-sa:{settings}")

    def context():
        names = random.choice(min(width, 300), random.choice(sizes), replace=False)
        return {str(name): 0.3 + random.normal() / 10 for name in names}

    policy.learn(np.ones(width), "sets the width", 0)
    for _ in range(12):
        policy.learn(context(), "a", 0)  # so that θ = 0, and a score is √(φᵀx)
    model = policy._learner.model
    assert bool(len(model.solver.scripts.owners)) == scripted
    for x in (context(), context(), {}):
        assert policy.scores(x, ["a"])["a"] ** 2 == pytest.approx(plain_spread(model, x), rel=1e-9)
