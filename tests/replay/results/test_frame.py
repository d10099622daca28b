import polars as pl
import pytest

from replay import evaluate, sweep
from replay.results.frame import as_frame
from tests.replay.helpers import events_of, simulated

LOG = simulated(2000, [[0.1, 0.3], [0.2, 0.1]])


def test_a_row_holds_its_policy_s_figures():
    result = evaluate(LOG, ["fixed:arm=1", "egreedy"], seeds=2)
    fixed, learner = result.to_polars().to_dicts()
    shown = LOG.shown == 1
    assert (fixed["policy"], fixed["matched"]) == ("fixed:arm=1", shown.sum())
    assert fixed["ctr"] == pytest.approx(LOG.rewards[shown].mean())
    assert fixed["versus_log"] == pytest.approx(fixed["ctr"] - LOG.rewards.mean())
    assert [fixed["ci95_low"], fixed["ci95_high"]] == result["fixed:arm=1"].ci95
    assert fixed["lessons"] is None and learner["lessons"] == learner["matched"]
    assert learner["seeds_sd"] == result["egreedy"].seeds["sd"]


def test_the_types_do_not_depend_on_the_values():
    unmatched = evaluate(events_of([0, 0], [0.5, 2], 2), ["fixed:arm=1"]).to_polars()
    assert unmatched["ctr"].to_list() == [None]
    assert unmatched.schema == evaluate(LOG, ["egreedy"], seeds=2).to_polars().schema


def test_a_sweep_adds_its_settings_and_its_choice():
    result = sweep(LOG, ["egreedy:epsilon=0.1|1", "fixed:arm=0|1"], train=False)
    frame = result.to_polars()
    assert frame["epsilon"].to_list() == [0.1, 1.0, None, None]
    assert frame["arm"].to_list() == [None, None, "0", "1"]
    chosen = frame.filter("chosen").select("policy", "first_ctr").rows()
    assert chosen == [(result.choice["policy"], result.choice["first_ctr"])]


def test_a_setting_cannot_hide_a_figure():
    row = {"policy": "py:my.Own:ctr=high", "ctr": 0.5, "first_ctr": None}
    frame = as_frame([row | {"settings": {"ctr": "high"}}], True, None)
    assert frame.select("ctr", "setting_ctr").equals(
        pl.DataFrame({"ctr": [0.5], "setting_ctr": ["high"]})
    )
