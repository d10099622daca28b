"""The table of names that keeps model files apart from the models' fields."""

import zipfile

import pytest

from bandits import create, load
from bandits.engine.archive import stored_fields
from bandits.warmup import every_variant
from tests.bandits.stored_models import FOLDER, SPECS

# These follow from the settings, or are working space.
NOT_STORED = {
    "Disjoint": {"x"},
    "Hybrid": {"w"},
    "KeyIndex": {"table"},
    "Ridge": {"always_rooted", "gain", "projected", "axis"},
    "Sampled": {"seed", "tau", "tau_conf", "scripts", "recent"},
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
def test_a_file_of_version_1_is_written_again_byte_for_byte(name):
    with zipfile.ZipFile(FOLDER / "version-1.zip") as archive:
        stored = archive.read(f"{name}.model")
    assert load(stored).to_bytes() == stored
