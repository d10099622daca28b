"""Small simulated files, each of a kind that teams really have, and their right values."""

from pathlib import Path

import pytest

from bandits.errors import InputError
from replay import evaluate
from tests.replay.logs.helpers import events_in, read

CASES = Path(__file__).with_name("cases")
ORDERS = {"join": CASES / "orders.csv.gz", "on": "event_id"}
THREE = {"1": 0.3502, "2": 0.0960, "3": 0.1761}


@pytest.mark.parametrize(
    ("name", "options", "means"),
    [
        (
            "impressions.csv.gz",
            {**ORDERS, "default_reward": 0},
            {"cheap": 4.0990, "premium": 2.1483},
        ),
        ("blank-reward.csv.gz", {"default_reward": 0}, {"cheap": 4.0990, "premium": 2.1483}),
        ("multi-cost.vw.gz", {}, THREE),
        ("featureless.json.gz", {}, THREE),
        ("moving-feature.vw.gz", {"arm_id": "A.item"}, {"i0": 0.2918}),
    ],
)
def test_each_arms_mean(name, options, means):
    result = evaluate(CASES / name, [f"fixed:arm={arm}" for arm in means], **options)
    assert [row.ctr for row in result.results] == pytest.approx(list(means.values()), abs=5e-5)


@pytest.mark.parametrize(
    ("name", "options", "count", "mean"),
    [
        ("nan-context.csv.gz", {"context": "context"}, 600, None),
        ("offset-time.parquet", {}, 60, None),
        ("offset-time.parquet", {"time": "time", "context": "*"}, 60, None),
        ("interval.parquet", {"context": "*"}, 60, None),
        ("delta", {}, 1000, None),
        ("hive", {"context": "country"}, 60, None),
        ("archive.tar.gz", {}, 60, None),
        ("array.json", {}, 60, None),
        (
            "headerless.txt",
            {"no_header": True, "arm": "1", "reward": "2", "context": "3,4,5"},
            60,
            None,
        ),
        ("vw-plain.json", {}, 4, 0.5),
        ("eval.vw", {}, 4, -0.5),
    ],
)
def test_every_event_is_read(name, options, count, mean):
    log = evaluate(CASES / name, ["random"], **options).log
    assert (log["events"], log["skipped"]) == (count, 0)
    assert mean is None or log["ctr"] == mean


@pytest.mark.parametrize(
    "name",
    [
        "pandas-dict.csv.gz",
        "backslash-quotes.csv.gz",
        "key-value-list.parquet",
        "json-column.parquet",
    ],
)
def test_a_context_reads_the_same_however_it_was_written(name):
    clean = events_in(CASES / "clean.csv.gz", context="context")
    assert clean[0].context == {"x": 0.02, "y": -0.53}
    assert events_in(CASES / name, context="context") == clean


def test_values_with_no_name_are_named_by_their_place():
    assert events_in(CASES / "anonymous.vw.gz") == events_in(CASES / "named.vw.gz")


def test_arms_that_are_gaps_or_bytes():
    events, log = read(CASES / "na-arm.csv.gz")
    assert (list(events[0].pool), log.skipped) == (["a", "b"], 66)
    arms = [event.arm for event in events_in(CASES / "uuid-arm.parquet")]
    assert arms.count("005537a6-186d-cc15-8000-000000000000") == 306


def test_costs():
    result = evaluate(CASES / "cost.csv.gz", [f"fixed:arm={arm}" for arm in "123"], cost="cost")
    assert result.decision.winner == "fixed:arm=1"
    assert result["fixed:arm=1"].ctr == pytest.approx(-0.3043, abs=5e-5)
    warnings = evaluate(CASES / "cost.csv.gz", ["random"], reward="cost").warnings
    assert any("If lower is better, pass --cost" in each for each in warnings)


def test_daily_counts():
    path, arms = CASES / "daily-counts.csv", ["fixed:arm=a", "fixed:arm=b"]
    result = evaluate(path, arms, reward="clicks", trials="impressions")
    assert [(row.clicks, row.matched) for row in result.results] == [
        (5465, 270_000),
        (1172, 30_000),
    ]
    assert result.decision.winner == "fixed:arm=b"
    unaware = evaluate(path, arms, reward="clicks")
    assert unaware.decision.winner is None and "--trials impressions" in unaware.verdict


@pytest.mark.parametrize(
    ("name", "options", "advice"),
    [
        ("impressions.csv.gz", {}, "--join FILE --on KEY"),
        ("impressions.csv.gz", ORDERS, "line 2: no row of .* --default-reward 0"),
        ("blank-reward.csv.gz", {}, "--default-reward 0"),
        ("blank-reward.csv.gz", {"skip_bad": True}, "--default-reward 0"),
        ("cost.csv.gz", {}, "--cost cost"),
        ("daily-counts.csv", {}, "--reward clicks --trials impressions"),
        ("headerless.txt", {}, "--reward 2 --arm 1 .* --no-header"),
        ("column-per-arm.csv.gz", {}, "every arm's reward.*draw one arm at random"),
    ],
)
def test_a_shape_is_recognised_without_its_option(name, options, advice):
    with pytest.raises(InputError, match=advice):
        events_in(CASES / name, **options)


def test_actions_whose_features_move():
    assert "--arm-id A.item" in read(CASES / "moving-feature.vw.gz")[1].warnings[0]


def test_a_rule_with_no_probabilities_cannot_answer():
    result = evaluate(CASES / "no-probability.vw.gz", ["fixed:arm=1", "fixed:arm=2"])
    assert result.decision.winner is None
    assert any(each["status"] == "failed" for each in result.to_dict()["assumptions"])
