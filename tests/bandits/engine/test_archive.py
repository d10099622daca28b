"""The table of names that keeps model files apart from the models' fields."""

import gzip
import io
import zipfile

import numpy as np
import pytest

from bandits import create, load
from bandits.engine.archive import stored_fields
from bandits.warmup import every_variant
from tests.bandits.reference import random_arms, teach
from tests.bandits.stored_models import FOLDER, SPECS

# These follow from the settings, or are working space.
NOT_STORED = {
    "Adaptive": {"seed"},
    "Condensed": {"centre"},
    "Curves": {"size", "columns", "positions"},
    "Disjoint": {"x"},
    "Hybrid": {"w"},
    "KeyIndex": {"table"},
    "Pooled": {"a"},
    "Ridge": {"always_rooted", "gain", "projected", "axis"},
    "Sampled": {"seed", "tau", "tau_conf", "scripts", "path", "recent"},
    "Scaler": {"unscaled", "unseen"},
    "Shared": {"z"},
    "Tally": {"prior_count"},
}


@pytest.mark.parametrize("settings", list(every_variant()), ids=lambda settings: settings.spec)
def test_every_field_is_in_the_table_or_known_to_be_left_out(settings):
    parts = [create(settings)._learner.model]
    while parts:
        part = parts.pop()
        stored = set(stored_fields(type(part)).values())
        assert stored | NOT_STORED.get(type(part).__name__, set()) == set(part._fields)
        parts += [inner for field in stored if isinstance(inner := getattr(part, field), tuple)]


@pytest.mark.parametrize("name", SPECS)
def test_a_file_in_its_kinds_latest_version_is_written_again_byte_for_byte(name):
    version = 2 if name.startswith("auto") else 1
    with zipfile.ZipFile(FOLDER / f"version-{version}.zip") as archive:
        stored = archive.read(f"{name}.model")
    assert load(stored).to_bytes() == stored


@pytest.mark.parametrize("name", ["auto", "auto by SGD"])
def test_auto_of_version_1_keeps_what_it_learned_and_carries_on(name):
    with zipfile.ZipFile(FOLDER / "version-1.zip") as archive:
        stored = archive.read(f"{name}.model")
    policy = load(stored)
    old, new = (np.load(io.BytesIO(data)) for data in (stored, policy.to_bytes()))
    for path in old.files:
        if not path.startswith(("standby", "policy.json")):
            assert np.array_equal(old[path], new[path if "/" in path else f"ledger/{path}"])

    random, again = np.random.default_rng(0), load(policy.to_bytes())
    teach(random, [policy, again], random_arms(random), 30)
    assert policy.to_bytes() == again.to_bytes()


def test_auto_of_version_1_that_had_moved_to_sgd_still_chooses_and_learns():
    """The release taught it 200 noisy lessons, in which "up" earns x and "down" earns −x."""
    policy = load(gzip.decompress((FOLDER / "auto-by-sgd-1.model.gz").read_bytes()))
    assert policy._learner.is_simplified
    for lesson in range(20):
        x, best = (1.0, "up") if lesson % 2 else (-1.0, "down")
        assert policy.choose({"x": x}, ["up", "down"]) == best
        policy.learn({"x": x, "tag": f"new {lesson}"}, best, 1.0)
    assert load(policy.to_bytes()).to_bytes() == policy.to_bytes()
