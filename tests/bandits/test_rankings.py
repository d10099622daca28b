"""Rankings: their stated chances, and what a policy learns from them."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from bandits import InputError, create, load
from tests.bandits.policies.test_invariants import LEARNERS, VARIANTS, arms_named
from tests.bandits.stored_models import trained_file

ARMS = list("abcde")


def with_ties(spec):
    """Scores in three groups: a; then b, c and d; then e."""
    policy = create(spec)
    for _ in range(3):
        for arm, reward in zip(ARMS, [1.0, 0.5, 0.5, 0.5, 0.0], strict=True):
            policy.learn({}, arm, reward)
    return policy


def every_ranking(policy, count, explore):
    """Each ranking's chance, by listing them all: the top as for one arm, the rest in order."""
    single = policy.decide({}, ARMS)
    scores, own = {arm: round(score, 9) for arm, score in single.scores.items()}, single.explore
    explore, orders = own + explore * (1 - own), list(itertools.permutations(ARMS))
    chances = Counter()
    for order in orders:
        chances[order[:count]] += explore / len(orders)
    for top, chance in zip(ARMS, single.probabilities, strict=True):
        in_order = [
            order
            for order in orders
            if order[0] == top
            and all(scores[a] >= scores[b] for a, b in itertools.pairwise(order[1:]))
        ]
        for order in in_order if own < 1 else ():
            greedy = (chance - own / len(ARMS)) / (1 - own)
            chances[order[:count]] += (1 - explore) * greedy / len(in_order)
    return chances


@pytest.mark.parametrize("spec", ["ucb", "egreedy", "random", "fixed:arm=d>b", "squarecb:gamma=1"])
def test_stated_chances_equal_a_full_listing_and_the_frequencies(spec):
    policy, draws = with_ties(spec), 4000
    chances = every_ranking(policy, 3, 0.2)
    rankings = [policy.rank({}, ARMS, 3, explore=0.2) for _ in range(draws)]
    seen = Counter(tuple(ranking.arms) for ranking in rankings)
    for arms, ranking in {tuple(ranking.arms): ranking for ranking in rankings}.items():
        at_place = [sum(p for r, p in chances.items() if r[j] == arms[j]) for j in range(3)]
        prefixes = [sum(p for r, p in chances.items() if r[:j] == arms[:j]) for j in (1, 2, 3)]
        assert ranking.probabilities == pytest.approx(at_place, rel=1e-9)
        assert ranking.prefix_probabilities == pytest.approx(prefixes, rel=1e-9)
    for arms, chance in chances.items():
        assert abs(seen[arms] - draws * chance) < 4.5 * math.sqrt(draws * chance) + 1


@pytest.mark.parametrize("spec", VARIANTS)
def test_every_kind_ranks_and_its_top_arm_is_its_choice(spec):
    policy, arms = create(spec), arms_named(*ARMS)
    for event in range(40):
        ranking = policy.rank({"f": 1}, arms, 3, 0.3, event)
        single = policy.decide({"f": 1}, arms, 0.3, event)
        assert (ranking.arms[0], len(set(ranking.arms))) == (single.arm, 3)
        assert ranking.probabilities[0] == pytest.approx(single.probability)
        assert policy.rank({"f": 1}, arms[::-1], 3, 0.3, event).arms == ranking.arms
        policy.learn_ranking({"f": 1}, [arms[at] for at in ranking.places], [event % 2, None, 0])
    assert policy.lessons == 80
    loaded = load(policy.to_bytes())
    for each in (policy, loaded):
        for _ in range(40):
            each.learn_ranking({"f": 1}, arms[:4], [1, 0, 1, 0])
    assert loaded.to_bytes() == policy.to_bytes()


@pytest.mark.parametrize("spec", [spec for spec in LEARNERS if "model=" not in spec] + ["linucb"])
@pytest.mark.parametrize("floor", [0.0, -1.0])
def test_the_top_place_is_not_credited_to_the_arm_that_sits_there(spec, floor):
    policy, worth = create(spec), {"weak": 0.3, "strong": 0.45}
    policy.learn_ranking({}, ["other"], [floor])
    for step in range(400):
        arms = ["strong", "weak"] if step % 10 == 0 else ["weak", "strong"]
        policy.learn_ranking({}, arms, [floor + worth[arms[0]], floor + worth[arms[1]] / 3])
    assert policy.attention == pytest.approx([1, 1 / 3], abs=0.03)
    assert policy.rank({}, ["weak", "strong"], 2, event=1).arms == ["strong", "weak"]


@pytest.mark.parametrize("attention", [[1, 0.6, 1 / 3], [1, 1, 1]])
def test_a_learner_comes_near_the_best_ranking(attention):
    random, policy, arms = np.random.default_rng(0), create("auto"), list("abcdefgh")
    worth, earned = random.uniform(0.02, 0.6, (2, len(arms))), []
    for step in range(3000):
        context, own = {"kind": f"k{step % 2}"}, worth[step % 2]
        ranking = policy.rank(context, arms, 3, explore=0.05)
        clicks = own[ranking.places] * attention
        policy.learn_ranking(context, ranking.arms, random.random(3) < clicks)
        earned.append(clicks.sum() / (np.sort(own)[:-4:-1] @ attention))
    assert np.mean(earned[1500:]) > 0.9
    assert policy.attention == pytest.approx(attention, abs=0.2)


def test_places_with_exclusions():
    policy = with_ties("ucb")
    apart = policy.rank({}, ARMS, 2, 0.3, 0, excluded=[["b", "c", "d"], ["a", "e"]])
    assert apart.arms[0] == "a"
    assert apart.probabilities == pytest.approx([0.85, 1 / 3])
    rankings = [policy.rank({}, ARMS, 2, 0.3, excluded=[["a"], ["e"]]) for _ in range(4000)]
    seen = Counter(tuple(ranking.arms) for ranking in rankings)
    stated = {tuple(ranking.arms): ranking.prefix_probabilities[1] for ranking in rankings}
    assert rankings[0].probabilities is None
    assert not any(first in ("a", second) or second == "e" for first, second in seen)
    assert sum(stated.values()) == pytest.approx(1)
    assert all(abs(seen[arms] - 4000 * p) < 4.5 * (4000 * p) ** 0.5 for arms, p in stated.items())


def test_a_trained_policy_ranks_by_its_scores():
    data, request = trained_file("boosted")
    policy = load(data)
    ranking = policy.rank(request["context"], request["arms"], 4)
    assert [ranking.scores[arm] for arm in ranking.arms] == sorted(ranking.scores.values())[::-1]
    policy.learn_ranking(request["context"], ranking.arms, [0, 0, 0, 1])
    assert policy.scores(request["context"], request["arms"]) == ranking.scores


def test_an_id_may_hold_the_sign_of_a_ranking():
    assert create("fixed:arm=a>b").choose({}, ["a", "b", "a>b"]) == "a>b"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda policy: policy.rank({}, ARMS, 6), "6 arms are more than the 5 on offer"),
        (lambda policy: policy.rank({}, ARMS, 0), "count: expected a whole number"),
        (lambda policy: policy.rank({}, ARMS, 1.5), "count: expected a whole number"),
        (lambda policy: policy.rank({}, range(2000), 1001), "the limit of 1,000"),
        (lambda policy: policy.rank({}, ARMS, 2, excluded=[[]]), "each of the 2 places"),
        (lambda policy: policy.rank({}, ARMS, 2, excluded=[[], ARMS[1:]]), "place 2 could be left"),
        (lambda policy: policy.learn_ranking({}, ["a", "a"], [1, 0]), '"a" is there twice'),
        (lambda policy: policy.learn_ranking({}, ["a", "b"], [1]), "each of the 2 arms"),
        (lambda policy: policy.learn_ranking({}, ["a", "b"], [1, math.nan]), "reward: expected"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    policy = create("ucb")
    with pytest.raises(InputError, match=message):
        call(policy)
    assert policy.to_bytes() == create("ucb").to_bytes()
