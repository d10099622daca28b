"""The exact policies against direct solves."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandits import InputError, Limits, create
from replay.logs import ReadOptions, open_log
from replay.simulate import World
from tests.bandits.reference import PlainLinUcb, random_arms, random_context, scores_of, teach

MODELS = ["disjoint", "shared", "hybrid"]


@pytest.mark.parametrize("model", MODELS)
@given(seed=st.integers(0, 999), lessons=st.integers(0, 60), ridge=st.sampled_from([1e-5, 1, 300]))
def test_scores_solve_the_joint_ridge_problem(model, seed, lessons, ridge):
    random = np.random.default_rng(seed)
    policy, plain = create(f"linucb:model={model},ridge={ridge}"), PlainLinUcb(model, ridge=ridge)
    arms = random_arms(random)
    teach(random, [policy, plain], arms[:3], lessons)
    context = random_context(random, 14) | {"never seen": 2.0}
    expected = plain.scores(context, arms)
    np.testing.assert_allclose(scores_of(policy, context, arms), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("format", "model", "events"),
    [("r6a", "disjoint", 6000), ("r6a", "shared", 3000), ("r6b", "disjoint", 5000)],
)
def test_every_match_and_rejection_agrees_with_plain_numpy(tmp_path, format, model, events):
    path = tmp_path / "log"
    World(format, events, seed=3, arms=8).write(path)
    policy, matched = create(f"linucb:model={model},kappa=0.3"), []
    for batch in open_log([path], ReadOptions()).batches():
        matched += policy.replay(batch.batch, len(matched)).matched.tolist()

    def vector(tokens):
        x = np.zeros(6 if format == "r6a" else 136)
        for token in tokens:
            index, _, value = token.partition(":")
            x[int(index) - 1] = float(value or 1)
        return x

    sums, solved, clear = {}, {}, 0
    for line, match in zip(path.read_text().splitlines(), matched, strict=True):
        (_, shown, click), user, *pool = (part.split() for part in line.split("|"))
        scores, points = {}, {}
        for arm, *features in pool:
            x = vector(user[1:])
            key, x = ("all", np.kron(x, vector(features))) if model == "shared" else (arm, x)
            a, b = sums.setdefault(key, (np.eye(len(x)), np.zeros(len(x))))
            if key not in solved:
                solved[key] = np.linalg.solve(a, np.column_stack([b, np.eye(len(x))]))
            scores[arm] = solved[key][:, 0] @ x + 0.3 * np.sqrt(x @ solved[key][:, 1:] @ x)
            points[arm] = key, x
        lead = scores.pop(shown) - max(scores.values())
        if abs(lead) > 1e-9:
            clear += 1
            assert match == (lead > 0)
        if match:
            key, x = points[shown]
            sums[key] = sums[key][0] + np.outer(x, x), sums[key][1] + int(click) * x
            del solved[key]
    assert clear > 0.9 * events


def test_a_million_updates_on_collinear_features_do_not_drift():
    policy, a, b = create("linucb"), np.eye(6), np.zeros(6)
    world = World("r6a", 1_000_000, arms=1)
    for stretch, events in zip(world.stretches(), world.batches(), strict=True):
        policy.replay(dataclasses.replace(events, item_ids=["a"]).batch)
        x = np.column_stack([np.ones(len(stretch.users)), stretch.users])
        a, b = a + x.T @ x, b + x.T @ stretch.clicks
    x = np.array([1, 0.9, 0.1, 0.4, 0, 0])  # off the plane that the data lie in
    expected = x @ np.linalg.solve(a, b) + np.sqrt(x @ np.linalg.solve(a, x))
    assert policy.lessons == 1_000_000
    assert policy.scores({"2": 0.9, "3": 0.1, "4": 0.4}, ["a"])["a"] == pytest.approx(
        expected, 1e-7
    )


def solve_in_fractions(a, b):
    rows = [[*row, value] for row, value in zip(a, b, strict=True)]
    for pivot in range(len(rows)):
        rows[pivot] = [value / rows[pivot][pivot] for value in rows[pivot]]
        for other in set(range(len(rows))) - {pivot}:
            factor = rows[other][pivot]
            rows[other] = [v - factor * p for v, p in zip(rows[other], rows[pivot], strict=True)]
    return np.array([row[-1] for row in rows])


@pytest.mark.parametrize("first_with_time", [0, 100])
def test_a_unix_time_is_solved_as_exact_fractions_solve_it(first_with_time):
    random, policy = np.random.default_rng(0), create("linucb")
    a, b = np.eye(3, dtype=int) * Fraction(1), np.zeros(3, int) * Fraction(1)
    for step in range(400):
        time, age = (1.7e9 + 60 * step) * (step >= first_with_time), random.normal()
        reward = int(random.random() < 0.3)
        policy.learn({"time": time, "age": age}, "a", reward)
        x = np.array([Fraction(1), Fraction(time), Fraction(age)])
        a, b = a + np.outer(x, x), b + reward * x
    expected = float(x @ solve_in_fractions(a, b)) + float(x @ solve_in_fractions(a, x)) ** 0.5
    assert policy.scores({"time": time, "age": age}, ["a"])["a"] == pytest.approx(expected, 1e-6)
    assert 'Feature "time"' in policy.warnings[0]


@pytest.mark.parametrize("model", MODELS)
def test_thompson_draws_have_the_posterior_mean_and_covariance(model):
    random = np.random.default_rng(1)
    policy, plain = create(f"thompson:model={model},scale=0.5,ridge=2"), PlainLinUcb(model, ridge=2)
    arms = random_arms(random)
    teach(random, [policy, plain], arms[:3], 40)
    context = {"f0": 1.0, "f2": -0.5, "never seen": 0.7}
    mean, covariance = plain.posterior(context, arms)
    draws = np.array([scores_of(policy, context, arms) for _ in range(8000)])
    deviations = 0.5 * np.sqrt(covariance.diagonal())
    assert np.abs((draws.mean(axis=0) - mean) / deviations).max() < 0.045
    error = (np.cov(draws.T) - 0.25 * covariance) / np.outer(deviations, deviations)
    assert np.abs(error).max() < 0.06


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("ridge", [1e-6, 3])
def test_half_life_weighs_lessons_by_age_and_keeps_the_ridge(model, ridge):
    random = np.random.default_rng(2)
    policy = create(f"linucb:model={model},half_life=20,ridge={ridge}")
    plain, arms = PlainLinUcb(model, ridge=ridge), random_arms(random, 3)
    teach(random, [policy, plain], arms, 103)
    decays = 103 // 5 - np.arange(103) // 5  # one for every quarter of a half-life
    context = random_context(random)
    expected = plain.scores(context, arms, 0.5 ** (decays / 4))
    np.testing.assert_allclose(scores_of(policy, context, arms), expected, rtol=1e-6)


@pytest.mark.parametrize("spec", ["linucb", "flinucb-sa", "thompson:scale=0.5", "auto"])
def test_half_life_recovers_sooner_when_the_best_arm_changes(spec):
    def late_choices_of_new_best(spec):
        random, policy, right = np.random.default_rng(3), create(spec), 0
        for step in range(4000):
            best = "a" if step < 3000 else "b"
            context = {"x": random.random()}
            arm = policy.choose(context, ["a", "b"])
            policy.learn(context, arm, float(random.random() < (0.6 if arm == best else 0.3)))
            right += step >= 3000 and arm == best
        return right

    forgetful = late_choices_of_new_best(f"{spec}{',' if ':' in spec else ':'}half_life=150")
    assert forgetful > max(600, late_choices_of_new_best(spec))


@pytest.mark.parametrize("ridge", [1e-6, 1])
def test_the_feature_longest_without_a_lesson_is_forgotten_and_the_others_keep_their_fit(ridge):
    random, arms = np.random.default_rng(4), [{"id": "a", "features": {"p": 1.0}}]
    small = create(f"linucb:ridge={ridge}", limits=Limits(features=4, forget=True))
    plain = PlainLinUcb(ridge=ridge)
    for names in [["f0", "old"], ["f0", "f1", "f2", "old"], ["f0", "f1", "f2"]]:
        teach(random, [small, plain], arms, 9, lambda r, ns=names: {n: r.normal() for n in ns})
    teach(random, [small, plain], arms, 9, lambda r: {"f1": r.normal(), "new": r.normal()})
    context = {"f0": 1.0, "f1": 0.3, "f2": -2.0, "new": 0.5}
    assert scores_of(small, context, arms) == pytest.approx(plain.scores(context, arms), 1e-6)
    assert small.scores({"old": 1}, ["a"]) == small.scores({"never seen": 1}, ["a"])


def test_the_arm_longest_without_a_lesson_is_forgotten():
    policy = create("linucb", limits=Limits(arms=2, forget=True))
    for arm in "abac":
        policy.learn({}, arm, 1)
    expected = {"a": 2 / 3 + 3**-0.5, "b": 1.0, "c": 1 / 2 + 2**-0.5}
    assert policy.scores({}, list("abc")) == pytest.approx(expected)


def test_too_wide_a_problem_is_refused_and_names_the_way_out():
    policy = create("linucb", limits=Limits(memory_mb=1))
    policy.learn({"f": 1}, "a", 1)
    before = policy.to_bytes()
    with pytest.raises(InputError, match="flinucb-sa"):
        policy.learn(np.ones(1000), "a", 1)
    assert policy.to_bytes() == before
    with pytest.raises(InputError, match="flinucb-sa"):
        create("linucb").check_fits(arms=2, features=9519, arm_features=0)
    create("flinucb-sa").check_fits(arms=2, features=9519, arm_features=0)


@pytest.mark.parametrize("model", ["shared", "hybrid"])
def test_shared_weights_need_arm_features(model):
    policy = create(f"linucb:model={model}")
    with pytest.raises(InputError, match="needs arm features"):
        policy.choose({"f": 1}, ["a", "b"])
    with pytest.raises(InputError, match="needs arm features"):
        policy.check_fits(arms=2, features=3, arm_features=0)
