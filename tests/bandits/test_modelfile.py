import io
import json
import zipfile

import numpy as np
import pytest

from bandits import InputError, create, load
from tests.bandits.reference import random_arms, teach
from tests.bandits.stored_models import CONTEXT, FOLDER, LEARNERS, SPECS, trained_file


def saved(spec):
    random, policy = np.random.default_rng(0), create(spec)
    teach(random, [policy], random_arms(random), 30)
    return policy.to_bytes()


def rewritten(data, name, change):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return buffer.getvalue()


def with_header(data, **changes):
    return rewritten(data, "policy.json", lambda text: json.dumps(json.loads(text) | changes))


def test_saves_to_a_path(tmp_path):
    policy = load(saved("linucb"))
    policy.save(tmp_path / "model")
    assert load(tmp_path / "model").scores({"f0": 1}, ["arm0"]) == policy.scores(
        {"f0": 1}, ["arm0"]
    )
    with pytest.raises(InputError, match="cannot write"):
        policy.save(tmp_path / "no" / "model")
    with pytest.raises(InputError, match="cannot read"):
        load(tmp_path / "absent")


def test_a_newer_file_says_to_upgrade():
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        load(with_header(saved("ucb"), version=99))


def test_a_damaged_file_is_refused():
    data = saved("linucb")
    middle = data.index(b"triangles.npy") + 400
    flipped = data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]
    oversize = with_header(data, capacity={"arms": 10**6, "features": 10**6})
    for damaged in (b"", b"not a model", data[: len(data) // 2], flipped, oversize):
        with pytest.raises(InputError, match="damaged"):
            load(damaged)


@pytest.mark.parametrize(
    "name",
    [
        "arms/filled",
        "solver/reservoir/held",
        "solver/reservoir/members",
        "solver/reservoir/rows/columns",
    ],
)
def test_an_index_out_of_range_is_refused_before_a_kernel_sees_it(name):
    def shifted(member):
        buffer = io.BytesIO()
        np.save(buffer, np.load(io.BytesIO(member)) + 10**6)
        return buffer.getvalue()

    with pytest.raises(InputError, match="damaged"):
        load(rewritten(saved("flinucb-sa"), f"{name}.npy", shifted))


@pytest.mark.parametrize(
    "name", ["ledger/level", "pooled/level", "pooled/features/filled", "curves/knots"]
)
def test_autos_figures_out_of_range_are_refused(name):
    def shifted(member):
        buffer = io.BytesIO()
        np.save(buffer, np.load(io.BytesIO(member)) - 10**6)
        return buffer.getvalue()

    with pytest.raises(InputError, match="damaged"):
        load(rewritten(saved("auto"), f"{name}.npy", shifted))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("version-*.zip")), ids=lambda path: path.stem)
@pytest.mark.parametrize("name", SPECS)
def test_files_of_every_release_still_open(path, name):
    with zipfile.ZipFile(path) as archive:
        policy, expected = (
            load(archive.read(f"{name}.model")),
            json.loads(archive.read(f"{name}.json")),
        )
    scores = policy.decide(CONTEXT, expected["arms"], event=1).scores
    assert policy.lessons == 40
    # That `auto` misjudged its prior. `test_archive.py` checks that all it learned is kept.
    if (path.stem, name[:4]) != ("version-1", "auto"):
        assert scores == pytest.approx(expected["scores"], rel=1e-9)


@pytest.mark.parametrize("learner", LEARNERS)
def test_trained_files_still_open(learner):
    data, expected = trained_file(learner)
    assert load(data).to_bytes() == data
    scores = load(data).scores(expected["context"], expected["arms"])
    assert scores == pytest.approx(expected["scores"], rel=1e-9)


DAMAGE = {
    "shorter": lambda array: array[:-1],
    "narrower": lambda array: array[..., :-1],
    "far": lambda array: array + 10**6 if array.dtype.kind == "i" else array + 1e200,
    "negative": lambda array: array - 10**6 if array.dtype.kind == "i" else array * np.nan,
}


@pytest.mark.parametrize("damage", [*DAMAGE, "circular"])
def test_no_array_of_a_trained_file_can_lead_a_kernel_astray(damage):
    def changed(member):
        buffer = io.BytesIO()
        np.save(buffer, DAMAGE.get(damage, np.zeros_like)(np.load(io.BytesIO(member))))
        return buffer.getvalue()

    data = trained_file("boosted")[0]
    names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    names = [name for name in names if name.startswith(("forest", "terms", "arms/filled"))]
    names.remove("terms/products.npy")  # It is empty here.
    if damage == "circular":
        names = ["forest/lefts.npy", "forest/roots.npy"]
    if damage == "far":
        names.remove("terms/logistic.npy")  # Any number but 0 means the same.
    for name in names:
        with pytest.raises(InputError, match="damaged"):
            load(rewritten(data, name, changed))
