"""What every policy must do. A new kind is tested by being listed in `bandits.spec`."""

import copy
from collections import Counter

import numpy as np
import pytest

from bandits import CONSTANT, InputError, Limits, Policy, create, load
from bandits.warmup import every_variant
from replay.simulate import World
from tests.bandits.reference import random_arms, random_context, teach

VARIANTS = [settings.spec.replace("half_life=1", "").rstrip(":,") for settings in every_variant()]
LEARNERS = [spec for spec in VARIANTS if create(spec).settings.learns]
every_policy = pytest.mark.parametrize("spec", VARIANTS)
every_learner = pytest.mark.parametrize("spec", LEARNERS)


def arms_named(*names):
    return [{"id": name, "features": {f"is {name}": 1.0}} for name in names]


@every_policy
def test_meets_the_protocol_and_returns_an_arm_as_given(spec):
    arms = arms_named("x", "y")
    assert isinstance(create(spec), Policy)
    assert create(spec).choose(np.array([0.5, 0.0]), arms) in arms


@every_policy
def test_ties_are_spread(spec):
    policy, arms = create(spec), arms_named("w", "x", "y", "z")
    counts = Counter(policy.choose({"f": 1}, arms)["id"] for _ in range(2000))
    assert all(abs(counts[arm["id"]] - 500) < 90 for arm in arms)


@every_learner
def test_a_late_arm_gets_chosen(spec):
    random, policy, arms = np.random.default_rng(0), create(spec), arms_named("x", "y")
    for step in range(600):
        policy.learn({"f": 1}, arms[step % 2], float(random.random() < 0.04))
    assert "late" in {policy.choose({"f": 1}, arms + arms_named("late"))["id"] for _ in range(200)}


@every_learner
def test_finds_the_better_arm(spec):
    random, policy, arms = np.random.default_rng(1), create(spec), arms_named("bad", "good")
    chosen = []
    for _ in range(600):
        arm = policy.choose({"f": 1}, arms)
        policy.learn({"f": 1}, arm, float(random.random() < (0.7 if arm["id"] == "good" else 0.2)))
        chosen.append(arm["id"])
    assert chosen[300:].count("good") > 240


@every_policy
@pytest.mark.parametrize(
    "context",
    [
        lambda random, step: {"always": 1.0, "also": 7.0},
        lambda random, step: {"a": (share := random.random()), "b": 1 - share, "c": 2 * share},
        lambda random, step: {"time": 1.7e9 + step, "x": random.normal()},
        lambda random, step: {"nanoseconds": 1.7e18 + 1e9 * step, "tiny": 1e-200},
        lambda random, step: {"rarely huge": 1e30 if step % 50 == 49 else random.normal()},
    ],
    ids=["constant", "collinear", "unix time", "extremes", "outliers"],
)
def test_awkward_features_give_finite_scores(spec, context):
    random, policy, arms = np.random.default_rng(2), create(spec), arms_named("x", "y", "z")
    for step in range(300):
        x = context(random, step)
        decision = policy.decide(x, arms)
        assert np.isfinite(list(decision.scores.values())).all()
        policy.learn(x, arms[decision.position], float(random.random() < 0.3))


@every_policy
def test_the_stated_probability_is_true(spec):
    random, policy = np.random.default_rng(3), create(spec)
    arms = random_arms(random)
    teach(random, [policy], arms, 30)
    sums, choices = Counter(), 6000
    for _ in range(choices):
        decision = policy.decide({"f0": 0.2}, arms, explore=0.4)
        assert decision.probabilities[decision.position] == pytest.approx(decision.probability)
        sums[decision.arm] += 1 / decision.probability
    assert all(sums[arm["id"]] == pytest.approx(choices, rel=0.15) for arm in arms)


@every_policy
def test_order_of_arms_and_features_does_not_matter(spec):
    random, one, other = np.random.default_rng(4), create(spec), create(spec)
    arms = random_arms(random)
    for event in range(150):
        x = random_context(random)
        backwards = {CONSTANT: 1.0, "zero": 0, **dict(reversed(x.items()))}
        decision = one.decide(x, arms, 0.2, event)
        assert other.decide(backwards, arms[::-1], 0.2, event).arm == decision.arm
        reward = float(random.random() < 0.3)
        one.learn(x, arms[decision.position], reward)
        other.learn(backwards, arms[decision.position], reward)


@every_policy
def test_choosing_leaves_no_trace(spec):
    random, asked, quiet = np.random.default_rng(5), create(spec), create(spec)
    arms = random_arms(random)
    for step in range(40):
        asked.choose({f"new{step}": 1.0}, arms_named(f"passing{step}") + arms)
        teach(random, [asked, quiet], arms, 1)
    assert asked.nbytes == quiet.nbytes
    assert asked.decide({"f1": 1}, arms, event=7) == quiet.decide({"f1": 1}, arms, event=7)


@every_policy
def test_lazy_replay_equals_choosing_among_all_arms(spec):
    lazy, eager, number = create(spec, seed=9), create(spec, seed=9), 0
    for events in World("r6a", 1500, arms=5).batches():
        replayed = lazy.replay(events.batch, number)
        arms = [
            {"id": id, "features": named(events, events.item_features, item)}
            for item, id in enumerate(events.item_ids)
        ]
        for event, shown in enumerate(events.shown):
            context = named(events, events.contexts, event)
            decision = eager.decide(context, arms, event=number)
            assert replayed.matched[event] == (decision.position == shown)
            assert replayed.chance[event] == pytest.approx(decision.probabilities[shown])
            if decision.position == shown:
                eager.learn(context, arms[shown], events.rewards[event])
            number += 1


def named(events, rows, row):
    return {events.feature_names[f]: value for f, value in zip(*rows.row(row), strict=True)}


@every_policy
def test_a_saved_policy_carries_on_as_if_it_had_never_stopped(spec):
    random, limits = np.random.default_rng(6), Limits(arms=3, features=12, forget=True)
    policy, arms = create(spec, 3, limits), random_arms(random, 5)
    teach(random, [policy], arms, 150, lambda random: random_context(random, 16))
    loaded, copied = load(policy.to_bytes()), copy.deepcopy(policy)
    teach(random, [policy, loaded, copied], arms, 150, lambda random: random_context(random, 16))
    decision = policy.decide({"f1": 1}, arms)
    assert loaded.decide({"f1": 1}, arms) == copied.decide({"f1": 1}, arms) == decision
    assert loaded.to_bytes() == policy.to_bytes()


@every_learner
def test_ids_that_never_repeat_stay_within_the_memory_limit(spec):
    policy = create(spec, limits=Limits(arms=40, features=400, memory_mb=1, forget=True))
    for step in range(1500):
        arm = {"id": f"arm{step}", "features": {"p": 1.0}}
        policy.learn({"user": f"u{step}", "f": 1}, arm, step % 2)
    assert policy.lessons == 1500
    assert policy.nbytes < 2**20


@every_policy
@pytest.mark.parametrize(
    ("context", "arms", "reward", "message"),
    [
        ({"age": float("nan")}, ["x"], 1, "context.age"),
        (np.array([1.0, np.inf]), ["x"], 1, "context.1"),
        ({"age": 10**400}, ["x"], 1, "context.age"),
        ("text", ["x"], 1, "context"),
        ({}, [], 1, "at least one arm"),
        ({}, ["x", "x"], 1, '"x" is there twice'),
        ({}, ["x"], float("inf"), "reward"),
        ({}, ["x"], "yes", "reward"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(spec, context, arms, reward, message):
    policy = create(spec)
    with pytest.raises(InputError, match=message):
        policy.learn(context, policy.choose(context, arms_named(*arms)), reward)
    assert policy.lessons == 0
