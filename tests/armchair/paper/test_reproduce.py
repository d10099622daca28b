"""Every experiment at a small size, and the command around them."""

import json

import numpy as np
import pytest
from PIL import Image
from scipy import stats
from typer.testing import CliRunner

from armchair.cli import build
from armchair.paper import chain, news, rates, traffic
from armchair.paper.charts import SPELLED
from armchair.paper.news_baseline import PerArmSolve
from armchair.paper.ratios import paired_ratio
from bandits import InputError, create
from replay.simulate import World

PNG = b"\x89PNG"
RELEASED_FILES = {
    "chain": ["chain.json", "chain-policies.png"],
    "news": ["news.json", "news-clicks.png", "news-tracking.png"],
    "rates": ["rates.json", "rates-errors.png"],
    "traffic": [
        "traffic.json",
        "traffic-tracking.png",
        "traffic-throughput.png",
        "traffic-time.png",
    ],
}


def quiet(message):
    pass


def checked(findings, folder, capsys):
    """The findings as JSON, after showing and saving them."""
    findings.show()
    assert findings.claims[0].ours.split()[0] in capsys.readouterr().out
    written, *charts = findings.save(folder)
    assert {path.name for path in (written, *charts)} == set(RELEASED_FILES[findings.experiment])
    for path, chart in zip(charts, findings.charts.values(), strict=True):
        with Image.open(path, formats=["PNG"]) as image:
            assert (0x00, 0x72, 0xB2) in {colour for _, colour in image.getcolors(1 << 20)}
        names = {point[key] for point in chart.points for key in ("series", "panel")}
        text = "".join([chart.title, chart.x_title, chart.y_title, *names])
        assert text.translate(SPELLED).isascii()  # The font has no more.
    return json.loads(written.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_rates(tmp_path, capsys):
    found = checked(rates.run(rates.Size(40, 100_000), 0, quiet), tmp_path, capsys)
    assert [claim["held"] for claim in found["claims"]] == [True] * 3
    assert len(found["tables"]["looseness"]) == 11
    assert all(row["error_percent"] < 3 for row in found["tables"]["errors"])


@pytest.mark.slow
def test_chain(tmp_path, capsys):
    found = checked(chain.run(chain.Size(20_000, 2), 0, quiet), tmp_path, capsys)
    assert [claim["held"] for claim in found["claims"]] == [True] * 6
    assert found["tables"]["policies"][1]["first_policy"] == "R 1–2, L 3–4"


@pytest.mark.slow
def test_traffic(tmp_path, capsys):
    pytest.importorskip("sumo")
    grids = traffic.Grid(2, 2), traffic.Grid(4, 2)
    size = traffic.Size(grids[:1], 100, runs=2, seconds=200, timed_grids=grids, timed_samples=300)
    size = size._replace(demands=("light", "uneven"), ridges=(0.01,), mesoscopic=True)
    tables = checked(traffic.run(size, 0, quiet), tmp_path, capsys)["tables"]
    names = ["LSPI", "fLSPI", "LSPI, μ = 0.01", "θ = 1", "Fixed10", "Fixed20", "Fixed30"]
    for demand, setting_out in [("light", 0.72), ("uneven", 1.08)]:  # vehicles a second
        rows = [row for row in tables["throughput"] if row["demand"] == demand]
        assert [row["controller"] for row in rows] == names
        assert all(20 < row["arrived"] < 200 * setting_out for row in rows)
        gaps = [100 * (row["arrived"] / rows[0]["arrived"] - 1) for row in rows]
        assert [row["percent_over_lspi"] for row in rows] == pytest.approx(gaps)
    assert tables["training"][0]["tracking_error_percent"] < 10
    assert [row["features"] for row in tables["evaluation_time"]] == [32, 64]
    assert all(row["error_percent"] < 10 for row in tables["evaluation_time"])


def test_a_paired_ratio_to_a_constant_has_students_interval():
    ours = np.array([9.0, 11.5, 10.2, 8.4, 12.0])
    ratio, _, margin = paired_ratio(ours, np.full(5, 10.0))
    expected = stats.ttest_1samp(ours / 10, 1).confidence_interval()
    assert (ratio - margin, ratio + margin) == pytest.approx(tuple(expected))


@pytest.mark.slow
def test_news_says_that_it_simulated_and_reads_the_same_log_from_a_file(tmp_path, capsys):
    size, path = news.Size(3000, whole_logs=False), tmp_path / "day.gz"
    simulated = checked(news.run(size, 0, quiet), tmp_path, capsys)
    assert simulated["settings"]["simulated"] and "simulated" in simulated["notes"][0]
    printed, _, defaults = simulated["tables"]["tracking_error"]
    assert printed["after_100"] > 1e6 and defaults["after_100000"] < 0.01

    World("r6b", 3000, 0).write(path)
    read = news.run(size._replace(whole_logs=True), 0, quiet, str(path))
    assert read.settings == {"events": 3000, "simulated": False, "seed": 0}
    assert read.tables["clicks"][0] == simulated["tables"]["clicks"][0]


def test_news_refuses_a_log_too_short_to_track(tmp_path):
    World("r6b", 100, 0).write(tmp_path / "day")
    with pytest.raises(InputError, match="165 events"):
        news.run(news.QUICK, 0, quiet, str(tmp_path / "day"))


def test_the_per_arm_solve_scores_as_linucb_does():
    random, baseline, policy = np.random.default_rng(0), PerArmSolve(4), create("linucb")
    for user, arm in zip(random.normal(size=(30, 3)), "ab" * 15, strict=True):
        x = np.append(1, user)
        assert baseline.score(x, arm) == pytest.approx(policy.scores(user.tolist(), [arm])[arm])
        baseline.learn(x, arm, user[0])
        policy.learn(user.tolist(), arm, user[0])


def test_the_command_prints_json_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(chain, "QUICK", chain.Size(20_000, 2))
    folder = str(tmp_path / "new" / "folder")
    done = CliRunner().invoke(build(), ["reproduce", "chain", "--json", "-o", folder])
    assert done.exit_code == 0, done.stderr
    assert all(claim["held"] for claim in json.loads(done.stdout)["claims"])
    assert (tmp_path / "new" / "folder" / "chain-policies.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["weather"], "'news'"),
        (["chain", "day.gz"], "only news reads logs"),
        (["rates", "--runs", "2"], "traffic only"),
        (["chain", "-o", "shop.csv"], "shop.csv"),
        (["news", "absent.gz"], "absent.gz"),
        (["news", "shop.csv"], "expected an R6 log"),
    ],
)
def test_bad_usage_exits_2(armchair, tmp_path, arguments, message):
    (tmp_path / "shop.csv").write_text("arm,click\na,1\nb,0\n")
    done = armchair("reproduce", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr and "Traceback" not in done.stderr
