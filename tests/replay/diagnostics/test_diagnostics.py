from dataclasses import replace

import numpy as np
import pytest

from replay import evaluate
from tests.replay.helpers import events_of, in_blocks, simulated

CTR = [0.1, 0.2, 0.15, 0.05]
SKEWED = [0.6, 0.25, 0.1, 0.05]


def warnings_of(events, policy="random", **options):
    return " ".join(evaluate(in_blocks(events, 900), policy, **options).warnings)


def reordered(events, order):
    return events_of(events.shown[order], events.rewards[order], len(events.item_ids))


@pytest.mark.parametrize("logging", [None, SKEWED])
def test_a_sound_log_gets_no_warning(logging):
    for seed in range(20):
        assert warnings_of(simulated(5000, CTR, logging, seed), ["random", "ucb"]) == ""


def test_many_rare_arms_are_not_mistaken_for_a_skewed_log():
    for seed in range(10):
        assert "not uniform" not in warnings_of(simulated(2000, [0.1] * 900, seed=seed))


def test_a_logger_that_changes_its_favourite_is_not_mistaken_for_a_sorted_log():
    first, second = (simulated(3000, CTR[:2], chances) for chances in ([0.99, 0.01], [0.01, 0.99]))
    assert "sorted" not in " ".join(evaluate([first, second], "ucb").warnings)


@pytest.mark.parametrize("logging", [SKEWED, [0.3, 0.24, 0.23, 0.23], np.geomspace(1, 30, 500)])
def test_a_log_that_is_plainly_not_uniform_gets_no_verdict(logging):
    events = replace(simulated(5000, [0.1] * len(logging), logging), propensities=None)
    result = evaluate(events, "fixed:arm=1")
    assert "plainly not uniform" in result.warnings[0]
    assert result.verdict.startswith("The log cannot answer: it is not uniform, and states no prop")


def test_wrong_propensities():
    events = replace(simulated(5000, CTR, SKEWED), propensities=np.full(5000, 0.25))
    found = warnings_of(events, "fixed:arm=0")
    assert "disagree with the stated propensities" in found
    assert "mean weight is far from 1 for fixed:arm=0 (2.4" in found


def test_arms_that_are_never_shown():
    assert 'never shows 1 arm ("3")' in warnings_of(simulated(5000, CTR, [0.5, 0.3, 0.2, 0]))


def test_a_fixed_arm_that_the_log_does_not_have():
    assert 'never offers or shows arm "nine"' in warnings_of(simulated(500, CTR), "fixed:arm=nine")


def test_small_samples_heavy_weights_and_few_lessons():
    events = simulated(3000, CTR, [0.699, 0.2, 0.1, 0.001])
    assert "A few weights dominate for random" in warnings_of(events)
    assert "effective sample size is small for fixed:arm=3" in warnings_of(events, "fixed:arm=3")
    assert "too few lessons to ucb" in warnings_of(simulated(200, CTR), "ucb")


def test_two_arms_shown_unevenly_by_five_binomial_errors_are_not_uniform():
    def shown(first, second):
        arms = np.random.default_rng(0).permutation([0] * first + [1] * second)
        return events_of(arms, np.arange(first + second) % 3 == 0, 2)

    assert "plainly not uniform" in warnings_of(shown(140, 60))
    assert "plainly not uniform" in warnings_of(shown(590, 410))
    assert "plainly not uniform" not in warnings_of(shown(550, 450))


def test_sorted_rows():
    events = simulated(4000, CTR)
    by_arm = reordered(events, np.argsort(events.shown, kind="stable"))
    assert "sorted by arm" in warnings_of(by_arm)
    for direction in (1, -1):
        by_reward = reordered(events, np.argsort(direction * events.rewards, kind="stable"))
        assert "sorted by reward" in warnings_of(by_reward)
        assert "sorted by reward" in evaluate(by_reward, "ucb").verdict
    amounts = np.sort(np.random.default_rng(0).lognormal(0, 3, 4000))
    assert "sorted by reward" in warnings_of(replace(events, rewards=amounts))


def test_replay_forced_on_a_skewed_log():
    result = evaluate(simulated(3000, CTR, SKEWED), "random", estimator="replay")
    assert "replay estimator is biased" in result.warnings[0]
    assert result.verdict.startswith("The log cannot answer")


def test_one_warning_covers_many_policies():
    policies = [f"ucb:kappa={kappa}" for kappa in range(64)]
    result = evaluate(simulated(100, CTR), policies)
    assert len(result.results) == 64
    assert len(result.warnings) == 2
    assert "and 61 more" in result.warnings[0]


def test_endless_arms_do_not_fill_memory(monkeypatch):
    monkeypatch.setattr("replay.diagnostics.arms.MAX_ARMS", 5)
    blocks = [
        replace(simulated(200, CTR, seed=n), item_ids=[f"{n}-{arm}" for arm in range(4)])
        for n in range(3)
    ]
    result = evaluate(blocks, "random")
    assert (result.log["arms"], result.results[0].choices) == (None, [])
    assert "was not checked" in result.warnings[0]
