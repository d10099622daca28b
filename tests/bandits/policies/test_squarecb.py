"""SquareCB against its closed form, and against how often it does choose each arm."""

import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from bandits import create
from bandits.engine.loops import offer_starts
from replay import evaluate
from tests.bandits.engine.binary_logs import binary_log

ARMS = ["a", "b", "c", "d"]


def closed_form(scores, gamma, lessons):
    """Algorithm 1 of Foster and Rakhlin, with μ = K. Arms that tie for the best share the rest."""
    gaps = max(scores) - np.array(scores)
    chances = 1 / (len(gaps) + gamma * np.sqrt(len(gaps) * lessons) * gaps)
    chances[gaps == 0] = (1 - chances[gaps > 0].sum()) / (gaps == 0).sum()
    return chances


def taught(spec):
    random, policy = np.random.default_rng(0), create(spec)
    for _ in range(50):
        for arm, mean in zip(ARMS, [0.1, 0.8, 0.5, 0.3], strict=True):
            policy.learn({"f": random.normal()}, arm, float(random.random() < mean))
    return policy


@pytest.mark.parametrize("explore", [0, 0.3])
@pytest.mark.parametrize("arms", [ARMS, ["a", "new", "newer"], ["a"]])
@pytest.mark.parametrize(
    ("keys", "gamma", "lessons"),
    [("gamma=0", 0, 200), ("gamma=2", 2, 200), ("gamma=2,half_life=20", 2, 20 / np.log(2))],
)
def test_probabilities_follow_the_closed_form(keys, gamma, lessons, arms, explore):
    decision = taught(f"squarecb:{keys}").decide({"f": 0.5}, arms, explore)
    own = closed_form(list(decision.scores.values()), gamma, lessons)
    assert decision.probabilities == pytest.approx(explore / len(arms) + (1 - explore) * own)
    assert decision.probability == decision.probabilities[decision.position]


@pytest.mark.parametrize("explore", [0, 0.3])
def test_arms_are_chosen_as_often_as_stated(explore):
    policy, count = taught("squarecb:gamma=0.5"), 20_000
    chosen = Counter(policy.decide({"f": 0.5}, ARMS, explore).arm for _ in range(count))
    chances = policy.decide({"f": 0.5}, ARMS, explore).probabilities
    for arm, chance in zip(ARMS, chances, strict=True):
        assert abs(chosen[arm] - count * chance) < 4 * np.sqrt(count * chance * (1 - chance))


def test_a_decision_keeps_its_probabilities_and_its_five_fields():
    decision = taught("squarecb:gamma=0.5").decide({}, ARMS)
    assert min(decision.probabilities) > 0
    for same in (pickle.loads(pickle.dumps(decision)), decision._replace(arm="renamed")):
        assert same.probabilities == decision.probabilities
    assert decision._fields == ("position", "arm", "probability", "scores", "explore")


def test_replay_averages_predictions_by_the_chances_that_it_draws_from():
    random, policy = np.random.default_rng(1), create("squarecb:gamma=1")
    batch = binary_log(random, 0, 10, (), events=5000)
    # With a prediction of 1 for the logged arm alone, the average is that arm's chance.
    predictions = np.zeros(offer_starts(batch)[-1])
    predictions[offer_starts(batch)[:-1] + batch.shown] = 1
    replayed = policy.replay(batch, predictions=predictions)
    assert replayed.expected == pytest.approx(replayed.chance)
    for part in (replayed.chance < 0.1, replayed.chance >= 0.1):
        chances = replayed.chance[part]
        spread = np.sqrt((chances * (1 - chances)).sum())
        assert abs(replayed.matched[part].sum() - chances.sum()) < 4 * spread


def test_the_default_beats_random_on_the_shop_sample():
    log = Path(__file__).parents[3] / "data" / "shop-sample.csv"
    runs = [
        evaluate(log, ["squarecb", "random"], context=["device", "visits"], seed=seed).to_dict()
        for seed in range(5)
    ]
    totals = Counter()
    for run in runs:
        totals.update({row["policy"]: row["ctr"] for row in run["results"]})
    assert totals["squarecb"] > 1.15 * totals["random"]
