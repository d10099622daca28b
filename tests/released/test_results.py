"""Today's code finds what the release found, and opens what the release stored.

The service's stored state is tested in `tests/armchair/store`.
"""

import zipfile
from dataclasses import replace

import pytest

from bandits import load
from replay.engine.thinning import Thinning
from tests.released import cases


@pytest.fixture(autouse=True)
def lessons_ignore_weights(monkeypatch):
    """The release's learners wrongly ignored `pdrop`, which the DSJSON log has. All else holds."""
    thin = Thinning.thin
    monkeypatch.setattr(
        Thinning, "thin", lambda self, events, odds: thin(self, replace(events, weights=None), odds)
    )


def without_auto(figures):
    """`auto` chooses otherwise on purpose: the release's gave up on good arms, fitted only straight
    lines and ignored arm features. `tests/bandits/policies/test_auto.py` holds it to more.
    """
    return {name: value for name, value in figures.items() if not name.startswith("auto")}


@pytest.mark.parametrize("format", cases.POLICIES)
def test_every_policy_matches_and_clicks_as_it_did(format, tmp_path):
    log = cases.log_file(format, tmp_path)
    found = cases.figures(log, format, **cases.OPTIONS.get(format, {}))
    assert without_auto(found) == pytest.approx(without_auto(cases.recorded(format)), rel=1e-9)


@pytest.mark.parametrize("format", cases.POLICIES)
def test_a_converted_log_of_version_1_replays_as_it_did(format):
    found = cases.figures(cases.RECORDED / f"{format}.parquet", format)
    recorded = cases.recorded(f"{format}.parquet")
    assert without_auto(found) == pytest.approx(without_auto(recorded), rel=1e-9)


@pytest.mark.parametrize("spec", [s for s in cases.POLICIES["dsjson"] if not s.startswith("auto")])
def test_a_model_file_of_version_1_scores_and_learns_as_it_did(spec):
    with zipfile.ZipFile(cases.RECORDED / "models.zip") as archive:
        policy = load(archive.read(spec))
    assert cases.scores_as_it_learns(policy) == pytest.approx(cases.recorded("models")[spec])


@pytest.mark.parametrize("spec", ["auto", "auto:half_life=300"])
def test_auto_of_version_1_still_chooses_the_logs_best_arms(spec):
    with zipfile.ZipFile(cases.RECORDED / "models.zip") as archive:
        policy = load(archive.read(spec))
    for device, best in [("desk", "golf"), ("phone", "news")]:
        context = {"user.age": 0.4, "user.device": device}
        assert policy.choose(context, ["golf", "jazz", "news", "tech"]) == best
