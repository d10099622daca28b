import contextlib
import shutil

import pytest
from starlette.testclient import TestClient

from armchair.config import Config
from armchair.server.application import create_app
from tests.armchair.console.helpers import Visit
from tests.programs import required

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


# Playwright keeps an event loop running in this thread, which must not outlive the module.
@pytest.fixture(scope="module")
def browser():
    chromium = required(shutil.which("chromium"), "chromium")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """`visit(home)` opens a tab. The test fails if it logs an error, or asks for anything else."""
    with contextlib.ExitStack() as stack:
        visits = []

        def open_tab(home, **options):
            context = stack.enter_context(browser.new_context(base_url=home, **options))
            visits.append(Visit(context, home))
            return visits[-1]

        yield open_tab
    for each in visits:
        assert each.errors == []
        assert each.outside == []


@pytest.fixture
def console(tmp_path):
    """`console(**settings)` is a client of a service in this process, which runs no jobs."""
    with contextlib.ExitStack() as stack:

        def start(**settings):
            app = create_app(Config(state=tmp_path / "state", job_workers=0, **settings))
            return stack.enter_context(TestClient(app, headers={"Accept": "text/html"}))

        yield start
