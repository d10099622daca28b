"""A ranker, trained on a log of rankings."""

import numpy as np
import polars as pl
import pytest

from bandits import InputError, load
from replay import train
from replay.report.training import render
from replay.simulate.shelf import Shelf
from tests.replay.rankings.helpers import OPTIONS, as_ccb_text, table

GROUPS = ("commuter", "parent", "retiree", "student")


def worth(shelf, policy):
    rankings = [policy.rank({"group": group}, shelf.ids, 3).places for group in GROUPS]
    return shelf.clicks_on(np.take_along_axis(shelf.appeal, np.array(rankings), 1)).mean()


@pytest.mark.parametrize("cascade", [False, True])
def test_a_trained_ranker_nears_the_best_and_its_interval_holds(cascade):
    shelf = Shelf(12_000, 2, arms=6, cascade=cascade, explore=0.6)
    shelf.appeal *= 3
    result = train(pl.concat(shelf.frames()), learner="linear", **OPTIONS)
    truth = worth(shelf, load(result.policy.to_bytes()))
    assert truth > 0.95 * shelf.best_ctr
    assert result.ci95[0] < truth < result.ci95[1]
    assert f"scored by {'rips' if cascade else 'iips'} on 2,400" in result.explanation.notes[1]
    assert result.versus_log["difference"] > 0
    assert result.log["features"] == 4  # the groups, and not the places
    assert "fixed ranking" in render(result.to_dict(), "armchair train")


def test_the_arm_that_the_log_kept_on_top_gets_no_credit_for_it():
    shelf = Shelf(12_000, 2, arms=4, explore=0.3)
    shelf.appeal[:] = [0.2, 0.3, 0.45, 0.05]
    result = train(pl.concat(shelf.frames()), **OPTIONS)
    assert result.policy.rank({"group": "parent"}, shelf.ids, 3).arms == ["a3", "a2", "a1"]
    assert (result.outcome, '"a3>a2>a1"' in result.verdict) == ("single_arm", True)


def test_other_kinds_of_log_train(tmp_path):
    (path := tmp_path / "log.vw").write_text(as_ccb_text(table()))
    assert "by rips on 60 events" in train(path, learner="linear").explanation.notes[1]
    assert train(table(), position="position", learner="tree").log["held_out"] == 180
    with pytest.raises(InputError, match="has 20 rankings"):
        train(table(20), **OPTIONS)


def test_slates_are_described_slot_by_slot(tmp_path):
    """The second slot's arms differ most, so two of them have the highest means."""
    worths, random = [[0.0, 0.1], [0.0, 0.9, 1.0]], np.random.default_rng(1)
    actions = "".join(f"slates action {int(arm > 'b')} '{arm} |\n" for arm in "abcde")
    (path := tmp_path / "log.vw").write_text(
        "".join(
            f"slates shared {-worths[0][top] - worths[1][low]} |\n{actions}"
            f"slates slot {top}:0.5 |\nslates slot {low}:{1 / 3} |\n\n"
            for top, low in random.integers([2, 3], size=(2000, 2))
        )
    )
    result = train(path)
    assert '"b>e"' in result.verdict
    assert [rule.arm for rule in result.explanation.rules] == ["b"]
    assert result.candidates[0]["value"] == pytest.approx(1.1, abs=0.05)
