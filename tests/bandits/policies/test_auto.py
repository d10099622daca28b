import numpy as np

from bandits import Limits, create, load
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
