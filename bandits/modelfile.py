"""Opening a model file. `bandits.engine.archive` has its format."""

import os
from pathlib import Path

from bandits.engine.compiled import CompiledPolicy
from bandits.errors import InputError
from bandits.limits import Limits


def load(source: str | os.PathLike[str] | bytes, limits: Limits | None = None) -> CompiledPolicy:
    """The policy in a model file, given as a path or as its bytes."""
    if isinstance(source, bytes):  # Stored pickles call this too, so it must keep its path.
        return CompiledPolicy.from_bytes(source, limits)
    try:
        data = Path(source).read_bytes()
    except OSError as error:
        raise InputError(f"{os.fspath(source)}: cannot read it: {error.strerror}.") from None
    return CompiledPolicy.from_bytes(data, limits, os.fspath(source))
