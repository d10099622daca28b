from dataclasses import replace

import numpy as np
import pytest

from replay import evaluate
from tests.replay.helpers import events_of, simulated, wilson

CTR = [[0.1, 0.3, 0.2], [0.4, 0.1, 0.2]]
LOGGING = [[0.7, 0.2, 0.1], [0.05, 0.15, 0.8]]


def test_replay_is_clicks_over_matched_with_wilsons_interval():
    events = simulated(3000, CTR)
    result = evaluate(events, "fixed:arm=1")
    row, rewards = result.results[0], events.rewards[events.shown == 1]
    assert (row.estimator, row.matched, row.clicks) == ("replay", len(rewards), rewards.sum())
    assert row.ctr == rewards.mean()
    assert row.ctr_score == row.ctr * 10_000
    assert row.ess == row.matched
    assert row.lift == pytest.approx(rewards.mean() / events.rewards.mean())
    assert row.ci95 == pytest.approx(wilson(rewards.mean(), len(rewards)))
    assert result.warnings == []


def test_no_clicks_still_gives_an_interval():
    [row] = evaluate(events_of([0, 1] * 100, [0] * 200, 2), "fixed:arm=0").results
    assert (row.ctr, row.lift) == (0, None)
    assert row.ci95 == pytest.approx(wilson(0, 100))
    assert row.estimates["ips"]["ci95"][1] > 0.03


def test_a_policy_is_weighted_by_its_probabilities_not_by_its_draw():
    events = simulated(3000, CTR, LOGGING)
    [row] = evaluate(events, "random").results
    weights = 1 / 3 / events.propensities
    assert row.estimator == "snips"
    assert row.estimates["ips"]["value"] == pytest.approx(np.mean(weights * events.rewards), 1e-12)
    assert row.ctr == pytest.approx(np.average(events.rewards, weights=weights), 1e-12)
    assert row.ess == pytest.approx(weights.sum() ** 2 / np.sum(weights**2), 1e-12)


def test_a_uniform_log_with_pools_of_different_sizes_is_weighted():
    # Arm 0 always earns 1 in the pool of two, and 0 in the pool of four.
    shown, pools = [0, 1] * 2 + [0, 1, 2, 3], np.repeat([0, 1], 4).astype(np.int32)
    items = np.array([0, 1, 0, 1, 2, 3], np.int32)
    rewards = [1, 0] * 2 + [0] * 4
    events = events_of(
        shown, rewards, 4, pools=pools, pool_starts=np.array([0, 2, 6]), pool_items=items
    )
    [row] = evaluate(events, "fixed:arm=0").results
    assert (row.estimator, row.ctr, row.clicks / row.matched) == ("snips", 0.5, 2 / 3)


def test_events_of_a_thinned_log_count_by_their_weights():
    events = events_of([0, 0, 1, 1], [1, 0, 0, 1], 2, [0.5] * 4, weights=np.array([3.0, 1, 1, 1]))
    result = evaluate(events, "fixed:arm=0")
    assert result.log["ctr"] == pytest.approx(4 / 6)
    assert result.results[0].ctr == 0.75
    assert result.results[0].estimates["ips"]["value"] == 1.0


def test_nothing_matched_is_null():
    result = evaluate(events_of([0] * 5, [1] * 5, 2), "fixed:arm=1")
    row = result.to_dict()["results"][0]
    assert [row[key] for key in ("ctr", "ctr_score", "ci95", "lift")] == [None] * 4
    assert row["estimates"]["ips"]["value"] is None
    assert result.verdict.startswith("The log cannot answer")


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (-3, 0), (1e25, 0), (1, 1e4)])
def test_real_rewards_get_nearly_the_normal_interval(scale, shift):
    amounts = np.random.default_rng(0).normal(5, 2, 8000) * scale + shift
    events = replace(simulated(8000, CTR), rewards=amounts)
    result = evaluate(events, "fixed:arm=2")
    matched = amounts[events.shown == 2]
    reach = 1.96 * matched.std() / np.sqrt(len(matched))
    assert result.metric == "mean reward"
    assert np.subtract(result.results[0].ci95, matched.mean()) == pytest.approx(
        [-reach, reach], 0.01
    )


def test_choices_that_the_log_never_makes_widen_the_interval():
    # The third arm has no chance, and may earn anything.
    result = evaluate(simulated(20_000, [0.1, 0.1, 0.9], [0.7, 0.3, 0]), "random")
    low, high = result.results[0].ci95
    assert low < 0.2 / 3
    assert high > 1.1 / 3
    assert result.decision.winner is None


def test_thinning_keeps_a_learner_from_the_loggers_bias():
    # Arm 0 is worse for everyone, but is shown mostly to the users who click on anything.
    events = simulated(40_000, [[0.6, 0.75], [0.05, 0.2]], [[0.9, 0.1], [0.1, 0.9]])
    result = evaluate(events, "ucb")
    [row] = result.results
    assert row.choices[0]["arm"] == "1"
    assert row.ctr == pytest.approx(0.475, abs=0.02)
    assert row.lessons == result.policies["ucb"].lessons
    assert row.lessons == pytest.approx(0.1 * len(events), rel=0.1)


def test_thinning_also_works_when_the_logger_rarely_explores():
    logging = [[0.975, 0.025], [0.025, 0.975]]
    [row] = evaluate(simulated(200_000, [[0.6, 0.75], [0.05, 0.2]], logging), "ucb").results
    assert row.ctr == pytest.approx(0.475, abs=0.02)
    assert row.lessons == pytest.approx(0.025 * 200_000, rel=0.1)


def test_a_uniform_log_with_rounded_propensities_is_taught_in_full():
    events = replace(simulated(3000, CTR), propensities=np.full(3000, 0.333))
    [row] = evaluate(events, "ucb").results
    assert (row.estimator, row.lessons) == ("replay", row.matched)
