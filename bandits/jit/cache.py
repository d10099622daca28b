"""Where compiled kernels are kept between runs, in place of Numba's cache, which has two gaps.

Numba checks only a kernel's own file, and would keep code inlined from another that changed. And
it numbers a kernel's variants in an index that two processes can write at once, after which one
variant's name leads to another's code. Here a file's name says what is in it, so there is no index.

This rests on private parts of Numba. Whatever fails here, be it those, a damaged file or a full
disk, only means that the kernel is compiled again.
"""

import copy
import importlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from bandits.jit.sources import digest, fingerprint


def cached(compiled: Any) -> Any:
    """The Numba dispatcher, with its results kept on disk if any folder is writable."""
    with suppress(Exception):
        disk, cache = _Disk(compiled.py_func), copy.copy(compiled._cache)  # a null cache so far
        cache.load_overload, cache.save_overload = _optional(disk.load), _optional(disk.save)
        compiled._cache = cache
    return compiled


def note_source(function: Callable[..., Any]) -> None:
    """Read a function's source as it is imported, so that a later edit is not taken for it."""
    with suppress(Exception):
        fingerprint(function.__module__)


class _Disk:
    """A file for each variant of a kernel, named by its source and that of its arguments' types."""

    def __init__(self, function: Any) -> None:
        self._numba = importlib.import_module("numba.core.caching").CompileResultCacheImpl(function)
        self._folder = Path(self._numba.locator.get_cache_path())
        module, name = function.__module__, function.__qualname__
        self._kernel = f"{module}.{name}.{sys.implementation.cache_tag}"
        self._current = f"{self._kernel}.{digest((numba.__version__, fingerprint(module)))}"
        self._captured = [cell.cell_contents for cell in function.__closure__ or ()]

    def load(self, signature: Any, context: Any) -> Any:
        stored = self._path(signature, context.codegen()).read_bytes()
        # Loading needs only the runtime. Numba would import its compiler, and SciPy with it.
        importlib.import_module("numba.core.runtime").rtsys.initialize(context)
        return self._numba.rebuild(context, pickle.loads(stored))

    def save(self, signature: Any, result: Any) -> None:
        if not self._numba.check_cachable(result):
            return
        path = self._path(signature, result.codegen)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            partial.write_bytes(numba.core.serialize.dumps(self._numba.reduce(result)))
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        for other in self._folder.glob(f"{self._kernel}.*.nbc"):
            if not other.name.startswith(self._current):
                other.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        sources = [fingerprint(module) for module in _modules_of(signature)]
        captured = numba.core.serialize.dumps(self._captured) if self._captured else None
        variant = digest((signature, sources, captured, codegen.magic_tuple()))
        return self._folder / f"{self._current}.{variant}.nbc"


def _modules_of(kinds: Iterable[Any]) -> Iterator[str]:
    """Those that define the NamedTuples among these types, at any depth."""
    for kind in kinds:
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.instance_class.__module__
        if isinstance(kind, numba.types.BaseTuple):
            yield from _modules_of(kind.types)


def _optional(step: Callable[..., Any]) -> Callable[..., Any]:
    def attempt(*arguments: Any, **options: Any) -> Any:
        with suppress(Exception):
            return step(*arguments, **options)

    return attempt
