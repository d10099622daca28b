import json
import zipfile

import pytest
from typer.testing import CliRunner

from armchair import InputError, create, evaluate, explain
from armchair.cli import build
from tests.bandits.stored_models import FOLDER, trained_file
from tests.bandits.test_modelfile import rewritten
from tests.replay.training.helpers import CONTEXT, logged, planted


def test_a_learner_is_explained_by_name_and_left_as_it_was():
    policy = create("linucb:kappa=0.1")
    for _ in range(100):
        for device, liked in [("phone", "a"), ("desk", "b")]:
            for arm in "ab":
                policy.learn({"device": device, "age": 0.5}, arm, arm == liked)
    before = policy.to_bytes()
    found = explain(policy)
    assert policy.to_bytes() == before
    assert (found.rules[0].when, found.rules[0].arm) in [
        (["device = phone"], "a"),
        (["device = desk"], "b"),
    ]
    assert [each.name for each in found.features] == ["device"]
    assert [(each.share, each.reward) for each in found.arms] == [
        pytest.approx((0.5, 0.5), 0.1)
    ] * 2


def test_a_replayed_policy_keeps_its_names():
    policy = evaluate(logged(planted, 600), ["ucb"], context=CONTEXT).policies["ucb"]
    assert [rule.arm for rule in explain(policy.to_bytes()).rules] == ["a"]


def test_an_old_file_says_that_it_has_no_names():
    with zipfile.ZipFile(FOLDER / "version-1.zip") as archive:
        found = explain(archive.read("ucb.model"))
    assert not found.has_names and "no names" in found.summary and not found.rules


def test_a_damaged_explanation_is_refused():
    damaged = rewritten(trained_file("tree")[0], "names.json", lambda _: '{"explanation": {}}')
    with pytest.raises(InputError, match="damaged"):
        explain(damaged)


def test_the_commands(tmp_path):
    log, model, report = (str(tmp_path / name) for name in ("log.csv", "model", "report.html"))
    logged(planted).write_csv(log)
    options = ["--context", "age", "--context", "device", "--learner", "tree", "--report", report]
    shown = CliRunner().invoke(build(), ["train", log, "-o", model, "--json", *options]).stdout
    keys = {"model", "value", "ci95", "versus_log", "explanation", "assumptions", "warnings"}
    assert keys <= json.loads(shown).keys()
    explained = CliRunner().invoke(build(), ["explain", model, "--json"]).stdout
    assert json.loads(explained) == json.loads(shown)["explanation"]
    assert "age > 40" in CliRunner().invoke(build(), ["explain", model]).stdout
    assert "age &gt; 40" in (tmp_path / "report.html").read_text(encoding="utf-8")
