from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from replay import evaluate, sweep
from replay.learn.fitted import Fitted
from tests.replay.helpers import events_of, in_blocks, simulated

CASES = Path(__file__).parent / "cases"
ARMS = ["fixed:arm=a", "fixed:arm=b"]
LOGGING = [[0.7, 0.2, 0.1], [0.1, 0.15, 0.75]]


def entry(result, name):
    return next((each for each in result.assumptions if each["name"] == name), None)


def test_the_ramp_is_level_once_the_week_is_allowed_for():
    result = evaluate(CASES / "ramp.csv.gz", ARMS, context="week", fit_propensity=True)
    assert [row.ctr for row in result.results] == pytest.approx([0.08, 0.08], abs=0.004)
    assert {row.estimator for row in result.results} == {"dr"}
    assert result.decision.outcome == "undecided"
    assert "from the context (week) and the order" in entry(result, "fitted")["text"]


@pytest.mark.parametrize("by_column", [False, True])
def test_time_alone_mends_a_ramp(by_column):
    random, time = np.random.default_rng(0), np.arange(8000) / 8000
    is_b = random.random(8000) < 0.15 + 0.7 * time
    clicks = random.random(8000) < 0.4 * time
    frame = pl.DataFrame({"at": time, "arm": np.where(is_b, "b", "a"), "click": clicks})
    if by_column:
        frame = frame.sample(fraction=1, shuffle=True, seed=0)
    result = evaluate(frame, ARMS, fit_propensity=True, time="at" if by_column else None)
    assert clicks[is_b].mean() - clicks[~is_b].mean() > 0.07
    assert [row.ctr for row in result.results] == pytest.approx([0.2, 0.2], abs=0.02)
    assert result.decision.outcome == "undecided"


@pytest.mark.parametrize("estimator", [None, "snips"])
def test_a_rule_is_unanswerable(estimator):
    options = {"context": "device", "fit_propensity": True, "estimator": estimator}
    result = evaluate(CASES / "rule.csv.gz", ARMS, **options)
    assert result.decision.outcome == "unanswerable"
    assert '("a", in the segment device=phone)' in entry(result, "overlap")["text"]


@pytest.fixture(scope="module")
def ruled():
    """Nobody over 76 sees b: one event in twenty, too few for the mean weight to show it."""
    random = np.random.default_rng(0)
    age = random.uniform(0, 80, 6000).round()
    is_b = (random.random(6000) < 0.5) & (age <= 76)
    return pl.DataFrame(
        {
            "age": age,
            "arm": np.where(is_b, "b", "a"),
            "click": random.random(6000) < 0.1 + 0.2 * is_b,
            "careful": np.where(age <= 70, "b", "a"),
        }
    )


def test_only_a_policy_that_enters_a_gap_loses_the_verdict(ruled):
    options = {"context": "age", "fit_propensity": True}
    careful = evaluate(ruled, ["fixed:arm=a", "column:name=careful"], **options)
    assert careful.decision.winner == "column:name=careful"
    reckless = evaluate(ruled, ARMS, **options)
    assert reckless.decision.winner is None
    assert "for 4% of events, fixed:arm=b" in reckless.decision.sentence
    assert '("b", in the segment age > 76)' in reckless.decision.sentence


@pytest.mark.slow
def test_a_sweep_of_learners_is_held_to_overlap_too(ruled):
    result = sweep(ruled, "egreedy:epsilon=0.1|0.2", context="age", fit_propensity=True)
    assert result.decision.outcome == "unanswerable"
    assert "age > 76" in entry(result, "overlap")["text"]


def test_fitted_propensities_are_near_the_true_ones_whatever_the_batches():
    events = simulated(6000, [[0.1] * 3] * 2, LOGGING)
    hidden = replace(events, propensities=np.full(6000, 0.5))
    found = []
    for batches in [hidden], in_blocks(hidden, 700):
        fitted = Fitted(batches, propensities=True).with_propensities(batches)
        found.append(np.concatenate([each.propensities for each in fitted]))
    assert np.abs(found[0] - events.propensities).mean() < 0.02
    assert found[0] == pytest.approx(found[1], rel=1e-9)


def test_an_arm_that_nobody_targets_keeps_its_share():
    random = np.random.default_rng(0)
    age, draw = random.integers(18, 70, 3000), random.random(3000)
    shown = np.where(draw < 0.1, "c", np.where((draw < 0.2) == (age > 40), "b", "a"))
    frame = pl.DataFrame({"age": age, "arm": shown, "click": 1})
    [row] = evaluate(frame, "fixed:arm=c", context="age", fit_propensity=True).results
    assert row.estimates["ips"]["value"] == pytest.approx(1, abs=0.05)


def test_chances_are_over_each_events_pool():
    random = np.random.default_rng(0)
    pools = random.integers(2, size=4000).astype(np.int32)
    chances = np.array([[3 / 4, 1 / 4, 0], [3 / 8, 1 / 8, 4 / 8]])[pools]
    shown = (random.random((4000, 1)) > chances.cumsum(axis=1)[:, :2]).sum(axis=1)
    layout = {"pool_starts": np.array([0, 2, 5]), "pool_items": np.int32([0, 1, 0, 1, 2])}
    events = events_of(shown, np.zeros(4000), 3, pools=pools, **layout)
    found = Fitted([events], propensities=True).propensities(events, 0)
    assert np.abs(found - chances[np.arange(4000), shown]).mean() < 0.02


def test_no_model_sees_the_user_that_it_predicts():
    events = simulated(3000, [[0.8, 0.2], [0.3, 0.6]])
    events = replace(events, users=np.arange(3000) % 100)
    own = events.users == 7
    flipped = replace(events, rewards=np.where(own, 1 - events.rewards, events.rewards))
    before, after = (
        Fitted([each], propensities=False).predictions(each, 0).reshape(-1, 2)
        for each in (events, flipped)
    )
    assert np.array_equal(before[own], after[own])
    assert not np.array_equal(before[~own], after[~own])


def test_totals_by_day_are_fitted_as_their_events_would_be():
    frame = pl.DataFrame(
        {
            "day": [1, 1, 2, 2],
            "arm": ["a", "b", "a", "b"],
            "shows": [9000, 1000, 2000, 8000],
            "click": [450, 50, 300, 1200],
        }
    )
    result = evaluate(frame, ARMS, trials="shows", time="day", fit_propensity=True)
    assert [row.ctr for row in result.results] == pytest.approx([0.1, 0.1], abs=0.002)
    assert result.decision.outcome == "undecided"
