"""The console: from a log to a live policy in a browser. Its pages are rendered on the server."""

from fastapi import FastAPI

from armchair.console import (
    assets,
    controls,
    learned,
    logs,
    policies,
    replays,
    setup,
    sign_in,
    training,
)

__all__ = ["install"]


def install(api: FastAPI) -> None:
    api.state.explanations = learned.Explanations()
    for pages in (logs, setup, replays, policies, controls, learned, training, sign_in, assets):
        api.include_router(pages.router)
