"""A lead that one run's luck explains names no winner."""

import random
import threading

import pytest

from benchmarks.coverage import RIVALS, learners
from replay import evaluate
from replay.logs import Log
from tests.replay.helpers import in_blocks, simulated, timeless

EVENTS = simulated(3000, [0.5, 0.3, 0.05, 0.05], seed=1)


class Hasty:
    """Chooses at random until it is taught a click, and keeps to that arm for ever."""

    def __init__(self, seed):
        self.random, self.favourite = random.Random(seed), None

    def choose(self, context, arms):
        return self.favourite or self.random.choice(arms)

    def learn(self, context, arm, reward):
        self.favourite = self.favourite or (arm if reward else None)


def lucky_and_unlucky():
    ran = [Hasty(seed) for seed in range(30)]
    evaluate(in_blocks(EVENTS, 100)[0], ran)
    favourites = [policy.favourite for policy in ran]
    return [Hasty(favourites.index(arm)) for arm in "01"]


@pytest.fixture
def readings(monkeypatch):
    logs, read = [], Log.with_own_columns
    monkeypatch.setattr(
        Log, "with_own_columns", lambda log, *rest: logs.append(log) or read(log, *rest)
    )
    return logs


def test_an_object_that_came_with_a_lucky_seed_does_not_win():
    policies = lucky_and_unlucky()
    result = evaluate(EVENTS, policies)
    gap = result.results[1].versus_leader
    assert gap["difference"] < -0.15
    assert not gap["significant"]
    assert result.decision.outcome == "undecided"
    assert "luck of a learner's run" in result.verdict
    assert [policy.favourite for policy in policies] == ["0", "1"]


def test_an_object_that_cannot_be_copied_still_runs_and_is_warned_of():
    policies = lucky_and_unlucky()
    policies[0].lock = threading.Lock()
    assert any("cannot be copied" in each for each in evaluate(EVENTS, policies).warnings)


def test_a_better_learner_wins_whatever_the_batches_and_threads(readings):
    policies = ["egreedy:epsilon=0.2", "egreedy:epsilon=0.9"]
    whole = evaluate(EVENTS, policies, threads=1)
    assert whole.decision.winner == policies[0]
    assert len(readings) == 2
    parts = evaluate(in_blocks(EVENTS, 170), policies, threads=3)
    assert timeless(parts.to_dict()) == timeless(whole.to_dict())


@pytest.mark.parametrize("policies", [["ucb"], ["ucb", "random"], ["ucb", "ucb:kappa=1.0001"]])
def test_the_log_is_read_once_unless_a_learner_seems_to_beat_another(policies, readings):
    evaluate(EVENTS, policies)
    assert len(readings) == 1


@pytest.mark.slow
def test_copies_of_a_learner_often_differ_and_seldom_win():
    differ, declared = learners(RIVALS["`egreedy` and a copy with another seed"], 15, 10_000)
    assert differ >= 0.2
    assert declared <= 1 / 15
