import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Subprocesses run this checkout, whatever folder they start in.
os.environ["PYTHONPATH"] = os.pathsep.join([str(ROOT), str(ROOT / "app")])


# Each starts a process, or reads a large file.
SLOW_FIXTURES = {"armchair", "browser", "cluster", "postgres", "real_logs", "server"}
# Long simulations, sweeps over every policy, and tests that need SUMO, Dask or a compiler.
SLOW_FILES = {
    "test_auto.py",
    "test_bounds.py",
    "test_cache.py",
    "test_closed_loop.py",
    "test_cluster.py",
    "test_coverage.py",
    "test_exact.py",
    "test_flinucb_sa.py",
    "test_invariants.py",
    "test_manual.py",
    "test_report.py",
    "test_screen.py",
    "test_sgd.py",
    "test_traffic.py",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`make quick` leaves out what is marked slow, here or by hand."""
    for item in items:
        fixtures = getattr(item, "fixturenames", ())
        if item.path.name in SLOW_FILES or SLOW_FIXTURES.intersection(fixtures):
            item.add_marker("slow")


def pytest_collection_finish():
    """Each full collection would else walk every module that the tests have imported."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def armchair():
    """Run the command in a process of its own."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "armchair", *map(str, arguments)]
        return subprocess.run(command, **{"capture_output": True, "text": True, **options})

    return run


@pytest.fixture(scope="session")
def real_logs():
    """The folder of public logs, which the project does not hold."""
    folder = ROOT.parent / "shared" / "logs"
    if not folder.is_dir():
        pytest.skip("the public logs are not beside the checkout")
    return folder
