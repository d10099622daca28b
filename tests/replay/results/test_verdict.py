from dataclasses import replace

import numpy as np
import pytest

from replay import evaluate
from tests.replay.helpers import events_of, simulated


def exact(*clicks, each=2000):
    """A shuffled uniform log in which each arm has exactly so many clicks."""
    shown = np.repeat(np.arange(len(clicks)), each)
    rewards = np.concatenate([np.arange(each) < count for count in clicks])
    order = np.random.default_rng(0).permutation(len(shown))
    return events_of(shown[order], rewards[order], len(clicks))


def arms(*numbers):
    return [f"fixed:arm={number}" for number in numbers]


def test_a_winner_beats_its_rivals_and_the_log():
    result = evaluate(exact(200, 100, 60), arms(1, 0))
    assert result.decision.winner == "fixed:arm=0"
    assert result.verdict == (
        "fixed:arm=0 is best: its CTR of 10.00% beats the log's own policy (6.00%) by more than "
        "chance explains."
    )
    assert result["fixed:arm=1"].versus_leader["significant"]


def test_a_close_call_says_how_many_more_events_it_takes():
    result = evaluate(exact(200, 180, 20), arms(0, 1))
    assert (result.decision.leader, result.decision.winner) == ("fixed:arm=0", None)
    assert result.verdict.startswith(
        "fixed:arm=0 (10.00%) beats the log's own policy (6.67%), but the log cannot tell it from "
        "fixed:arm=1 (9.00%); telling them apart would take about"
    )
    # The textbook size of a test of 10% against 9%, at 80% power, is 13,500 for each arm.
    assert result.decision.more_events == pytest.approx(3 * 13_500 - 6000, rel=0.15)


def test_the_log_can_win():
    result = evaluate(exact(20, 30, 400), arms(0, 1))
    assert result.verdict.startswith("The log's own policy is best")
    assert (result.decision.outcome, result.decision.winner) == ("log", None)


def test_twins_are_a_tie():
    result = evaluate(exact(200, 50), {"a": "fixed:arm=0", "b": "fixed:arm=0"})
    assert result.verdict.endswith("they chose alike.")
    assert result["b"].versus_leader == {"difference": 0, "ci95": [0, 0], "significant": False}


def test_the_comparison_is_paired():
    events = simulated(40_000, [0.3, 0.2])
    rarely = (np.random.default_rng(1).random(40_000) < 0.05).astype(np.int32)
    events = replace(events, choices={"mostly": rarely})
    result = evaluate(events, ["fixed:arm=0", "column:name=mostly"])
    first, second = result.results
    errors = [
        2 * (events.shown == chosen) * (events.rewards - row.ctr)
        for row, chosen in ((first, 0), (second, rarely))
    ]
    low, high = (second.versus_leader or first.versus_leader)["ci95"]
    assert (high - low) / 2 == pytest.approx(1.96 * np.std(errors[0] - errors[1]) / 200, rel=0.1)
    assert high - low < (first.ci95[1] - first.ci95[0]) / 2


def test_drift_over_time_is_not_taken_for_agreement():
    random = np.random.default_rng(0)
    rewards = random.random(200_000) < np.repeat([0.02, 0.3], 100_000)
    result = evaluate(events_of(random.integers(2, size=200_000), rewards, 2), arms(0, 1))
    first, second = result.results
    low, high = (second.versus_leader or first.versus_leader)["ci95"]
    assert high - low == pytest.approx(2**0.5 * (first.ci95[1] - first.ci95[0]), rel=0.1)
