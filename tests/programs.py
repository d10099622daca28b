"""Programs that some tests need, and that pip does not install."""

import os

import pytest


def required(found, package):
    """What was `found`. If nothing was, the test skips; under `.ci/run`, it fails."""
    if not found:
        give_up = pytest.fail if os.environ.get("REQUIRE_PROGRAMS") else pytest.skip
        give_up(f"{package} is not installed; on Debian, run: apt-get install {package}")
    return found
