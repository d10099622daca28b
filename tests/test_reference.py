"""The reference, the glossary and the tutorial keep up with the code and the other pages."""

import importlib
import re
from pathlib import Path

import pytest

from replay import evaluate
from replay.options import Options, Resources

DOCS = Path(__file__).parents[1] / "docs"
REFERENCE = (DOCS / "reference.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("package", ["armchair", "bandits", "replay"])
def test_every_public_name_has_a_section(package):
    sections = re.findall(r"^### `(\w+)`$", REFERENCE, re.MULTILINE)
    assert set(importlib.import_module(package).__all__) <= set(sections)


@pytest.mark.parametrize("package", ["replay.logs", "replay.report", "replay.simulate"])
def test_every_name_of_a_sub_package_is_listed(package):
    names = importlib.import_module(package).__all__
    listed = re.findall(rf"`{package}\.(\w+)|^### `(\w+)`$", REFERENCE, re.MULTILINE)
    assert set(names) <= set(map("".join, listed))


def test_every_option_is_listed():
    options = [*Options.model_fields, *Resources.model_fields]
    assert [name for name in options if f"`{name}`" not in REFERENCE] == []


def test_every_link_to_the_glossary_finds_its_word():
    glossary = (DOCS / "glossary.md").read_text(encoding="utf-8")
    words = {word.lower().replace(" ", "-") for word in re.findall(r"^### (.+)", glossary, re.M)}
    pages = [DOCS.parent / "README.md", *DOCS.glob("*.md")]
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    linked = re.findall(r"glossary\.md#([\w-]+)", manual) + re.findall(r"\]\(#([\w-]+)", glossary)
    assert linked and set(linked) <= words


def test_the_tutorial_shows_the_real_answer():
    tutorial = " ".join((DOCS / "tutorial.md").read_text(encoding="utf-8").split())
    result = evaluate(DOCS.parent / "data" / "shop-sample.csv", context=["device", "visits"])
    assert result.verdict in tutorial
    for row in result.results:
        assert f"{row.policy} {row.ctr:.2%} {row.ci95[0]:.2%} to {row.ci95[1]:.2%}" in tutorial
