"""Public logs, against values worked out without this project."""

import polars as pl
import pytest

from replay import evaluate


def test_open_bandit_random(real_logs):
    result = evaluate(real_logs / "obd/random-men.csv.gz", "fixed:arm=0")
    [row] = result.results
    assert (result.log["events"], result.log["arms"], result.log["ctr"]) == (10_000, 34, 0.0046)
    assert (row.estimator, row.matched, row.clicks, row.ctr) == ("replay", 272, 4, 4 / 272)
    [warning] = result.warnings
    assert "To evaluate rankings, pass --position position" in warning


def test_open_bandit_thompson(real_logs):
    result = evaluate(real_logs / "obd/bts-men.csv.gz", "random")
    [row] = result.results
    assert row.estimates["ips"]["value"] == pytest.approx(0.0030086263272564814, rel=1e-12)
    assert (row.estimator, row.ctr) == ("snips", pytest.approx(0.0031894231622774027, rel=1e-12))
    assert row.ess == pytest.approx(655.71, abs=0.005)
    assert [warning[:22] for warning in result.warnings[1:]] == ["A few weights dominate"]


def test_open_bandit_by_position(real_logs):
    path = real_logs / "obd/bts-men.csv.gz"
    result, rows = evaluate(path, "fixed:arm=13>0>23", position="position"), pl.read_csv(path)
    chosen = pl.col("position").replace({1: 13, 2: 0, 3: 23}) == pl.col("item_id")
    value = rows.select((chosen * pl.col("click") / pl.col("propensity_score")).mean()).item()
    assert (result.log["events"], result.log["ctr"]) == (10_000, 0.0069)
    assert (result.results[0].estimator, result.results[0].ctr) == ("iips", pytest.approx(value))
    assert not any("To evaluate rankings" in warning for warning in result.warnings)


def test_rcv1(real_logs):
    result = evaluate(real_logs / "vw/rcv1_raw_cb_small.vw", ["fixed:arm=1", "fixed:arm=2"])
    assert [(row.matched, row.clicks) for row in result.results] == [(504, -224), (496, -253)]
    assert result.results[0].estimates["ips"]["value"] == -0.448


@pytest.mark.parametrize("name", ["cb_test.ldf", "dsjson_cb.json", "decisionservice.json"])
def test_a_tiny_log_gives_no_winner(real_logs, name):
    result = evaluate(real_logs / "vw" / name, ["random", "ucb"])
    assert result.decision.winner is None
    assert any("effective sample size is small" in warning for warning in result.warnings)
