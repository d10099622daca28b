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
from functools import cached_property
from pathlib import Path
from typing import Any

import numba

from bandits.jit.sources import digest, fingerprint
from bandits.jit.targets import fitting

listeners: list[Callable[[], None]] = []
"""Each is called before any kernel is compiled."""


def cached(compiled: Any) -> Any:
    """The Numba dispatcher, with its results kept on disk if any folder is writable."""
    with suppress(Exception):
        disk, cache = _Disk(compiled), copy.copy(compiled._cache)  # a null cache so far
        cache.load_overload, cache.save_overload = _optional(disk.load), _optional(disk.save)
        compiled._cache, load_or_compile = cache, compiled.compile

        def compile(signature: Any) -> Any:
            if signature not in compiled.overloads:
                _optional(disk.fill)(signature)  # now, before Numba takes its global lock
            return load_or_compile(signature)

        compiled.compile = compile
    return compiled


def note_source(function: Callable[..., Any]) -> None:
    """Read a function's source as it is imported, so that a later edit is not taken for it."""
    with suppress(Exception):
        fingerprint(function.__module__)


class _Disk:
    """A file for each variant of a kernel, named by its source and that of its arguments' types.

    The name ends with the CPU, but for the files that came with the wheel.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled, function = compiled, compiled.py_func
        module, name = function.__module__, function.__qualname__
        self._kernel = f"{module}.{name}.{sys.implementation.cache_tag}"
        self._current = f"{self._kernel}.{digest((numba.__version__, fingerprint(module)))}"
        self._captured = [cell.cell_contents for cell in function.__closure__ or ()]

    def fill(self, signature: Any) -> None:
        if not any(path.exists() for path in self._places(signature)):
            from bandits.jit.workers import compile_apart

            for notify in listeners:
                notify()
            compile_apart(self._compiled.py_func, signature)

    def load(self, signature: Any, context: Any) -> Any:
        stored = next(path for path in self._places(signature) if path.exists()).read_bytes()
        # Loading needs only the runtime. Numba would import its compiler, and SciPy with it.
        importlib.import_module("numba.core.runtime").rtsys.initialize(context)
        return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(stored))

    def save(self, signature: Any, result: Any) -> None:
        if not self._numba.check_cachable(result):
            return
        *_, path = self._places(signature)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            partial.write_bytes(numba.core.serialize.dumps(self._numba.reduce(result)))
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        for other in path.parent.glob(f"{self._kernel}.*.nbc"):
            if not other.name.startswith(self._current):
                other.unlink()

    @cached_property
    def _numba(self) -> Any:
        """Numba's own cache, which finds a folder that is writable, or raises."""
        caching = importlib.import_module("numba.core.caching")
        return caching.CompileResultCacheImpl(self._compiled.py_func)

    def _places(self, signature: Any) -> Iterator[Path]:
        """Where the variant may be. The last is where it is saved."""
        sources = [fingerprint(module) for module in _modules_of(signature)]
        captured = numba.core.serialize.dumps(self._captured) if self._captured else None
        stem = f"{self._current}.{digest((signature, sources, captured))}"
        cpu = *_, features = self._compiled.targetctx.codegen().magic_tuple()
        if shipped := fitting(features):
            yield shipped / f"{stem}.nbc"
        yield Path(self._numba.locator.get_cache_path(), f"{stem}.{digest(cpu)}.nbc")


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
