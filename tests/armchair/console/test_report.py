import copy
import hashlib
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from replay.report import render
from replay.report.charts import Axis, Series, line_chart
from replay.report.heat import heat_maps
from replay.report.standings import Standings
from replay.wording import figure
from tests.armchair.console.helpers import CASES, HOSTILE, RATES, Document, result_of
from tests.replay.helpers import simulated, write_csv


def report(case):
    return Document(render(result_of(case), "armchair replay log"))


def row_of(document, first_cell):
    return next(row for row in document.rows if row[0] == first_cell)


@pytest.mark.parametrize("case", CASES)
def test_any_result_makes_a_page_that_stands_alone(case):
    html = render(result_of(case), "armchair replay log")
    document = Document(html)
    assert len(html.encode()) < 500_000
    assert not re.search(r"\b(None|nan|inf)\b", html)
    assert document.all("script") == document.all("img") == []
    for _, attributes in document.elements:
        assert attributes.get("href", "data:,") == "data:,"
        assert not any(key == "src" or key.startswith("on") for key in attributes)


def test_the_verdict_comes_first():
    sentence = result_of("two")["verdict"]["sentence"]
    assert report("two").text.startswith(f"✓ Clear winner {sentence}")


def test_estimates_are_ranked_and_judged_in_words():
    result, document = result_of("two"), report("two")
    fixed, own = result["results"][1], result["log"]["ctr"]
    low, high = fixed["ci95"]
    assert row_of(document, "1 fixed:arm=1")[2:] == [
        f"{fixed['ctr']:.2%}",
        f"{low:.2%} to {high:.2%}",
        f"{fixed['ctr'] / own - 1:+.0%} ▲ better",
    ]
    assert row_of(document, "2 random")[-1].endswith("≈ unclear")
    assert re.search(r"Difference \+\d+% ≈ unclear", report("crowded").text)


def test_a_loss_that_shrinks_is_a_gain():
    result = result_of("losses")
    gain = result["results"][1]["ctr"] - result["log"]["ctr"]
    assert result["log"]["ctr"] < 0 < gain
    document = report("losses")
    assert f"Difference +{gain:.4g} " in document.text
    assert "CTR" not in document.text
    assert "With other seeds" in document.text
    assert "bootstrap" in document.text


def test_no_match_is_not_shown_as_zero():
    document = report("unmatched")
    assert document.text.startswith("The log failed the check “propensities”.")
    assert "! No answer" in document.text
    assert row_of(document, "– fixed:arm=1")[1].startswith("No estimate")


def test_a_log_that_cannot_answer_flags_no_policy():
    result = copy.deepcopy(result_of("two"))
    result["verdict"] |= {"outcome": "unanswerable", "winner": None}
    result["warnings"] = ["The log was <not> random."]
    document = Document(render(result, ""))
    assert "1 warning The log was <not> random." in document.text
    assert "Difference" not in document.text
    assert not any("▲" in cell for row in document.rows for cell in row)


def test_names_stay_text():
    text = report("hostile").text
    assert all(name in text for name in HOSTILE[:3])
    assert "\\u202egnp.exe\\x00\\ud800" in text
    assert "W" * 1000 not in text


def test_segments_show_where_a_policy_wins_and_where_it_loses():
    document = report("two")
    assert row_of(document, "group=0 50% of events")[2].startswith("▲")
    assert row_of(document, "group=1 50% of events")[2].startswith("▼")
    assert "not group" not in document.text
    assert "not <script>" in report("hostile").text  # Its features are unrelated flags.


def test_each_point_of_a_sweep_is_in_its_place():
    result = result_of("sweep")
    first = {point["policy"]: point["first_ctr"] for point in result["results"]}
    maps = heat_maps(Standings(result)).maps
    assert [(each.title, each.row_key, each.column_key) for each in maps] == [
        ("egreedy", "epsilon", None),
        ("linucb", "kappa", "ridge"),
        ("linucb:half_life=100", "ridge", "kappa"),
        ("linucb:half_life=5000", "ridge", "kappa"),
    ]
    assert maps[3].rows["10"]["2"].value == first["linucb:kappa=2,ridge=10,half_life=5000"]
    cells = [cell for each in maps for row in each.rows.values() for cell in row.values()]
    assert len(cells) == 2 + 6 + 12
    assert [cell.value for cell in cells if cell.chosen] == [max(first.values())]
    shown = [cell.removeprefix("★ ") for cell in row_of(report("sweep"), "0.5")]
    assert shown == ["0.5", figure(first["egreedy:epsilon=0.5"], "CTR")]


def test_a_sweep_leads_with_the_held_out_figure():
    choice = result_of("sweep")["choice"]
    tiles = f"{choice['policy']} {choice['ctr']:.2%} CTR, likely {choice['ci95'][0]:.2%}"
    assert tiles in report("sweep").text


def test_a_failed_point_shows_its_cause():
    result = copy.deepcopy(result_of("sweep"))
    nothing = dict.fromkeys(["ctr", "ci95", "first_ctr", "versus_log"])
    result["results"][1] |= nothing | {"error": "It ran out of memory.", "curve": []}
    document = Document(render(result, ""))
    assert ["0.5", "failed"] in document.rows
    assert "Failed: It ran out of memory." in document.text


def test_the_command_writes_what_reproduces_it(armchair, tmp_path):
    log = write_csv(tmp_path / "day 1.csv", simulated(2000, RATES))
    options = ["-p", "egreedy", "--seed", "7", "--json", "--report", "r.html"]
    run = armchair("replay", log.name, *options, cwd=tmp_path)
    text = Document((tmp_path / "r.html").read_text(encoding="utf-8")).text
    assert json.loads(run.stdout)["verdict"]["sentence"] in text
    assert f"armchair replay 'day 1.csv' {' '.join(options)}" in text
    assert "Seed 7" in text
    assert hashlib.sha256(log.read_bytes()).hexdigest() in text


@given(st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=4), st.sampled_from(["CTR", ""]))
def test_an_axis_holds_its_values_under_distinct_labels(values, metric):
    axis = Axis.around(values, metric)
    assert all(0 <= axis.at(value) <= 100 for value in values)
    labels = [tick.label for tick in axis.ticks]
    assert 2 <= len(set(labels)) == len(labels) <= 7


def test_a_line_breaks_where_there_is_no_value():
    points = [(0, 0.0), (1, 1.0), (2, None), (4, 0.25)]
    [line] = line_chart(Axis(0, 4), Axis(0, 1), [Series("a", "", points)]).lines
    assert line.path == "M0 100 25 0M100 75"
    assert (100, 75) in line.dots


@pytest.mark.parametrize("case", ["two", "crowded", "hostile", "losses", "sweep"])
def test_it_opens_offline_and_fits_a_phone(case, visit, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(render(result_of(case), "armchair replay " + "x" * 300), encoding="utf-8")
    tab = visit(path.as_uri())
    tab.page.goto(path.as_uri())
    tab.tab_to("summary").press("Enter")
    assert tab.page.locator("details[open] .chart").first.is_visible()
    tab.page.locator("details").evaluate_all("all => all.forEach(each => each.open = true)")
    tab.check_layout()
