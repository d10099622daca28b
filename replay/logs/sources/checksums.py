"""The checksum by which a report names its log."""

import functools
import hashlib
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_hashing = threading.Lock()


def checksum(paths: Sequence[Path]) -> str | None:
    """The SHA-256 of the files as stored, one after another: `cat FILES | sha256sum`."""
    versions = tuple((path, path.stat().st_size, path.stat().st_mtime_ns) for path in paths)
    with _hashing:
        return _digest(versions) if paths else None


def checksum_ahead(paths: Sequence[Path]) -> None:
    """Start on it now, on a spare core, so that `checksum` need not read gigabytes afterwards."""

    def work() -> None:
        with suppress(OSError):  # The reader will say what is wrong with the file.
            checksum(paths)

    threading.Thread(target=work, daemon=True).start()


@functools.lru_cache(maxsize=1)
def _digest(versions: tuple[tuple[Path, int, int], ...]) -> str:
    digest = hashlib.sha256()
    for path, _, _ in versions:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()
