import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from armchair.cli.replaying import replay_and_print
from bandits.errors import InputError
from replay import evaluate, sweep, train
from replay.diagnostics import sample
from replay.diagnostics.assumptions import NAMES, failed
from replay.diagnostics.checks import Checks
from replay.logs import open_log
from replay.report import render
from tests.replay.diagnostics import kinds
from tests.replay.diagnostics.kinds import A_AND_B, MISLEADING, SOUND, World
from tests.replay.helpers import in_blocks, simulated

CASES = Path(__file__).with_name("cases")
DATA = Path(__file__).parents[3] / "data"


def case(name, policies=A_AND_B, **options):
    return evaluate(CASES / f"{name}.csv.gz", policies, **options)


def run(kind, seed=0, events=20_000, **options):
    frame, given, policies = kind(World(seed, events, plain=True))
    return evaluate(frame, policies, **given | options)


def statuses(result, status="failed"):
    return [each["name"] for each in result.assumptions if each["status"] == status]


@pytest.mark.parametrize(
    ("name", "options", "check", "words"),
    [
        ("ramp", {"context": "week"}, "propensities", ['"week" is "w2"', "--fit-propensity"]),
        ("rule", {"context": "device"}, "propensities", ['"device"', "never shown"]),
        ("repeat-users", {}, "independence", ["--user user_id"]),
        ("repeat-users", {"context": "*"}, "independence", ["--user user_id"]),
        ("downsampled", {}, "sampling", ["--weight weight"]),
    ],
)
def test_a_misleading_case_names_its_repair(name, options, check, words):
    result = case(name, **options)
    assert (result.decision.winner, result.decision.outcome) == (None, "unanswerable")
    assert statuses(result) == [check]
    assert [word for word in words if word not in result.verdict] == []


def test_a_leak_too_faint_to_prove_is_asked_about():
    frame, options, policies = kinds.faint_leak(World(0))
    result = evaluate(frame, policies, **options)
    assert "context" in statuses(result, "untestable")
    assert any('"last"' in each and "taste or a leak" in each for each in result.warnings)
    assert run(kinds.real_taste).warnings == []


@pytest.mark.parametrize("seed", range(12))
def test_rare_clicks_that_all_go_to_the_named_arm_are_a_leak(seed):
    world = World(seed, 20_000)
    world.base = 0.004  # A leak then adds under one standard error to the showings.
    frame, options, _ = kinds.leaked_arm(world)
    assert "context" in statuses(evaluate(frame, A_AND_B, **options))


def test_the_repairs_satisfy_the_checks():
    assert statuses(case("repeat-users", user="user_id")) == []
    assert statuses(case("downsampled", weight="weight")) == []


def test_a_rule_in_a_vw_log_with_no_probabilities():
    result = evaluate(CASES / "no-probability.vw.gz", ["fixed:arm=1", "fixed:arm=2"])
    assert (result.decision.outcome, statuses(result)) == ("unanswerable", ["propensities"])
    assert "never shown" in result.verdict


@pytest.mark.parametrize("context", [None, "visitor", "*"])
def test_propensities_under_a_known_name_are_used_and_under_another_are_found(context):
    known = case("unnamed-propensity", context=context)
    assert [row.ctr for row in known.results] == pytest.approx([0.1162, 0.1660], abs=5e-5)
    assert known.decision.winner == "fixed:arm=b"
    frame = pl.read_csv(gzip.decompress((CASES / "unnamed-propensity.csv.gz").read_bytes()))
    hidden = evaluate(frame.rename({"action_probability": "col 17"}), A_AND_B, context=context)
    assert hidden.decision.winner is None
    also = ", and leave it out of --context" * (context == "*")
    assert hidden.verdict.endswith(f"pass --propensity 'col 17'{also}.")


@pytest.mark.parametrize(
    ("stored", "formula"),
    [(100 * pl.col("zq7"), '"zq7" ÷ 100'), (pl.col("zq7").log(), 'exp("zq7")')],
)
def test_propensities_on_another_scale_are_found(stored, formula):
    frame = kinds.unknown_name(World(0, 10_000, plain=True)).frame.with_columns(zq7=stored)
    assert f"{formula} fits the arms shown" in evaluate(frame, A_AND_B).verdict


def test_a_rule_on_three_flags_is_found():
    world = World(0, 10_000, plain=True)
    flags = {name: world.uniform() for name in "xyz"}
    arms, _, rate = world.tilted(sum(flags.values()) % 2)
    result = evaluate(world.table(arms, rate, **flags), A_AND_B, context="x,y,z")
    assert statuses(result) == ["propensities"]


def test_fitting_follows_the_hour_of_the_day():
    result = run(kinds.by_the_hour, events=6000, time="t", fit_propensity=True)
    assert (statuses(result), result.decision.winner) == ([], None)


def test_a_day_listed_arm_by_arm_is_no_streak():
    world = World(0, 10_000)
    frame = world.table(world.uniform(), 0.05, day=world.uniform(500)).sort("day", "arm")
    assert statuses(evaluate(frame, A_AND_B, time="day")) == []


def test_users_matter_if_they_come_back_often():
    world = World(0, 10_000)
    once = world.uniform(200_000)
    assert statuses(evaluate(world.table(once % 2, 0.08, user_id=once), A_AND_B)) == []
    often = world.uniform(400)
    frame = world.table(often // 200, world.random.beta(1, 9, 400)[often], vid=often)
    assert "--user vid" in evaluate(frame, A_AND_B).verdict


def test_a_sorted_log_is_checked_by_its_dates():
    world = World(0, 10_000)
    day = (world.when * 14).astype(int)
    assert statuses(evaluate(world.table(world.uniform(), 0.05, day=day).sort("arm"), A_AND_B)) == [
        "order"
    ]
    assert evaluate(world.table(day // 7, 0.05, day=day), A_AND_B).decision.winner is None


def test_an_arm_that_lost_its_appeal_long_ago_has_no_late_rewards():
    world = World(1, 20_000)
    arms = world.uniform()
    rate = np.where(arms == (world.when > 0.5), 0.15, 0.05)
    assert statuses(evaluate(world.table(arms, rate), A_AND_B)) == []


def test_a_column_with_one_arms_chance_is_found():
    world = World(0, 20_000)
    side = world.uniform()
    arms, _ = world.two(0.2 + 0.6 * side)
    result = evaluate(world.table(arms, 0.05 + 0.1 * side, q=0.2 + 0.6 * side), A_AND_B)
    assert '"q" looks like the chance of arm "b"' in result.verdict


@pytest.mark.parametrize("name", [name for name, (_, check) in MISLEADING.items() if check])
def test_each_fault_fails_its_own_check_alone(name):
    kind, check = MISLEADING[name]
    result = run(kind)
    assert (statuses(result), result.decision.winner) == ([check], None)
    assert run(kind, assume=check).decision.outcome != "unanswerable"


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_log_passes(name):
    assert statuses(run(SOUND[name], events=10_000)) == []


@pytest.mark.parametrize("name", ["r6a-sample.gz", "r6b-sample.gz", "shop-sample.csv"])
def test_the_samples_pass(name):
    assert statuses(evaluate(DATA / name, "random")) == []


@pytest.mark.parametrize("name", ["obd/random-men.csv.gz", "vw/rcv1_raw_cb_small.vw"])
def test_the_uniform_real_logs_pass(real_logs, name):
    assert statuses(evaluate(real_logs / name, "random")) == []


def test_a_trifle_is_significant_but_does_not_matter():
    world = World(0, 130_000)
    assert statuses(evaluate(world.table(world.two(0.51)[0], 0.05), A_AND_B)) == []


def test_a_missing_arm_spares_the_policies_that_do_without_it():
    frame, options, _ = kinds.rule_with_propensities(World(0, 20_000))
    result = evaluate(frame, "fixed:arm=b", **options)
    assert statuses(result) == ["overlap"]
    assert result.decision.outcome != "unanswerable"


def test_an_unused_column_raises_a_question_and_keeps_the_verdict():
    result = run(kinds.rule, context=None)
    assert statuses(result) == []
    assert any('goes with the unused "screen"' in warning for warning in result.warnings)


def test_time_orders_a_shuffled_log():
    world = World(0, 20_000)
    arms, _, rate = world.tilted(world.when > 0.5)
    frame = world.table(arms, rate, at=world.when)[world.random.permutation(world.size)]
    assert 'of the log by "at"' in evaluate(frame, A_AND_B, time="at").verdict


def test_totals_need_a_steady_split():
    def verdict(impressions):
        rates = np.repeat([0.02, 0.04], 20)
        table = {"day": np.arange(40) // 2, "arm": ["a", "b"] * 20, "n": impressions}
        frame = pl.DataFrame(table | {"click": (rates * impressions).astype(int)})
        return evaluate(frame, A_AND_B, trials="n")

    assert statuses(verdict(np.tile([9000, 1000], 20))) == []
    assert statuses(verdict(np.r_[[9000, 1000] * 10, [5000] * 20])) == ["propensities"]


def daily(views, days=14, name="impressions", segments=1):
    random, count = np.random.default_rng(0), 2 * days * segments
    rows, views = np.arange(count), np.resize(views, count)
    table = {"date": rows // (2 * segments), "site": kinds.texts("s", rows // 2 % segments)}
    clicks = random.binomial(views, np.resize([0.02, 0.03], count))
    return pl.DataFrame(table | {"arm": ["a", "b"] * (count // 2), name: views, "clicks": clicks})


@pytest.mark.parametrize("name", ["impressions", "num_views", "n", "Einblendungen"])
@pytest.mark.parametrize("views", [[5000], [5000, 4900, 5100], [9000, 1000], [0, 800, 900]])
@pytest.mark.parametrize(("days", "segments"), [(1, 1), (14, 1), (30, 3)])
def test_totals_are_recognised_without_their_option(name, views, days, segments):
    result = evaluate(daily(views, days, name, segments), A_AND_B, reward="clicks")
    assert result.decision.outcome == "unanswerable"
    assert result.verdict.endswith(f"pass --trials {name}.")


RATE, REVENUE = pl.col("clicks") / pl.col("Anzahl"), pl.col("clicks") * 19.99
PERIOD = pl.col("date").alias("period")


@pytest.mark.parametrize("segments", [1, 3])
@pytest.mark.parametrize("keys", [[], ["date"], [PERIOD], ["date", "site"]])
@pytest.mark.parametrize("reward", [pl.col("clicks"), RATE, REVENUE])
def test_totals_are_recognised_with_no_telling_name(reward, keys, segments):
    table = daily([9000, 1000, 7003, 811, 5501, 590], name="Anzahl", segments=segments)
    result = evaluate(table.select(*keys, "arm", "Anzahl", reward=reward), A_AND_B)
    assert result.decision.outcome == "unanswerable" and "--trials Anzahl" in result.verdict


@pytest.mark.parametrize("others", [[], [pl.col("impressions").alias("no_clicks")]])
def test_totals_with_no_column_of_trials_are_refused(others):
    table = daily([9000, 1000]).select("date", "arm", *others, reward="clicks")
    assert "pass --trials with a column" in evaluate(table, A_AND_B).verdict


def test_a_tally_of_like_events_is_recognised():
    tally = {"arm": [*"aabb"], "click": [0, 1, 0, 1], "count": [9000, 180, 1000, 40]}
    assert "--trials count" in evaluate(pl.DataFrame(tally), A_AND_B).verdict


def test_totals_are_recognised_under_other_options():
    frame = daily([5000, 4900, 5100]).with_columns(ctr=pl.col("clicks") / pl.col("impressions"))
    for options, words in [
        ({"reward": "clicks", "weight": "impressions"}, "impressions in place of --weight"),
        ({"reward": "clicks", "context": "*", "time": "date"}, "--trials impressions"),
        ({"reward": "ctr"}, "--trials impressions, with a count"),
    ]:
        assert words in evaluate(frame, A_AND_B, **options).verdict
    with pytest.raises(InputError, match="--trials impressions"):
        train(frame, reward="clicks")


@pytest.mark.parametrize("reward", ["rating", "clicks"])
def test_whole_rewards_beside_larger_numbers_are_no_totals(reward):
    random, rows = np.random.default_rng(0), np.arange(2000)
    table = {"day": rows // 100, "arm": ["a", "b"] * 1000, reward: random.integers(6, size=2000)}
    larger = {name: random.integers(18, 900, 2000) for name in ("age", "views", "n")}
    larger["dwell"] = 5 + 10 * table[reward]
    assert statuses(evaluate(pl.DataFrame(table | larger), A_AND_B, reward=reward)) == []


def test_assume_overrules_and_says_so():
    result = case("repeat-users", assume=["independence", "order"])
    assert (result.decision.winner, statuses(result, "assumed")) == (A_AND_B[0], ["independence"])
    assert any(each.startswith("Overruled by --assume independence.") for each in result.warnings)
    with pytest.raises(InputError, match=r'no check "users"; choose from .*independence'):
        case("ramp", assume="users")


def test_a_sweep_is_checked_too():
    result = sweep(CASES / "ramp.csv.gz", "fixed:arm=a|b", context="week")
    assert (result.decision.winner, statuses(result)) == (None, ["propensities"])


def test_a_reward_named_like_a_cost():
    frame = pl.DataFrame({"arm": ["a", "b"] * 5, "cost": range(10)})
    assert any("--cost cost" in each for each in evaluate(frame, A_AND_B, reward="cost").warnings)
    assert not any("--cost" in each for each in evaluate(frame, A_AND_B, cost="cost").warnings)


def test_failures_head_the_output_and_save_warns(tmp_path, capsys):
    log, model = [str(CASES / "repeat-users.csv.gz")], tmp_path / "model"
    replay_and_print(log, ["ucb"], False, None, None, model, {}, False)
    out, err = capsys.readouterr()
    assert out.startswith("FAILED CHECK (independence).")
    assert "Nothing shows that this policy is any good. The log cannot answer" in err
    assert model.exists()
    replay_and_print(log, ["ucb"], True, None, None, None, {}, False)
    result = json.loads(capsys.readouterr().out)
    assert all(list(each) == ["name", "status", "text"] for each in result["assumptions"])
    assert {each["name"] for each in result["assumptions"]} == set(NAMES) - {"fitted", "positions"}
    page = render(result, "armchair")
    assert page.index("failed the check") < page.index("<h1>")


def checks_of(blocks, others=None):
    checks, first = Checks(open_log(blocks[0])), 0
    for block in blocks:
        checks.add(block, None if others is None else others(first, len(block)))
        first += len(block)
    return checks


def test_a_thinned_sample_is_small_and_does_not_depend_on_the_batches(monkeypatch):
    monkeypatch.setattr(sample, "MAX_EVENTS", 3000)
    events = replace(simulated(20_000, [[0.1] * 2] * 2, [[2, 1], [1, 2]]), propensities=None)
    ids = pl.Series("user_id", [*(str(n % 400) for n in range(19_000)), *["guest"] * 1000])

    def others(first, count):  # As the reader gives them: numbers wherever a batch has only those.
        some = ids.slice(first, count)
        return (some if (some == "guest").any() else some.cast(pl.Float64)).to_frame()

    found = [checks_of(in_blocks(events, size), others) for size in (20_000, 7001, 97)]
    assert found[0].assumptions() == found[1].assumptions() == found[2].assumptions()
    assert [each.name for each in found[0].assumptions() if each.doubt] == ["propensities"]
    assert 1200 < len(found[2]._sample.whole().events) <= 3000


def test_an_entry_from_elsewhere_outranks_one_that_held():
    checks = checks_of([simulated(500, [0.1, 0.1])])
    checks.note(failed("overlap", "phones never see b"))
    assert [each.text for each in checks.assumptions() if each.doubt] == ["Phones never see b."]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [1, 2, 40, 400])
def test_odd_columns_break_nothing(rows):
    numbers = np.arange(rows)
    frame = pl.DataFrame(
        {"arm": numbers % 2, "click": numbers % 3 == 0, "user_id": numbers // 2, "same": 0.5}
        | {"empty": pl.Series([None] * rows, dtype=pl.String), "date": [None] * rows}
        | {"huge": 1e300 * (numbers % 7 + 1), "tiny": 1e-300 * (numbers + 1), "^.*$": "x"}
    )
    for each in (frame, frame.with_columns(arm=0), frame.with_columns(click=0)):
        assert len(evaluate(each, "random").assumptions) == len(NAMES) - 2


def test_files_that_are_read_late_are_checked_as_their_frame_is(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "MAX_EVENTS", 9000)
    frame = kinds.returning_users(World(0, 20_000, plain=True)).frame
    frame[:7000].write_csv(tmp_path / "1.csv")
    frame[7000:16_000].select(frame.columns[::-1]).write_csv(tmp_path / "2.csv")
    frame[16_000:].with_columns(pl.col("user_id") + " " * 300).write_csv(tmp_path / "3.csv")
    late, whole = (evaluate(each, A_AND_B) for each in (tmp_path, frame))
    assert late.assumptions == whole.assumptions and statuses(late) == ["independence"]
