"""Steps written to a temporary file, so that a log is parsed once however often it is replayed.

Each step is a JSON header and its raw arrays. The file never outlives the run that wrote it.
"""

import json
import struct
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bandits.batch import Sparse
from replay.diagnostics.profile import Extent
from replay.engine.steps import Step
from replay.events import Events, Places, ones

_LENGTH = struct.Struct("<Q")
_TUPLES: dict[str, Any] = {"Sparse": Sparse, "Extent": Extent}
_RECORDS: dict[str, Any] = {"Step": Step, "Events": Events, "Places": Places}


def record(steps: Iterator[Step], path: Path) -> Iterator[Step]:
    """Pass the steps on, and write each as it goes by."""
    with path.open("wb") as file:
        for step in steps:
            arrays: list[np.ndarray] = []
            header = json.dumps(_describe(step, arrays)).encode()
            file.writelines([_LENGTH.pack(len(header)), header, *(each.data for each in arrays)])
            yield step


def play_back(path: Path) -> Iterator[Step]:
    with path.open("rb") as file:
        reader = _Reader(file)
        while length := file.read(_LENGTH.size):
            yield reader.rebuild(json.loads(file.read(*_LENGTH.unpack(length))))


def _describe(value: Any, arrays: list[np.ndarray]) -> Any:
    kind = type(value).__name__
    if isinstance(value, np.ndarray):
        stored = _narrowed(value)
        arrays.append(stored)
        return ["array", [value.dtype.str, len(value), stored.dtype.str, len(stored)]]
    if kind in _TUPLES:
        return [kind, [_describe(each, arrays) for each in value]]
    if kind in _RECORDS:
        return [kind, [_describe(getattr(value, each.name), arrays) for each in fields(value)]]
    if isinstance(value, dict):
        return ["dict", {key: _describe(each, arrays) for key, each in value.items()}]
    return ["plain", value if value is None or isinstance(value, (int, float)) else list(value)]


def _narrowed(array: np.ndarray) -> np.ndarray:
    """The same values in less room: one number if all are equal, or a smaller integer type."""
    if len(array):
        low, high = array.min(), array.max()
        if low == high:
            return array[:1].copy()
        if array.dtype.kind == "i" and low >= 0:
            return array.astype(np.min_scalar_type(high))
    return np.ascontiguousarray(array)


class _Reader:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def rebuild(self, described: Any) -> Any:
        kind, parts = described
        if kind == "array":
            return self._array(*parts)
        if kind == "dict":
            return {key: self.rebuild(each) for key, each in parts.items()}
        if kind == "plain":
            return parts
        return (_TUPLES | _RECORDS)[kind](*map(self.rebuild, parts))

    def _array(self, dtype: str, length: int, stored_dtype: str, stored_length: int) -> np.ndarray:
        stored = np.empty(stored_length, stored_dtype)
        if self._file.readinto(stored.data) != stored.nbytes:  # type: ignore[attr-defined]
            raise OSError(f"{self._file.name}: the temporary copy of the log is cut off")
        if stored_length == length:
            return stored.astype(dtype, copy=False)
        is_ones = stored[0] == 1 and np.dtype(dtype) == np.float64
        return ones(length) if is_ones else np.full(length, stored[0], dtype)
