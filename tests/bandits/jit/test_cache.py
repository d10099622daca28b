"""A kernel is compiled again after an edit to anything that it depends on, and only then."""

import importlib
import shutil
import sys

import pytest

from bandits.jit import cache, sources, targets, workers

compiling = []

FILES = {
    "__init__": "",
    "constants": "FACTOR = 2",
    "middle": "from .constants import (\n    FACTOR,  # a (plain) number\n)",
    "kernels": """
from bandits.jit import bare_kernel
from toy import middle

@bare_kernel
def scaled(pair):
    return middle.FACTOR * pair[0].first
""",
    "pairs": """
from typing import NamedTuple

class Pair(NamedTuple):
    first: int
    second: int
""",
    "unrelated": "OTHER = 1",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    yield tmp_path / "toy"
    forget()


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """A worker would take a second to start."""
    monkeypatch.setattr(cache, "listeners", [lambda: compiling.append(True)])
    monkeypatch.setattr(workers._pool, "is_worker", True)


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    for remembered in (sources.fingerprint, sources._read, sources._file_of):
        remembered.cache_clear()
    importlib.invalidate_caches()


def run(after_import=lambda: None):
    """As a new process would: the kernel's result, and whether it was compiled."""
    forget()
    kernel = importlib.import_module("toy.kernels").scaled
    after_import()
    compiling.clear()
    result = kernel((importlib.import_module("toy.pairs").Pair(5, 7),))
    return result, bool(compiling) or not kernel.stats.cache_hits


def test_an_edit_to_a_constant_two_imports_away_changes_the_result(toy):
    assert [run(), run()] == [(10, True), (10, False)]
    (toy / "constants.py").write_text("FACTOR = 3")
    assert [run(), run()] == [(15, True), (15, False)]
    assert len(list(toy.rglob("*.nbc"))) == 1


def test_an_edit_to_the_type_of_an_argument_changes_the_result(toy):
    run()
    swapped = FILES["pairs"].replace("first: int\n    second", "second: int\n    first")
    (toy / "pairs.py").write_text(swapped)
    assert run() == (14, True)


def test_an_edit_while_a_process_runs_is_not_taken_for_what_it_compiles(toy):
    assert run(lambda: (toy / "constants.py").write_text("FACTOR = 3")) == (10, True)
    assert run() == (15, True)


def test_an_unrelated_edit_and_a_move_compile_nothing(toy, monkeypatch):
    run()
    (toy / "unrelated.py").write_text("OTHER = 2")
    shutil.copytree(toy, toy.parent / "moved" / "toy", copy_function=shutil.copy)
    monkeypatch.syspath_prepend(toy.parent / "moved")
    assert run() == (10, False)


def test_a_damaged_file_is_compiled_again(toy):
    run()
    next(toy.rglob("*.nbc")).write_bytes(b"damaged")
    assert [run(), run()] == [(10, True), (10, False)]


@pytest.mark.parametrize("part", ["", ".check_cachable", ".reduce"])
def test_kernels_run_uncached_if_numba_changes(toy, monkeypatch, part):
    monkeypatch.setattr(f"numba.core.caching.CompileResultCacheImpl{part}", None)
    assert [run(), run()] == [(10, True), (10, True)]


@pytest.mark.slow
def test_another_process_compiles_unless_its_source_is_newer(toy, monkeypatch):
    monkeypatch.setattr(workers, "_pool", workers._Pool())
    # Python would take an edit within the same second for the source of the worker's bytecode.
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    assert run() == (10, True)
    assert not sys.modules["toy.kernels"].scaled.stats.cache_misses
    # The worker still has the old constant.
    (toy / "constants.py").write_text("FACTOR = 3")
    assert run() == (15, True)
    workers._pool.end_idle()


def test_a_wheels_kernel_is_used_only_on_a_cpu_that_it_fits(toy, monkeypatch, tmp_path):
    run()
    compiled = next(toy.rglob("*.nbc"))
    compiled.rename(tmp_path / f"{compiled.name.rsplit('.', 2)[0]}.nbc")
    monkeypatch.setattr(cache, "fitting", lambda features: tmp_path)
    assert run() == (10, False)
    monkeypatch.setattr(cache, "fitting", targets.fitting)
    assert run() == (10, True)
    monkeypatch.setattr("llvmlite.binding.get_process_triple", lambda: "x86_64-unknown-linux-gnu")
    assert targets.target_for("+sse4.2,+avx,-avx2") is None
