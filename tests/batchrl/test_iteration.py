"""LSTDQ, batchTDQ, LSPI and fLSPI against exact dynamic programming and published policies."""

import numpy as np
import pytest
from scipy import sparse

from bandits.errors import InputError
from batchrl import DivergenceError, Transitions, batch_tdq, flspi, lspi, lstdq
from batchrl.chain import CHAINS, Chain
from tests.batchrl.helpers import relative_error, solved_directly

STATES, ACTIONS = 6, 3


def as_text(q):
    return "".join("LR"[action] for action in q.argmax(axis=1))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("minimise", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_tabular_policy_iteration_matches_value_iteration(form, minimise, seed):
    random = np.random.default_rng(seed)
    pairs = STATES * ACTIONS
    after, rewards = random.integers(STATES, size=pairs), random.normal(size=pairs)
    terminal, offered = after == 0, random.random((STATES, ACTIONS)) < 0.7
    offered[:, 1], offered[0] = True, False
    best, worst = (np.min, 1e9) if minimise else (np.max, -1e9)
    q = np.zeros(pairs)
    for _ in range(400):
        values = best(np.where(offered, q.reshape(STATES, ACTIONS), worst), axis=1)
        q = rewards + 0.8 * np.where(terminal, 0, values[after])

    scale = np.logspace(-3, 3, pairs)
    table = np.diag(scale)
    next_features = [form(table[after * ACTIONS + action]) for action in range(ACTIONS)]
    options = {"terminal": terminal, "allowed": offered[after], "minimise": minimise}
    transitions = Transitions(form(table), rewards, next_features, 0.8, **options)
    for solution in (lspi(transitions), flspi(transitions, tolerance=1e-9)):
        assert solution.converged
        np.testing.assert_allclose(solution.theta * scale, q, atol=1e-6)


@pytest.mark.parametrize("steps", [300, 100_000])  # fewer and more than there are samples
def test_a_function_and_a_list_of_next_features_agree(steps):
    random = np.random.default_rng(0)
    x, *options = random.normal(size=(4, 1000, 300)) * random.uniform(0.2, 2, 300)
    rewards, policy, terminal = x[:, :9].sum(axis=1), random.normal(size=300), x[:, 0] > 0.5
    greedy = np.array(options)[np.argmax(np.array(options) @ policy, axis=0), np.arange(1000)]
    asked = []

    def function(theta, rows):
        assert (theta == policy).all()
        asked.append(len(rows))
        return greedy[rows]

    listed, computed = (
        Transitions(x, rewards, given, 0.9, 0.5, terminal=terminal) for given in (options, function)
    )
    np.testing.assert_allclose(batch_tdq(listed, policy, steps), batch_tdq(computed, policy, steps))
    assert sum(asked) == min(steps, 1000)
    expected = solved_directly(x, rewards, greedy * ~terminal[:, None], ridge=0.5)
    assert relative_error(lstdq(listed, policy), expected) < 1e-8
    assert relative_error(lstdq(computed, policy), expected) < 1e-8
    if steps > 1000:
        assert relative_error(batch_tdq(listed, policy, steps), expected) < 0.1


def test_the_chains_have_their_published_solutions():
    np.testing.assert_allclose(CHAINS[4].optimal_q_values().max(axis=1), [8.1, 9.1, 9.1, 8.1])
    assert as_text(CHAINS[4].optimal_q_values()) == "RRLL"
    assert as_text(CHAINS[20].optimal_q_values()) == "L" * 10 + "R" * 10
    assert as_text(CHAINS[50].optimal_q_values()) == "R" * 9 + "L" * 16 + "R" * 16 + "L" * 9


@pytest.mark.parametrize(("states", "required"), [(4, 4), (20, 20), (50, 46)])
@pytest.mark.parametrize("solve", [lspi, flspi])
@pytest.mark.parametrize("seed", range(3))
def test_the_chains_are_solved(states, required, solve, seed):
    chain = CHAINS[states]
    q = chain.q_values(solve(chain.sample(10_000, seed)).theta)
    assert chain.is_optimal(q.argmax(axis=1)).sum() >= required


def test_raw_powers_give_the_same_solution():
    chain = CHAINS[20]
    raw = Chain(chain.rewards, np.vander(np.arange(1.0, 21), 5))
    found, expected = (c.q_values(lspi(c.sample(5000, 0)).theta) for c in (raw, chain))
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    sampled = raw.q_values(flspi(raw.sample(20_000, 0)).theta)
    assert as_text(sampled) == "L" * 10 + "R" * 10


def test_running_out_of_iterations_is_reported():
    solution = lspi(CHAINS[20].sample(5000, 0), iterations=2)
    assert not solution.converged
    assert len(solution.changes) == 2


def test_an_unstable_policy_raises():
    with pytest.raises(DivergenceError, match="fewer steps"):
        flspi(CHAINS[20].sample(20_000, 0), steps=1_000_000)


@pytest.mark.parametrize(
    ("next_features", "options", "message"),
    [
        (np.ones((2, 2, 2)), {}, "^next_features must be a list"),
        ([], {}, "^next_features must be a list"),
        ([np.eye(2), np.eye(3)], {}, r"^next_features\[1\] has shape"),
        ([np.eye(2)], {"allowed": [[1], [0]]}, r"^allowed\[1\] offers no action"),
        ([np.eye(2)], {"allowed": [1, 1]}, "^allowed has shape"),
        ([np.eye(2)], {"discount": 1}, "^discount"),
        (lambda *_: np.eye(2), {"minimise": True}, "^allowed and minimise"),
        (lambda *_: np.eye(3), {}, r"^next_features\(theta, rows\) has shape"),
        (lambda *_: np.full((2, 2), np.nan), {}, r"^next_features\(theta, rows\)\[0, 0\] is nan"),
    ],
)
@pytest.mark.parametrize("solve", [lspi, flspi])
def test_bad_input_names_the_argument(solve, next_features, options, message):
    with pytest.raises(InputError, match=message):
        solve(Transitions(np.eye(2), [0, 1], next_features, **options))
