"""The model file: an uncompressed zip of `policy.json` and one `.npy` file for each array.

Arrays are named by their fields' path in the model, so renaming a field changes the format.
"""

import dataclasses
import io
import json
import os
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bandits.engine.capacity import capacity_of
from bandits.errors import InputError
from bandits.key_index import Directory
from bandits.limits import Limits
from bandits.point import Point
from bandits.solvers.reservoir import Reservoir

if TYPE_CHECKING:
    from bandits.engine.compiled import CompiledPolicy

FORMAT, VERSION = "armchair-model", 1
_HEADER = "policy.json"
_WORKING_SPACE = ("work", "table")


def arrays_of(state: Any, path: str = "") -> dict[str, np.ndarray]:
    """The arrays that hold what a model has learned."""
    if isinstance(state, np.ndarray):
        return {path: state}
    return {
        name: array
        for field, part in _stored_parts(state).items()
        for name, array in arrays_of(part, f"{path}/{field}".lstrip("/")).items()
    }


def _stored_parts(state: Any) -> dict[str, Any]:
    if not isinstance(state, tuple) or isinstance(state, Point):
        return {}
    parts = state._asdict()  # type: ignore[attr-defined]
    return {field: part for field, part in parts.items() if field not in _WORKING_SPACE}


def dump(policy: "CompiledPolicy") -> bytes:
    model = policy._learner.model
    header = {
        "format": FORMAT,
        "version": VERSION,
        "settings": policy.settings.model_dump(),
        "seed": policy.seed,
        "limits": dataclasses.asdict(policy.limits),
        "lessons": policy.lessons,
        "choices": policy._choices,
        "warnings": policy._learner.warnings,
        "capacity": capacity_of(model),
        "simplified": getattr(model, "is_simplified", False),
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # ZipInfo's fixed date makes equal policies give equal files.
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
        for name, array in arrays_of(model).items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


def load(source: str | os.PathLike[str] | bytes, limits: Limits | None = None) -> "CompiledPolicy":
    """The policy in a model file, given as a path or as its bytes."""
    name = "The model file" if isinstance(source, bytes) else os.fspath(source)
    try:
        data = source if isinstance(source, bytes) else Path(source).read_bytes()
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror}.") from None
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
            f"{name} is damaged, or is not an Armchair model ({error}). "
            "Write it again with `armchair replay --save`."
        ) from None
    raise InputError(
        f"{name} has format version {header['version']}, which is newer than this Armchair's "
        f"({VERSION}). Upgrade Armchair."
    )


def _restore(
    header: dict[str, Any], archive: zipfile.ZipFile, size: int, limits: Limits | None
) -> "CompiledPolicy":
    from bandits.catalog import create
    from bandits.spec import validate

    limits = limits or Limits(**header["limits"])
    policy = create(validate(header["settings"]), header["seed"], limits)
    learner, capacity = policy._learner, header["capacity"]
    model = learner.model.simplified(capacity, 0) if header["simplified"] else learner.model
    if model.cost(capacity) > 4 * size or max(capacity.values()) > size:
        raise ValueError("it is too short for the sizes that it states")
    learner.model = _filled(model.resized(capacity), "", archive)
    learner.lessons, policy._choices = int(header["lessons"]), int(header["choices"])
    learner.warnings = {str(key): str(text) for key, text in header["warnings"].items()}
    if not 0 <= learner.lessons < 2**62:
        raise ValueError("its count of lessons is out of range")
    for axis, directory in learner.model.directories().items():
        directory.check(learner.lessons, constant=axis != "arms")
    return policy


def _filled(template: Any, path: str, archive: zipfile.ZipFile, any_length: bool = False) -> Any:
    """The template with the file's arrays. Kernels check no bounds, so all is checked here."""
    if isinstance(template, np.ndarray):
        with archive.open(f"{path}.npy") as member:
            array = np.lib.format.read_array(io.BytesIO(member.read()), allow_pickle=False)
        fits = array.ndim == template.ndim if any_length else array.shape == template.shape
        if array.dtype != template.dtype or not fits or not np.isfinite(array).all():
            raise ValueError(f"{path} does not fit its policy")
        return array.copy(order="C")
    any_length = any_length or isinstance(template, Reservoir)
    parts = {
        field: _filled(part, f"{path}/{field}".lstrip("/"), archive, any_length)
        for field, part in _stored_parts(template).items()
    }
    state = template._replace(**parts) if parts else template
    if hasattr(template, "check_against") and not any_length:
        state.check_against(template)
    return state.restored() if isinstance(state, Directory) else state
