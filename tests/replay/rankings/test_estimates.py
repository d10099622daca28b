"""The estimators of rankings, their checks, and the policies that they judge."""

import numpy as np
import polars as pl
import pytest

from bandits import InputError, create
from replay import evaluate, sweep
from replay.report import render
from replay.simulate.shelf import Shelf
from tests.replay.rankings.helpers import FIXED, OPTIONS, by_definition, slates_of, table

ROWS = table(2000, explore=0.5)
RIGHT = by_definition(ROWS)
CHOSEN = pl.col("position").replace_strict({1: "a1", 2: "a3", 3: "a2"})


def status(result, name):
    return next(each["status"] for each in result.assumptions if each["name"] == name)


@pytest.mark.parametrize("name", RIGHT)
def test_each_estimator_is_its_definition(name):
    [row] = evaluate(ROWS, FIXED, estimator=name, **OPTIONS).results
    assert row.ctr == pytest.approx(RIGHT[name], rel=1e-12)
    assert row.ci95[0] < row.ctr < row.ci95[1]
    if name in ("iips", "rips"):
        assert sum(place["ctr"] for place in row.positions) == pytest.approx(row.ctr)
        assert [place["choices"][0]["arm"] for place in row.positions] == ["a1", "a3", "a2"]


def test_pi_agrees_with_vw_estimators():
    theirs = pytest.importorskip("estimators.slates.pseudo_inverse").Estimator()
    for slate in slates_of(ROWS.with_columns(chance=(pl.col("arm") == CHOSEN) * 1.0)):
        logged, clicks, chances = (
            [row[key] for row in slate] for key in ("propensity", "click", "chance")
        )
        theirs.add_example(logged, sum(clicks), chances)
    [row] = evaluate(ROWS, FIXED, estimator="pi", **OPTIONS).results
    assert row.ctr == pytest.approx(theirs.get(), rel=1e-12)


def test_the_slate_is_the_unit_of_variance():
    """A slate's three rows all have the same reward, and so tell no more than one."""
    rows = table(4000).with_columns(click=pl.col("slate") % 2)
    low, high = evaluate(rows, "random", **OPTIONS).results[0].ci95
    assert (high - low) / 2 == pytest.approx(1.96 * 1.5 / 4000**0.5, rel=0.02)


def test_columns_and_python_policies_rank_too():
    class InOrder:
        def choose(self, context, arms):
            return min(arms, key=["a1", "a3", "a2", "a4"].index)

        def learn(self, context, arm, reward):
            pass

    rows = ROWS.with_columns(mine=CHOSEN, sure=(pl.col("arm") == CHOSEN) * 1.0, even=0.25)
    policies = ["column:name=mine", "column:probability=sure", InOrder()]
    for name in ("iips", "rips"):
        found = [row.ctr for row in evaluate(rows, policies, estimator=name, **OPTIONS).results]
        assert found == pytest.approx([RIGHT[name]] * 3)
    column, built_in = evaluate(rows, ["column:probability=even", "random"], **OPTIONS).results
    assert (column.ctr, column.estimates["rips"]["value"]) == (pytest.approx(built_in.ctr), None)
    with pytest.raises(InputError, match="the column has each place's alone"):
        evaluate(rows, "column:probability=even", estimator="rips", **OPTIONS)


def test_a_replayed_learner_is_the_one_that_the_library_would_have_taught():
    rows, live = table(1500).drop("propensity", "prefix_propensity"), create("ucb")
    live.learn_ranking({}, ["a1", "a2", "a3"], [None] * 3)
    value, arms = 0.0, sorted(set(rows["arm"]))
    for number, slate in enumerate(slates_of(rows)):
        drawn = live.rank({}, arms, 3, event=number).arms
        rewards = [
            r["click"] if r["arm"] == arm else None for r, arm in zip(slate, drawn, strict=True)
        ]
        live.learn_ranking({}, drawn, rewards)
        value += 4 * sum(filter(None, rewards)) / 1500
    result = evaluate(rows, "ucb", slate="slate", position="position")
    [row], replayed = result.results, result.policies["ucb"]
    assert row.lessons == pytest.approx(live.lessons, rel=0.05)
    assert row.ctr == pytest.approx(value, rel=0.1)
    assert replayed.attention == pytest.approx(live.attention, abs=0.1)


def test_the_verdict_names_the_better_ranking_and_each_place_is_in_the_report(tmp_path):
    shelf = Shelf(20_000, 1, arms=5)
    order = [shelf.ids[arm] for arm in np.argsort(-shelf.appeal.mean(axis=0))]
    best, worst = (f"fixed:arm={'>'.join(each)}" for each in (order, order[::-1]))
    rows, trace = pl.concat(shelf.frames()), tmp_path / "trace.csv"
    result = evaluate(rows, [best, worst], segments=True, trace=trace, **OPTIONS)
    assert (result.decision.winner, status(result, "positions")) == (best, "held")
    for row in result.results:
        assert row.ci95[0] < shelf.true_ctr(row.policy) < row.ci95[1]
    assert len(pl.read_csv(trace)) == sum(row.matched for row in result.results)
    page = render(result.to_dict(), "armchair replay")
    assert "Place 3" in page and f"{result[best].positions[2]['ctr']:.2%}" in page
    assert sweep(rows, f"{worst}|{best[10:]}", **OPTIONS).choice["policy"] == best


def test_a_cascade_fails_the_check_of_iips_and_rips_answers():
    shelf = Shelf(30_000, 1, arms=5, cascade=True)
    shelf.appeal[:] = [0.6, 0.4, 0.2, 0.1, 0.05]
    rows, spec = pl.concat(shelf.frames()), "fixed:arm=a1>a2>a3"
    biased = evaluate(rows, spec, **OPTIONS)
    assert (status(biased, "positions"), biased.decision.winner) == ("failed", None)
    assert "use --estimator rips" in biased.verdict
    assert biased.results[0].ci95[0] > shelf.true_ctr(spec) == pytest.approx(1 - 0.4 * 0.6 * 0.8)
    sound = evaluate(rows, spec, estimator="rips", **OPTIONS)
    assert sound.results[0].ci95[0] < shelf.true_ctr(spec) < sound.results[0].ci95[1]
    assert sound.decision.winner == spec


def test_visitors_who_each_like_one_arm_are_no_cascade():
    rows = table(8000).with_columns(
        click=1 * (pl.format("a{}", pl.col("slate") % 4 + 1) == pl.col("arm"))
    )
    assert status(evaluate(rows, FIXED, **OPTIONS), "positions") == "untestable"


def test_pi_gives_no_verdict_where_the_places_share_their_arms():
    assert status(evaluate(ROWS, FIXED, estimator="pi", **OPTIONS), "positions") == "failed"
    assert "pi" not in evaluate(ROWS, FIXED, **OPTIONS).results[0].estimates


@pytest.mark.parametrize(
    "stated", [1 / (21 - pl.col("position")), pl.col("prefix_propensity")], ids=["given", "prefix"]
)
def test_another_kind_of_chance_does_not_pass_for_the_propensity(stated):
    rows = table(3000, arms=20).with_columns(propensity=stated).drop("prefix_propensity")
    result = evaluate(rows, FIXED, **OPTIONS)
    assert status(result, "propensities") == "failed"
    assert "--fit-propensity" not in result.verdict  # rankings refuse it
