"""Writing a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bandits.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` if the block ends without an error."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target}: cannot write it: it is a folder. Name a file.")
    if target.exists() and not target.is_file():  # A device or a pipe must not be replaced.
        yield target
        return
    final = target.resolve()
    partial = final.with_name(f".{final.name}.{os.getpid()}.partial")
    try:
        partial.touch()
    except OSError as error:
        raise InputError(f"{target}: cannot write it: {error.strerror}.") from None
    try:
        yield partial
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)
