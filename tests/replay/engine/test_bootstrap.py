from collections import Counter
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest

from replay import evaluate
from tests.replay.helpers import events_of, in_blocks, simulated, timeless


class Memory:
    """Shows a user the arm that this very user clicked on before."""

    lessons: ClassVar = []

    def __init__(self):
        self.clicked, self.seen, self.turn = {}, Counter(), 0

    def choose(self, context, arms):
        self.turn += 1
        return self.clicked.get(max(context), arms[self.turn % len(arms)])

    def learn(self, context, arm, reward):
        self.seen[max(context)] += 1
        self.lessons.append(self.seen[max(context)])
        if reward:
            self.clicked[max(context)] = arm


def test_remembering_clicks_earns_nothing_and_no_event_is_taught_twice():
    noise = simulated(2000, [0.2] * 4)
    events = events_of(noise.shown, noise.rewards, 4, groups=range(2000))
    [row] = evaluate(events, Memory(), bootstrap=3).results
    assert row.bootstrap["ctr"] == pytest.approx(0.2, abs=0.04)
    assert set(Memory.lessons) == {1}
    assert len(Memory.lessons) > row.matched + 3 * 1.5 * row.matched


def test_a_fixed_policy_spreads_as_its_standard_error_says():
    events = simulated(4000, [0.3, 0.1], [0.2, 0.8])
    [row] = evaluate(events, "fixed:arm=0", bootstrap=100).results
    assert row.bootstrap["ctr"] == pytest.approx(row.ctr, abs=0.005)
    assert row.bootstrap["sd"] == pytest.approx(np.sqrt(0.3 * 0.7 / row.matched), rel=0.25)


def test_a_learner_comes_nearer_to_its_best_without_passing_it():
    events = simulated(4000, np.eye(8) * 0.5 + 0.1)
    [row] = evaluate(events, "linucb", bootstrap=8).results
    assert row.ctr + 0.05 < row.bootstrap["ctr"] < 0.62


def test_stretches_follow_the_pool_not_the_blocks(monkeypatch):
    monkeypatch.setattr("replay.engine.bootstrap._SHORTEST", 1000)
    pools = (np.arange(7000) // 900 % 2).astype(np.int32)
    events = replace(
        simulated(7000, [0.1, 0.3]),
        item_ids=["0", "1", "2"],
        item_features=events_of([], [], 3).item_features,
        pools=pools,
        pool_starts=np.array([0, 2, 5]),
        pool_items=np.array([0, 1, 2, 1, 0], np.int32),
    )
    found = [evaluate(in_blocks(events, size), "ucb", bootstrap=2) for size in (7000, 900, 2701)]
    assert len({str(timeless(each.to_dict())) for each in found}) == 1
