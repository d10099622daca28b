import numpy as np
import pytest

from bandits import Limits, create, load
from benchmarks import problems
from replay.simulate import World


def choices(context_of, reward_of, steps=500, policy=None):
    random, policy, chosen = np.random.default_rng(0), policy or create("auto"), []
    for step in range(steps):
        x = random.normal()
        context = context_of(x, step)
        arm = policy.choose(context, ["up", "down"])
        policy.learn(context, arm, reward_of((x if arm == "up" else -x) + random.normal()))
        chosen.append((arm == "up") == (x > 0))
    return chosen


def test_units_of_features_and_rewards_do_not_matter():
    plain = choices(lambda x, _: {"x": x}, lambda r: r)
    assert np.mean(plain[100:]) > 0.9
    for scale, shift in [(1e4, 0), (1e-4, 0), (30, 1e6)]:
        scaled = choices(lambda x, _, a=scale, b=shift: {"x": a * x + b}, lambda r: 500 * r + 9000)
        assert np.mean(scaled[100:]) > 0.9


def test_a_unix_time_beside_a_useful_feature_does_no_harm():
    chosen = choices(lambda x, step: {"x": x, "time": 1.7e9 + step}, lambda r: r)
    assert np.mean(chosen[100:]) > 0.88


def test_moves_to_sgd_when_too_wide_and_keeps_what_it_learned():
    policy = create("auto", limits=Limits(memory_mb=4))
    chosen = choices(lambda x, step: {"x": x, "visit": str(step)}, lambda r: r, 900, policy)
    assert policy._learner.model.is_simplified
    assert policy.nbytes < 4 * 2**20
    assert min(np.mean(chosen[start : start + 100]) for start in range(100, 900, 100)) > 0.8
    assert load(policy.to_bytes()).scores({"x": 1}, ["up"]) == policy.scores({"x": 1}, ["up"])


def test_as_a_reward_model_it_predicts_from_earlier_events_only():
    events = next(World("r6a", 3000, arms=3).batches())
    changed = events.batch._replace(rewards=events.rewards + (np.arange(len(events)) >= 200))
    one, other = (create("auto").predict_then_learn(batch) for batch in (events.batch, changed))
    assert np.array_equal(one[: 3 * 201], other[: 3 * 201])
    assert (other[-3:] > one[-3:] + 0.1).all()


def earned(spec, log):
    [events] = log
    return events.rewards[create(spec).replay(events.batch).matched].mean()


@pytest.mark.slow
def test_seldom_abandons_the_best_of_three_close_arms():
    abandoned = 0
    for seed in range(100):
        [events] = problems.close_arms(seed)
        chosen = events.shown[create("auto", seed).replay(events.batch).matched]
        abandoned += np.mean(chosen[len(chosen) // 2 :] == 2) < 0.1
    assert abandoned <= 5


def test_a_click_on_the_very_first_lesson_is_not_held_against_its_arm():
    policy = create("auto")
    for lesson in range(200):
        policy.learn({}, "first", lesson % 20 == 0)
        policy.learn({}, "second", lesson % 20 == 19)
    scores = policy.scores({}, ["first", "second"])
    assert scores["first"] == pytest.approx(scores["second"], abs=0.005)


@pytest.mark.parametrize("spec", ["auto", "auto:half_life=10000"])
def test_learns_that_the_middle_of_a_range_differs_from_its_ends(spec):
    assert earned(spec, problems.middle_aged(0)) > 0.85 * 0.1


def test_follows_several_turns_of_a_skewed_feature():
    random = np.random.default_rng(0)
    spent = random.lognormal(3, 0.7, 20_000)
    is_odd = np.digitize(spent, [12, 20, 35]) % 2 == 1
    log = problems.logged(random, spent[:, None], np.column_stack([is_odd, ~is_odd]))
    assert earned("auto", log) > 0.85


@pytest.mark.parametrize("features", [{"appeal": 0.5}, {"appeal": 0.0, "taste": 0.5}])
def test_arm_features_give_short_lived_articles_a_start(features):
    log = problems.short_lived(0, **features)
    assert earned("auto", log) > 1.2 * earned("linucb:kappa=0.5,ridge=300", log)


def test_judges_arms_that_it_never_saw_by_their_features_in_any_units():
    def article(name, words):
        return {"id": name, "features": {"words": words}}

    random, policy = np.random.default_rng(0), create("auto")
    for number, words in enumerate(random.uniform(200, 2000, 1000)):
        policy.learn({}, article(number // 10, words), random.random() < words / 4000)
    scores = load(policy.to_bytes()).scores({}, [article("short", 400), article("long", 1800)])
    assert scores["long"] - scores["short"] > 0.15


def test_arm_features_that_never_repeat_take_bounded_room():
    policy = create("auto", limits=Limits(memory_mb=0.1))
    for lesson in range(1500):
        policy.learn({"x": lesson % 7}, {"id": "a", "features": {"tag": str(lesson)}}, lesson % 2)
    assert policy.nbytes < 0.1 * 2**20
    assert load(policy.to_bytes()).to_bytes() == policy.to_bytes()
