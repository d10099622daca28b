"""Where compiled kernels are kept between runs: Numba's cache, with two gaps closed.

Numba checks only a kernel's own file, and would keep code inlined from another that changed. And
it numbers a kernel's variants in an index that two processes can write at once, after which one
variant's name leads to another's code. Here a file's name says what is in it, so there is no index.
"""

import functools
import hashlib
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys


def cached(compiled: Any) -> Any:
    """The Numba dispatcher, with its results kept on disk if any folder is writable."""
    with suppress(RuntimeError):
        compiled._cache = _Cache(compiled.py_func)
    return compiled


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        own, package = self._impl.locator.get_source_stamp(), function.__module__.partition(".")[0]
        stamp = _digest((numba.__version__, own, _checksum("bandits"), _checksum(package)))
        self._cache_file = _NamedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Loading needs only the runtime. Numba would import its compiler, and SciPy with it."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class _NamedFiles(IndexDataCacheFile):  # type: ignore[misc]
    def __init__(self, folder: str, kernel: str, stamp: str) -> None:
        super().__init__(folder, kernel, stamp)
        self._folder, self._kernel, self._current = Path(folder), kernel, f"{kernel}.{stamp}"

    def load(self, key: Any) -> Any:
        try:
            return self._load_data(f"{self._current}.{_digest(key)}.nbc")
        except Exception:  # Absent or damaged: either way, compile it.
            return None

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk only means compiling again next time.
            self._save_data(f"{self._current}.{_digest(key)}.nbc", data)
            for path in self._folder.glob(f"{self._kernel}.*.nb?"):
                if not path.name.startswith(self._current):
                    path.unlink()


def _digest(value: Any) -> str:
    return hashlib.blake2b(repr(value).encode(), digest_size=10).hexdigest()


@functools.cache
def _checksum(package: str) -> int:
    """A checksum of the package's files that hold code for other kernels to inline."""
    checksum = 0
    for path in sorted((Path(__file__).parents[2] / package).rglob("*.py")):
        source = path.read_bytes()
        if any(mark in source for mark in (b"@inline", b"@method", b"@view", b"@intrinsic")):
            checksum = zlib.crc32(source, checksum)
    return checksum
