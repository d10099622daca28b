"""Offline evaluation: how policies would have done on a click log, and how sure that is."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from replay.answer.result import Result
    from replay.evaluator import evaluate
    from replay.request import Request
    from replay.sweeps import sweep

__all__ = ["Request", "Result", "evaluate", "sweep"]

# Imported on first use, so that reading or simulating a log does not load the evaluator.
_HOMES = {
    "Request": "replay.request",
    "Result": "replay.answer.result",
    "evaluate": "replay.evaluator",
    "sweep": "replay.sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
