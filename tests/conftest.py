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
