"""The source that a module's kernels can depend on: its own, and all of ours that it imports."""

import functools
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Iterator

_PACKAGES = {"armchair", "bandits", "batchrl", "replay"}
# Parsing the files would take twenty times as long. A match in a string only adds a dependency.
_IMPORT = re.compile(r"\n *(?:from +([\w.]+) +)?import +(\([^)]*|.*)")


@functools.cache
def fingerprint(module: str) -> str:
    """A digest of that source. A file is read once, so ask while it still is what was imported."""
    found, waiting = {module}, [module]
    while waiting:
        for name in _read(waiting.pop())[1] - found:
            if _file_of(name):
                found.add(name)
                waiting.append(name)
    return digest([(name, _read(name)[0]) for name in sorted(found)])


def digest(value: object) -> str:
    return hashlib.blake2b(repr(value).encode(), digest_size=10).hexdigest()


@functools.cache
def _read(module: str) -> tuple[bytes, set[str]]:
    """A digest of the module's file, and those of our modules that it imports."""
    path = _file_of(module) or str(sys.modules[module].__file__)
    with open(path, "rb") as file:
        source = file.read()
    package = module if path.endswith("__init__.py") else module.rpartition(".")[0]
    return hashlib.sha256(source).digest(), set(_imports(source.decode(), package))


def _imports(source: str, package: str) -> Iterator[str]:
    for origin, listed in _IMPORT.findall(re.sub("#.*", "", f"\n{source}")):
        names = [part.split()[0] for part in listed.lstrip("(").split(",") if part.strip()]
        origin = importlib.util.resolve_name(origin, package)
        for name in names:
            top = (origin or name).partition(".")[0]
            if top not in _PACKAGES and top != package.partition(".")[0]:
                continue
            if not origin:
                yield from (name, top)  # `import a.b` gives the use of `a` too.
            elif _file_of(f"{origin}.{name}"):
                yield f"{origin}.{name}"
            else:
                yield origin


@functools.cache
def _file_of(module: str) -> str:
    """The path of a module in a package, or nothing. It imports nothing."""
    top, *inner = module.split(".")
    for folder in _folders_of(top):
        stem = os.path.join(folder, *inner)
        for path in (os.path.join(stem, "__init__.py"), f"{stem}.py"):
            if os.path.isfile(path):
                return path
    return ""


def _folders_of(package: str) -> Iterable[str]:
    if package in sys.modules:
        return getattr(sys.modules[package], "__path__", ())
    spec = importlib.util.find_spec(package)
    return (spec and spec.submodule_search_locations) or ()
