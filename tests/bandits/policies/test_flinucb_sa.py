import numpy as np
import pytest

from bandits import Limits, create
from bandits.engine.archive import arrays_of
from bandits.solvers.reservoir import members_of
from tests.bandits.reference import PlainLinUcb, random_arms, random_context, scores_of, teach


def often_blank(random):
    blank = random.random() < 0.5
    return {} if blank else {f"f{n}": 1.0 for n in range(12) if random.random() < 0.4}


@pytest.mark.parametrize("model", ["disjoint", "shared"])
def test_scores_converge_to_linucb_as_the_steps_grow(model):
    errors = []
    for steps in (100, 3000, 100_000):
        random = np.random.default_rng(0)
        policy = create(f"flinucb-sa:model={model},tau={steps},tau_conf={steps},ridge=2")
        plain, arms = PlainLinUcb(model, ridge=2), random_arms(random, 2)
        teach(random, [policy, plain], arms, 80, often_blank)
        contexts = [{}, {"never seen": 1.0}] + [often_blank(random) for _ in range(8)]
        ratios = [scores_of(policy, x, arms) / plain.scores(x, arms) for x in contexts]
        errors.append(np.abs(np.array(ratios) - 1).max())
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.03


def test_memory_is_linear_in_the_features():
    def nbytes(width):
        random, policy = np.random.default_rng(1), create("flinucb-sa")
        for _ in range(20):
            policy.learn(random.normal(size=width), "a", 1)
        return policy.nbytes

    assert nbytes(20_000) < 11 * nbytes(2000)


def test_the_reservoir_is_bounded_and_uniform_and_the_count_is_true():
    policy = create("flinucb-sa:reservoir=500,tau=1")
    for step in range(10_000):
        policy.learn({"f": 1}, "a", step)
    reservoir = policy._learner.model.solver.reservoir
    kept = reservoir.rewards[members_of.py_func(reservoir, 0)]
    assert len(set(kept)) == 500
    assert np.abs(np.histogram(kept, 5, (0, 10_000))[0] - 100).max() < 35
    assert reservoir.counts[0] == 10_000
    assert max(map(len, arrays_of(reservoir).values())) < 3000


def test_a_tight_budget_keeps_fewer_lessons_and_still_learns():
    random, policy = np.random.default_rng(2), create("flinucb-sa", limits=Limits(memory_mb=1))
    for _ in range(3000):
        x = random.normal(size=200)
        policy.learn(x, "a", 5 + x[0])
    assert policy.nbytes < 2**20
    assert policy.scores(np.zeros(200), ["a"])["a"] == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize(
    "spec", ["flinucb-sa:half_life=40,reservoir=20", "flinucb-sa:model=shared"]
)
def test_scripted_steps_give_the_scores_of_plain_ones(spec, monkeypatch):
    def scores():
        random, policy = (
            np.random.default_rng(3),
            create(spec, limits=Limits(features=30, forget=True)),
        )
        arms, found = random_arms(random), []
        for _ in range(150):
            teach(random, [policy], arms, 1, lambda random: random_context(random, 40))
            found.append(scores_of(policy, random_context(random, 40), arms))
        solver = policy._learner.model.solver
        return found, len(getattr(solver, "sampled", solver).scripts.owners)

    scripted, scripts = scores()
    monkeypatch.setattr("bandits.solvers.scripts._MOST_SCRIPTS", 0)
    plain, none = scores()
    assert scripts > none == 0
    np.testing.assert_allclose(scripted, plain, rtol=1e-10)


def test_on_wide_features_theta_keeps_up_with_the_latest_lessons():
    random, policy = np.random.default_rng(0), create("flinucb-sa:kappa=0")
    xs, rewards = random.normal(size=(40, 512)) / 512**0.5, random.normal(size=40)
    for x, reward in zip(xs, rewards, strict=True):
        policy.learn(x, "a", reward)
    rows = np.column_stack([np.ones(40), xs])
    exact = rows @ np.linalg.solve(rows.T @ rows + np.eye(513), rows.T @ rewards)
    found = np.array([policy.scores(x, ["a"])["a"] for x in xs])
    assert np.linalg.norm(found - exact) < 0.2 * np.linalg.norm(exact)  # A long average is at 0.35.
