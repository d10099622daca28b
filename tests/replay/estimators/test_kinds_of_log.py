"""Logs with users, weights, counts, costs, a candidate's chances or heavy tails.

The files in `cases` are simulated.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

from armchair.cli.table import show
from bandits import InputError
from replay import evaluate, sweep
from replay.engine.thinning import Thinning
from replay.report import render
from tests.replay import hard_logs
from tests.replay.helpers import events_of, in_blocks, simulated, timeless

CASES = Path(__file__).with_name("cases")
A_AND_B = ["fixed:arm=a", "fixed:arm=b"]
ARMS = ["fixed:arm=0", "fixed:arm=1"]
DAILY = {"reward": "clicks", "trials": "impressions"}


def half_width(bounds):
    return (bounds[1] - bounds[0]) / 2


def test_users_who_return_widen_the_gap():
    result = evaluate(CASES / "repeat-users.csv.gz", A_AND_B, user="user_id")
    gap = result["fixed:arm=b"].versus_leader
    assert gap["difference"] == pytest.approx(-0.022)
    assert half_width(gap["ci95"]) == pytest.approx(0.024, abs=0.001)
    assert result.decision.outcome == "undecided"


def test_few_users_give_students_interval_of_their_means():
    random = np.random.default_rng(0)
    users = np.tile(np.arange(6), 500)
    rewards = np.array([-3.0, -2, -1, 1, 2, 3])[users] + random.normal(0, 1, len(users))
    result = evaluate(events_of(np.zeros(len(users)), rewards, 1, users=users), ARMS[0])
    means = rewards.reshape(-1, 6).mean(axis=0)
    expected = stats.t.interval(0.95, 5, means.mean(), stats.sem(means))
    assert result.results[0].ci95 == pytest.approx(expected, abs=0.05)
    assert result.log["ci95"] == pytest.approx(expected, abs=0.05)
    assert any("few users" in warning for warning in result.warnings)


def test_one_user_for_each_arm_gives_no_winner():
    events = simulated(4000, [0.3, 0.1])
    result = evaluate(replace(events, users=events.shown.astype(np.int64)), ARMS)
    assert result.decision.winner is None
    assert result.results[0].ci95 == pytest.approx([0, 1], abs=1e-6)


def test_users_shared_out_unevenly_by_chance_are_no_sign_of_wrong_propensities():
    users = np.tile(np.arange(40), 200)
    clicks = np.random.default_rng(0).random(len(users)) < 0.1
    events = events_of(users >= 16, clicks, 2, np.full(len(users), 0.5), users=users)
    result = evaluate(events, ARMS, estimator="snips")
    assert not any("mean weight" in warning for warning in result.warnings)
    assert half_width(result.results[0].ci95) < 0.02


def test_a_sweep_judges_its_choice_by_the_users_of_the_rest():
    events = hard_logs.returning(0, count=4096)
    choice = sweep(events, "fixed:arm=0|1").choice
    rest = evaluate(in_blocks(events, choice["split_event"])[1], choice["policy"]).results[0]
    assert choice["ci95"] == pytest.approx(rest.ci95)
    assert choice["versus_log"]["ci95"] == pytest.approx(rest.versus_log["ci95"])


def test_weights_undo_the_thinning_of_non_clicks():
    result = evaluate(CASES / "downsampled.csv.gz", A_AND_B, weight="weight")
    assert [row.ctr for row in result.results] == pytest.approx([0.009667, 0.013627], abs=5e-7)
    rows = pl.read_csv(CASES / "downsampled.csv.gz").filter(arm="a")
    weights, row = rows["weight"].to_numpy(), result.results[0]
    error = np.linalg.norm(weights * (rows["click"].to_numpy() - row.ctr)) / weights.sum()
    assert half_width(row.ci95) == pytest.approx(1.96 * error, rel=0.03)
    assert result.decision.winner == "fixed:arm=b"


def test_learners_honour_pdrop():
    result = evaluate(CASES / "pdrop.json.gz", ["ucb", "auto", "fixed:arm=x", "fixed:arm=y"])
    assert [row.ctr for row in result.results[2:]] == pytest.approx([0.1869, 0.2621], abs=5e-5)
    for row in result.results[:2]:
        assert row.choices[0]["arm"] == "y"
        assert row.choices[0]["share"] > 0.8


def test_lessons_are_taught_in_proportion_to_their_weights():
    weights = np.tile([1.0, 7.3, 7.3, 2.5], 100)
    events = simulated(400, [0.1, 0.1], weights=weights)
    chance, _ = Thinning().thin(events, np.full(400, 2.0))
    assert chance[50:] == pytest.approx(weights[50:] / 7.3)


def test_a_batch_with_no_weights_is_one_with_weights_of_1():
    weights = np.where(np.arange(3000) // 1000 == 1, 4.0, 1.0)
    events = simulated(3000, [0.1, 0.2], [0.7, 0.3], weights=weights)
    first, second, third = in_blocks(events, 1000)
    batches = [replace(first, weights=None), second, replace(third, weights=None)]
    whole, parts = (timeless(evaluate(log, "ucb").to_dict()) for log in (events, batches))
    assert parts["results"] == whole["results"]


def test_daily_counts_compare_every_arm():
    result = evaluate(CASES / "daily-counts.csv", **DAILY)
    found = [(row.policy, row.clicks, row.matched) for row in result.results]
    assert found == [("fixed:arm=a", 5465, 270_000), ("fixed:arm=b", 1172, 30_000)]
    assert result.log["events"] == result.log["curve"][-1]["events"] == 300_000
    assert result.decision.winner == "fixed:arm=b"


def test_a_sweep_never_parts_a_row_of_counts():
    choice = sweep(CASES / "daily-counts.csv", "fixed:arm=a|b", **DAILY).choice
    rows = pl.read_csv(CASES / "daily-counts.csv")
    rest = rows.filter(pl.col("impressions").cum_sum() > choice["split_event"], arm="b")
    assert choice["ctr"] == pytest.approx(rest["clicks"].sum() / rest["impressions"].sum())


@pytest.mark.parametrize("logging", [None, [0.5, 0.3, 0.2]])
def test_counts_give_the_figures_of_their_events(logging):
    rows = simulated(300, [0.4, 0.3, 0.2], logging)
    counts = np.random.default_rng(0).integers(1, 60, 300)
    each = np.random.default_rng(1).permutation(np.repeat(np.arange(300), counts))
    chances = None if logging is None else rows.propensities[each]
    expanded = evaluate(events_of(rows.shown[each], rows.rewards[each], 3, chances), ARMS)
    counted = evaluate(replace(rows, counts=counts.astype(float)), ARMS)
    for key in ("events", "ctr", "ci95"):
        assert counted.log[key] == pytest.approx(expanded.log[key], rel=1e-9)
    for one, other in zip(counted.results, expanded.results, strict=True):
        for key in ("matched", "clicks", "ctr", "ci95", "ess"):
            assert getattr(one, key) == pytest.approx(getattr(other, key), rel=1e-9)
        assert one.estimates["ips"]["ci95"] == pytest.approx(other.estimates["ips"]["ci95"])
        # Here the expanded rows are the less exact, as their correlation is estimated.
        widths = [half_width(row.versus_log["ci95"]) for row in (one, other)]
        assert widths[0] == pytest.approx(widths[1], rel=0.1)


def test_a_random_policy_on_counts_is_not_one_draw_a_row():
    counts = np.array([1e11, 9e11, 3e11, 7e11])
    [row] = evaluate(events_of([0, 0, 1, 1], [1, 0, 1, 0], 2, counts=counts), "random").results
    assert (row.ctr, row.matched) == (pytest.approx(0.2), 10**12)


def test_what_needs_single_events_is_refused_on_counts(tmp_path):
    with pytest.raises(InputError, match=r"ucb: .* lost the order"):
        evaluate(CASES / "daily-counts.csv", ["ucb"], **DAILY)
    with pytest.raises(InputError, match="--trace"):
        evaluate(CASES / "daily-counts.csv", A_AND_B, trace=tmp_path / "trace.csv", **DAILY)


def test_the_lowest_cost_wins_and_is_shown_as_a_cost():
    arms = [f"fixed:arm={arm}" for arm in (3, 2, 1)]
    result = evaluate(CASES / "cost.csv.gz", arms, cost="cost", seeds=2, bootstrap=2)
    costs = pl.read_csv(CASES / "cost.csv.gz")
    best = result["fixed:arm=1"]
    assert (result.metric, result.decision.winner) == ("mean cost", "fixed:arm=1")
    assert best.ci95[0] < best.ctr == pytest.approx(-0.3043, abs=5e-5)
    assert best.clicks == costs.filter(action=1)["cost"].sum()
    assert result.log["ctr"] == pytest.approx(costs["cost"].mean())
    others = [best.curve[-1]["cumulative"], best.seeds["mean"], best.estimates["snips"]["value"]]
    assert others == pytest.approx([best.ctr] * 3)
    assert best.bootstrap["range95"][0] < best.bootstrap["range95"][1] < 0 < best.bootstrap["sd"]
    assert best.versus_log["difference"] < best.versus_log["ci95"][1] < 0
    assert "mean cost of -0.3043" in result.verdict
    table, page = show(result), render(result.to_dict(), "", result.files)
    assert table.index("fixed:arm=1") < table.index("fixed:arm=2") < table.index("fixed:arm=3")
    assert page.index("▲ better") < page.index("▼ worse")


def test_a_sweep_chooses_the_lowest_cost():
    choice = sweep(CASES / "cost.csv.gz", "fixed:arm=3|2|1", cost="cost").choice
    assert choice["policy"] == "fixed:arm=1"
    assert max(choice["first_ctr"], choice["ctr"]) < choice["log_ctr"] < 0


@pytest.mark.parametrize("column", ["target_prob", "target_dist"])
def test_a_column_of_chances_is_a_candidate(column):
    log = CASES / "stochastic.csv.gz"
    [row] = evaluate(log, f"column:probability={column}", seeds=2).results
    assert row.estimates["ips"]["value"] == pytest.approx(0.223933, abs=5e-7)
    assert row.seeds["ctr"] == pytest.approx([0.218244] * 2, abs=5e-7)
    assert row.matched == round(pl.read_csv(log)["target_prob"].sum())


def test_dr_needs_the_chance_of_every_arm():
    with pytest.raises(InputError, match="chance of every arm"):
        evaluate(CASES / "stochastic.csv.gz", "column:probability=target_prob", estimator="dr")
    rows = pl.read_csv(CASES / "stochastic.csv.gz").head(1000)
    rows = rows.with_columns(sure=pl.lit(json.dumps({"1": 1.0})))
    policies = ["column:probability=sure", "fixed:arm=1"]
    column, fixed = evaluate(rows, policies, estimator="dr", context=["x"]).results
    assert [column.ctr, *column.ci95] == pytest.approx([fixed.ctr, *fixed.ci95])


def test_too_heavy_a_tail_is_said_with_its_rows():
    events = hard_logs.revenue(0, sigma=2.5)
    [warning] = [each for each in evaluate(events, ARMS).warnings if "tail" in each]
    assert f"rows {events.rewards.argmax() + 1} (" in warning
    assert not any("tail" in each for each in evaluate(hard_logs.revenue(0, 1), ARMS).warnings)


@pytest.mark.parametrize("field", ["users", "weights", "counts"])
def test_no_figure_depends_on_batches_or_threads(field):
    values = np.random.default_rng(0).integers(1, 50, 2000)
    events = hard_logs.revenue(0, sigma=2.5, count=2000)
    events = replace(events, **{field: values if field == "users" else values.astype(float)})
    policies = [*ARMS, "random" if field == "counts" else "ucb"]
    whole, parts = (
        timeless(evaluate(log, policies, threads=threads, seeds=2, bootstrap=1).to_dict())
        for log, threads in [(events, 1), (in_blocks(events, 137), 3)]
    )
    assert parts == whole
