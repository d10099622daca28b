"""The model file: an uncompressed zip of `policy.json` and one `.npy` file for each array.

Version 2 added the kind "trained" and changed the arrays of `Adaptive` and of the shared model
under SGD. Other models are still written as version 1, so that earlier releases open them. In
either, `names.json` holds a `Vocabulary`, and `attention/` what rankings have taught. Both may be
missing.
"""

import dataclasses
import io
import json
import zipfile
from typing import Any

import numpy as np

from bandits.engine.capacity import capacity_of
from bandits.engine.learner import FORGOT, Learner
from bandits.engine.vocabulary import Vocabulary
from bandits.errors import InputError
from bandits.key_index import KeyIndex
from bandits.limits import Limits
from bandits.models.adaptive import Adaptive
from bandits.models.attention import Attention
from bandits.models.curves import Curves
from bandits.models.disjoint import Disjoint
from bandits.models.forest import Forest
from bandits.models.frozen import Frozen, Terms
from bandits.models.hybrid import Hybrid
from bandits.models.ledger import Ledger
from bandits.models.pooled import Pooled
from bandits.models.scaler import Scaler
from bandits.models.shared import Shared
from bandits.models.tally import Tally
from bandits.solvers.condensed import Condensed
from bandits.solvers.reservoir import Reservoir
from bandits.solvers.ridge import Ridge
from bandits.solvers.rows import Rows
from bandits.solvers.sampled import Sampled
from bandits.spec import validate

FORMAT, VERSION = "armchair-model", 2
_HEADER, _VOCABULARY = "policy.json", "names.json"

# The format's own names, in the file's order. An array's path joins them, as in "solver/thetas".
# They never change: a field that is renamed gets an entry in `_FIELDS` instead.
_NAMES: dict[type, str] = {
    Adaptive: "linear inherited curves pooled scaler ledger",
    Attention: "counts sums shares figures",
    Condensed: "sampled gone residuals anchor",
    Curves: "knots records",
    Disjoint: "arms features solver",
    Forest: "starts roots columns values lefts",
    Frozen: "arms features arm_features terms forest",
    Hybrid: "own shared links",
    KeyIndex: "keys used filled",
    Ledger: "centres counts rewards errors misses level",
    Pooled: "features scaler weights errors level lessons",
    Reservoir: "depth ends counts held firsts rooms members rows rewards",
    Ridge: "ridges constant_ridges triangles rooted thetas",
    Rows: "starts sizes column_starts columns values",
    Sampled: "ridges reservoir lessons largest diagonals iterates thetas",
    Scaler: "counts means squares firsts centres factors centred",
    Shared: "products solver",
    Tally: "arms counts sums",
    Terms: "lows highs arm_parts own products logistic",
}
_FIELDS: dict[tuple[type, str], str] = {(KeyIndex, "used"): "last_used"}


def stored_fields(kind: type) -> dict[str, str]:
    """The fields of a part of a model that a file holds, by their name there."""
    return {name: _FIELDS.get((kind, name), name) for name in _NAMES[kind].split()}


def arrays_of(state: Any, path: str = "") -> dict[str, np.ndarray]:
    """The arrays that hold what a model has learned."""
    if isinstance(state, np.ndarray):
        return {path: state}
    arrays = {}
    for name, field in stored_fields(type(state)).items():
        arrays.update(arrays_of(getattr(state, field), f"{path}/{name}".lstrip("/")))
    return arrays


def write(learner: Learner) -> bytes:
    header = {
        "format": FORMAT,
        "version": VERSION if _is_past_version_1(learner.model) else 1,
        "settings": learner.settings.model_dump(),
        "seed": learner.seed,
        "limits": dataclasses.asdict(learner.limits),
        "lessons": learner.lessons,
        "choices": learner.choices,
        "warnings": learner.warnings,
        "capacity": capacity_of(learner.model),
        "simplified": learner.is_simplified,
    }
    if isinstance(learner.model, Adaptive):
        header["layout"] = learner.model.layout
    arrays = arrays_of(learner.model)
    if places := len(learner.attention.shares):
        header["places"] = places
        arrays |= arrays_of(learner.attention, "attention")
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # ZipInfo's fixed date makes equal policies give equal files.
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
        if learner.vocabulary.arms or learner.vocabulary.explanation:
            names = json.dumps(learner.vocabulary.model_dump())
            archive.writestr(zipfile.ZipInfo(_VOCABULARY), names)
    return buffer.getvalue()


def read(data: bytes, limits: Limits | None, name: str) -> Learner:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if any(member.compress_type for member in archive.infolist()):
                raise ValueError("it was zipped again")
            header = json.loads(archive.read(_HEADER))
            if header["format"] != FORMAT:
                raise ValueError("it is of another format")
            if header["version"] <= VERSION:
                return _restore(header, archive, len(data), limits)
    except Exception as error:  # Whatever fails while reading, the file is at fault.
        raise InputError(
            f"{name} is damaged, or is not an Armchair model ({error!s:.200}). "
            "Write it again with `armchair train` or `armchair replay --save`."
        ) from None
    raise InputError(
        f"{name} has format version {header['version']}, which is newer than this Armchair's "
        f"({VERSION}). Upgrade Armchair."
    )


def _restore(
    header: dict[str, Any], archive: zipfile.ZipFile, size: int, limits: Limits | None
) -> Learner:
    limits = limits or Limits(**header["limits"])
    learner = Learner(validate(header["settings"]), int(header["seed"]), limits)
    model, capacity = learner.model, header["capacity"]
    is_outdated = header["version"] == 1 and (isinstance(model, Adaptive) or _condenses(model))
    if isinstance(model, Adaptive):
        model = model.simplified(capacity, 0) if header["simplified"] else model
        if not is_outdated:
            model = model.laid_out(header["layout"], capacity)
    if model.cost(capacity) > 4 * size or max(capacity.values()) > size:
        raise ValueError("it is too short for the sizes that it states")
    template: Any = model.resized(capacity)
    learner.model = _migrated(template, archive) if is_outdated else _filled(template, "", archive)
    learner.lessons, learner.choices = int(header["lessons"]), int(header["choices"])
    learner.warnings = {str(key): str(text) for key, text in header["warnings"].items()}
    if dataclasses.asdict(limits) != header["limits"]:
        learner.warnings = {k: v for k, v in learner.warnings.items() if not k.startswith(FORGOT)}
    if not 0 <= learner.lessons < 2**62:
        raise ValueError("its count of lessons is out of range")
    for axis, index in learner.model.indexes().items():
        index.check(learner.lessons, constant=axis != "arms")
    if "places" in header:
        attention = learner.attention.widened(int(header["places"]))
        learner.attention = _filled(attention, "attention", archive)
    if _VOCABULARY in archive.namelist():
        learner.vocabulary = Vocabulary(**json.loads(archive.read(_VOCABULARY)))
    return learner


def _condenses(model: Any) -> bool:
    return isinstance(model, Shared) and isinstance(model.solver, Condensed)


def _is_past_version_1(model: Any) -> bool:
    return isinstance(model, (Adaptive, Frozen)) or _condenses(model)


def _migrated(template: Any, archive: zipfile.ZipFile) -> Any:
    """From version 1, less `auto`'s "standby" lessons. New parts start with nothing learned."""
    if _condenses(template):
        old = _filled(template._replace(solver=template.solver.sampled), "", archive)
        return old._replace(solver=template.solver._replace(sampled=old.solver))
    figures = {
        name: _filled(getattr(template.ledger, name), name, archive)
        for name in ("centres", "counts", "rewards", "errors", "level")
    }
    ledger = Ledger(**figures, misses=figures["errors"].min(keepdims=True))
    ledger.check_against(template.ledger)
    linear = _filled(template.linear, "linear", archive)
    scaler = _filled(template.scaler, "scaler", archive)
    return template._replace(linear=linear, scaler=scaler, ledger=ledger)


def _filled(template: Any, path: str, archive: zipfile.ZipFile, any_length: bool = False) -> Any:
    """The template with the file's arrays. Kernels check no bounds, so all is checked here."""
    if isinstance(template, np.ndarray):
        with archive.open(f"{path}.npy") as member:
            array = np.lib.format.read_array(io.BytesIO(member.read()), allow_pickle=False)
        fits = array.ndim == template.ndim if any_length else array.shape == template.shape
        if array.dtype != template.dtype or not fits or not np.isfinite(array).all():
            raise ValueError(f"{path} does not fit its policy")
        return array.copy(order="C")
    any_length = any_length or isinstance(template, (Reservoir, Terms, Forest))
    parts = {
        field: _filled(getattr(template, field), f"{path}/{name}".lstrip("/"), archive, any_length)
        for name, field in stored_fields(type(template)).items()
    }
    state = template._replace(**parts)
    if hasattr(template, "check_against") and not any_length:
        state.check_against(template)
    return state.restored() if isinstance(state, KeyIndex) else state
