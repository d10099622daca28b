"""Every kind of log of rankings gives the same slates, and a bad one a message."""

import json

import polars as pl
import pytest

from bandits import InputError
from replay import evaluate, scan
from replay.logs import ReadOptions, open_log
from replay.logs.conversion import convert
from replay.logs.sources import source
from replay.simulate.shelf import Shelf
from tests.replay.helpers import timeless
from tests.replay.rankings.helpers import (
    FIXED,
    OPTIONS,
    as_ccb_json,
    as_ccb_text,
    by_definition,
    exported,
    table,
    write_lines,
)

ROWS = table(60, explore=0.5).with_columns(click=(pl.col("slate") + pl.col("position")) % 2)
RIGHT = by_definition(ROWS)
HEADER = "slate,position,arm,click,propensity\n"

SLATES = """slates shared -0.8 |U phone
slates action 0 'red |A red
slates action 0 'blue |A blue
slates action 1 'big |A big
slates action 1 'small |A small
slates action 1 'tiny |A tiny
slates slot 1:0.8,0:0.2 |S colour
slates slot 2:0.25 |S size

"""


@pytest.fixture(params=[700, 1 << 20], ids=["small blocks", "one block"])
def any_blocks(request, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", request.param)


def values(log, policy=FIXED, **options):
    [row] = evaluate(log, policy, **options).results
    return {name: each["value"] for name, each in row.estimates.items()}


def as_csv(rows, tmp_path):
    rows.write_csv(path := tmp_path / "log.csv")
    return path


def test_a_table_gives_the_same_result_however_it_is_cut(tmp_path, any_blocks):
    policies = [FIXED, "ucb"]
    from_file = evaluate(as_csv(ROWS, tmp_path), policies, **OPTIONS).to_dict()
    from_frame = evaluate(ROWS, policies, **OPTIONS).to_dict()
    assert timeless(from_file["results"]) == timeless(from_frame["results"])
    assert (from_file["log"]["events"], from_file["log"]["ctr"]) == (60, ROWS["click"].sum() / 60)


@pytest.mark.parametrize(
    "rows",
    [
        ROWS.sample(fraction=1, shuffle=True, seed=0),
        ROWS.sort("position", "slate"),
        ROWS.sort("slate", -pl.col("position")),
        ROWS.with_columns(pl.col("position") + 6, pl.format("s-{}", "slate")),
        ROWS.with_columns(pool=pl.lit("a1|a2|a3|a4")),
    ],
    ids=["shuffled", "by position", "bottom first", "from 7", "with a pool"],
)
def test_the_order_and_the_numbers_of_rows_do_not_matter(rows, tmp_path, any_blocks):
    pool = "pool" if "pool" in rows else None
    found = values(as_csv(rows, tmp_path), pool=pool, **OPTIONS)
    assert [found[name] for name in ("iips", "rips")] == pytest.approx(
        [RIGHT["iips"], RIGHT["rips"]]
    )


def test_a_pool_that_lacks_only_the_arms_above_is_the_whole_pool():
    above = pl.col("arm").shift(1).over("slate"), pl.col("arm").shift(2).over("slate")
    left = pl.lit(["a1", "a2", "a3", "a4"]).list.set_difference(pl.concat_list(above))
    found = values(ROWS.with_columns(pool=left), pool="pool", **OPTIONS)
    assert found["iips"] == pytest.approx(RIGHT["iips"])


def test_a_filter_moves_no_arm_to_another_place():
    second = ROWS.filter(position=2)
    value = (second["click"] * (second["arm"] == "a3") / second["propensity"]).mean()
    for options in OPTIONS, {"position": "position"}:
        assert values(ROWS, where="position = 2", **options)["iips"] == pytest.approx(value)
    assert values(scan(ROWS, **OPTIONS).filter(position=2))["iips"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("lowered", "by", "warning"),
    [
        ((pl.col("slate") == 7) & (pl.col("position") == 2), 3, "Position -1 has 1 row, and"),
        (pl.col("slate") <= 20, 1, "Position 0 has 20 rows, and position 1 has 60"),
        (pl.col("slate") > 0, 1, None),
    ],
    ids=["a stray", "from both 0 and 1", "from 0"],
)
def test_a_rare_position_that_moves_the_others_is_named(lowered, by, warning):
    rows = ROWS.drop("prefix_propensity").with_columns(pl.col("position") - by * lowered)
    found = [each for each in evaluate(rows, FIXED, **OPTIONS).warnings if "Position" in each]
    assert [each[: len(warning)] for each in found] == [warning] * bool(warning)


@pytest.mark.parametrize("positions", [0, 11])
def test_a_simulated_ranking_needs_a_place_and_enough_arms(positions):
    with pytest.raises(InputError, match=f"expected 1 to 10, found {positions}"):
        Shelf(10, positions=positions)


def test_simulated_rankings_are_not_written_as_csv_under_parquets_name(tmp_path):
    with pytest.raises(InputError, match="written as CSV"):
        Shelf(10).write(tmp_path / "log.parquet")


def test_a_fixed_ranking_that_names_an_arm_twice_gets_a_warning():
    warnings = evaluate(ROWS, "fixed:arm=a1>a1>a2", **OPTIONS).warnings
    assert any('arm "a1" is named twice' in each for each in warnings)


def test_a_first_command_names_the_slate_and_the_position(tmp_path):
    rows = ROWS.rename({"slate": "req", "position": "pos", "arm": "item"})
    path = as_csv(rows, tmp_path)
    with pytest.raises(InputError, match=r"--slate req --position pos --arm item --context group$"):
        evaluate(path, FIXED)
    with pytest.raises(InputError, match=r"--arm item --context pos$"):
        evaluate(as_csv(rows.drop("req", "group"), tmp_path), FIXED)


def test_a_position_alone_makes_each_row_an_event():
    result = evaluate(ROWS, FIXED, position="position")
    assert (result.log["events"], result.metric) == (180, "CTR")
    assert result.results[0].ctr == pytest.approx(RIGHT["iips"] / 3)


def test_the_export(tmp_path, any_blocks):
    lines = exported(ROWS)
    lines.append(json.loads(json.dumps(lines[0])))
    lines[-1]["ranking"][1]["reward"] = None
    path = write_lines(tmp_path / "log.jsonl", lines)
    result = evaluate(path, FIXED)
    assert (result.log["events"], result.log["skipped"]) == (60, 1)
    assert result.results[0].ctr == pytest.approx(RIGHT["iips"])
    assert values(path)["rips"] == pytest.approx(RIGHT["rips"])
    assert evaluate(path, FIXED, default_reward=0, user="event_id").log["events"] == 61


def test_exclusions_in_the_export(tmp_path):
    ranking = [
        {
            "arm": "b",
            "probability": None,
            "prefix_probability": 0.5,
            "reward": 0,
            "excluded": ["a"],
        },
        {"arm": "a", "probability": None, "prefix_probability": 0.25, "reward": 1},
    ]
    line = {"context": {}, "arms": ["a", "b", "c"], "ranking": ranking}
    [row] = evaluate(write_lines(tmp_path / "log.jsonl", [line]), "fixed:arm=a>b>c").results
    assert (row.estimator, row.ctr) == ("rips", 4.0)


@pytest.mark.parametrize("form", ["text", "crlf", "no blank lines", "json"])
def test_ccb(form, tmp_path, any_blocks):
    path, policy, text = tmp_path / "log", "fixed:arm=A.a1>A.a3>A.a2", as_ccb_text(ROWS)
    if form == "json":
        path, policy = write_lines(path, as_ccb_json(ROWS)), FIXED
    else:
        text = text.replace("\n\n", "\n") if form == "no blank lines" else text
        path.write_bytes(text.replace("\n", " \r\n" if form == "crlf" else "\n").encode())
    [row] = evaluate(path, policy).results
    assert (row.estimator, row.ctr) == ("rips", pytest.approx(RIGHT["rips"]))
    with pytest.raises(InputError, match=r"iips needs each arm's chance.*Use --estimator rips"):
        evaluate(path, policy, estimator="iips")


def test_a_ccb_slot_may_allow_only_some_actions(tmp_path):
    actions = "".join(f"ccb action '{arm} | f\n" for arm in "abc")
    (path := tmp_path / "log").write_text(
        f"ccb shared | u\n{actions}ccb slot 2:-1:0.5,1:0.5 1,2 | s\nccb slot 0:-2:0.5 | s\n\n"
        f"ccb shared | u\n{actions}ccb slot | s\n"
    )
    result = evaluate(path, ["fixed:arm=a>c>b", "random"])
    assert [row.ctr for row in result.results] == [1 / 0.5 + 2 / 0.25, 3.0]
    assert result.log["skipped"] == 1


def slates_as_json():
    slots = [0, 0, 1, 1, 1]
    arms = ["red", "blue", "big", "small", "tiny"]
    actions = [
        {"_slot_id": at, "_tag": arm, "A": {arm: 1}} for at, arm in zip(slots, arms, strict=True)
    ]
    return {
        "_label_cost": -0.8,
        "_outcomes": [{"_a": [1, 0], "_p": [0.8, 0.2]}, {"_a": 2, "_p": 0.25}],
        "c": {"U": {"phone": 1}, "_multi": actions, "_slots": [{"S": {"a": 1}}, {"S": {"b": 1}}]},
    }


@pytest.mark.parametrize(
    "text",
    [
        SLATES,
        SLATES.replace("|U", "|user"),
        json.dumps(slates_as_json()),
        json.dumps([slates_as_json()], indent=1),
    ],
    ids=["text", "text with R6's namespace", "json", "json array"],
)
def test_slates(text, tmp_path):
    (path := tmp_path / "log").write_text(text)
    result = evaluate(path, ["fixed:arm=tiny>blue", "fixed:arm=red>tiny", "random"])
    weights = [1 / 0.8 + 4 - 1, 4 - 1, 0.5 / 0.8 + 4 / 3 - 1]
    assert [row.ctr for row in result.results] == pytest.approx([0.8 * w for w in weights])
    assert (result.results[0].estimator, result.log["ctr"]) == ("pi", 0.8)
    with pytest.raises(InputError, match=r"rips needs a reward for each place.*--estimator pi"):
        evaluate(path, "random", estimator="rips")


@pytest.mark.parametrize("form", ["ccb", "ccb json", "slates", "slates json"])
def test_vowpal_wabbit_reads_the_same_labels(form, tmp_path):
    vw = pytest.importorskip("vowpalwabbit")
    text = {
        "ccb": as_ccb_text(ROWS[:3].with_columns(click=1)).replace("\n", "\nccb action |A a4\n", 1),
        "ccb json": json.dumps(as_ccb_json(ROWS[:3].with_columns(click=1))[0]),
        "slates": SLATES,
        "slates json": json.dumps(slates_as_json()),
    }[form]
    flags = "--ccb_explore_adf" if "ccb" in form else "--slates"
    workspace = vw.Workspace(f"{flags} --quiet" + " --dsjson --chain_hash" * ("json" in form))
    examples = workspace.parse(text.strip())
    labels = [example.get_label() for example in examples]
    (path := tmp_path / "log").write_text(text)
    [events] = open_log(path).batches()
    places = events.places
    slots = labels[-len(places) :]
    if "ccb" in form:
        theirs = [slot.outcome.action_probs[0] for slot in slots]
        assert [-slot.outcome.cost for slot in slots] == places.rewards.tolist()
    else:
        theirs = [slot.probabilities[0] for slot in slots]
        assert -labels[0].cost == pytest.approx(events.rewards[0])
    pools = [events.pool_items[slice(*events.pool_starts[at : at + 2])] for at in places.pools]
    assert [pool[each.action] for pool, each in zip(pools, theirs, strict=True)] == list(
        places.shown
    )
    assert [each.score for each in theirs] == pytest.approx(places.propensities.tolist())
    workspace.learn(examples)
    workspace.finish_example(examples)


@pytest.mark.parametrize("kind", ["table", "uniform", "position", "export", "ccb", "slates"])
def test_a_converted_log_replays_alike_with_no_option(kind, tmp_path):
    path, options = tmp_path / "log", {}
    if kind in ("ccb", "slates"):
        path.write_text(as_ccb_text(ROWS) if kind == "ccb" else SLATES * 3)
    elif kind == "export":
        write_lines(path, exported(ROWS))
    else:
        rows = table().drop("propensity", "prefix_propensity") if kind == "uniform" else ROWS
        path, options = (
            as_csv(rows, tmp_path),
            {**OPTIONS, "slate": "slate" * (kind != "position") or None},
        )
    summary = convert(path, converted := tmp_path / "log.parquet", ReadOptions(**options))
    before, after = (
        evaluate(path, ["random", "ucb"], **options),
        evaluate(converted, ["random", "ucb"]),
    )
    assert timeless(before.to_dict()["results"]) == timeless(after.to_dict()["results"])
    assert summary.events == before.log["events"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,1,a,0,.5\n1,2,a,1,.5\n", 'line 5: the arm "a" is in this slate twice'),
        ("1,1,a,0,.5\n1,1,b,1,.5\n", "line 5: this slate has two rows at the same position"),
        ("1,1,a,0,.5\n1,top,b,1,.5\n", 'line 5: expected a number as the position, found "top"'),
        ("1,1,a,0,.5\n1,1.5,b,1,.5\n", "line 5: expected a whole number as the position"),
        ("1,1,a,0,.5\n1,2,b,many,.5\n", "line 5: expected a number as the reward"),
        (",1,a,0,.5\n", "line 4: the slate is empty"),
        ("1,3,a,0,.5\n", "line 4: the row is at place 3 of a ranking, but only 2 arms"),
    ],
)
def test_a_bad_slate_is_named_or_left_out_whole(rows, message, tmp_path):
    (path := tmp_path / "log.csv").write_text(f"{HEADER}0,1,a,1,.5\n0,2,b,1,.5\n{rows}")
    options = {"slate": "slate", "position": "position"}
    with pytest.raises(InputError, match=message):
        evaluate(path, "random", **options)
    log = evaluate(path, "random", skip_bad=True, **options).log
    assert (log["events"], log["skipped"], log["ctr"]) == (1, 1, 2.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("slot 1:0.8", "slot 7:0.8"), "names action 7, but slot 0 has 2"),
        (("slot 1:0.8", "slot 1:1.8"), r"expected a propensity in \(0, 1\]"),
        (("slot 2:0.25", "slot 2"), "expected a slot's label as action:probability"),
        (("action 0 'red", "action 'red"), "as the action's slot"),
        (("-0.8", "lots"), "expected a number as the cost"),
        (("phone", "phone:nan"), "expected a finite number"),
    ],
)
def test_a_bad_event_of_vowpal_wabbit_is_named(change, message, tmp_path, any_blocks):
    events = SLATES * 9, SLATES.replace(*change), SLATES.replace("-0.8", "also bad")
    (path := tmp_path / "log").write_text("\n".join(events))
    with pytest.raises(InputError, match=f"line 83: .*{message}"):
        evaluate(path, "random")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slate": "slate"}, "--slate needs --position"),
        ({"estimator": "iips"}, "is for rankings.*--slate and --position"),
        ({**OPTIONS, "estimator": "dr"}, "dr is for single choices"),
        ({**OPTIONS, "fit_propensity": True}, "--fit-propensity is for single choices"),
        ({**OPTIONS, "bootstrap": 2}, "--bootstrap is for single choices"),
        ({**OPTIONS, "estimator": "rips"}, "rips needs the chance of each ranking.*estimator iips"),
        ({"position": "position", "estimator": "rips"}, "pass --slate and --prefix-propensity"),
        ({"position": "slate", "slate": "slate"}, "cannot play two roles"),
    ],
)
def test_options_that_do_not_suit_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        evaluate(ROWS.drop("prefix_propensity"), "random", **options)


def test_rankings_replayed_as_single_events_get_a_warning():
    warnings = evaluate(ROWS, "random").warnings
    assert any("pass --slate slate --position position." in each for each in warnings)
