"""Files that a run will write, checked before the work rather than after it."""

import os
from collections.abc import Iterable
from pathlib import Path

from bandits.errors import InputError


def check_output(path: Path, option: str, logs: Iterable[Path]) -> None:
    if path.is_dir():
        raise InputError(f"{option}: {path} is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"{option}: there is no folder {path.parent}. Create it first.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{option}: cannot write to {path}. Choose another place.")
    if path.exists() and any(path.samefile(log) for log in logs):
        raise InputError(f"{option}: {path} is the log itself. Choose another name.")
