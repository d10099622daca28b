"""Offline evaluation: how policies would have done on a click log, and how sure that is."""

from typing import TYPE_CHECKING

from bandits.lazy import lazy_exports

if TYPE_CHECKING:
    from replay.evaluator import evaluate
    from replay.logs.scanning import scan
    from replay.request import Request
    from replay.results.result import Result
    from replay.sweeps import sweep
    from replay.training.explaining import explain
    from replay.training.result import Training
    from replay.training.trainer import train

__all__ = ["Request", "Result", "Training", "evaluate", "explain", "scan", "sweep", "train"]

# Imported on first use, so that reading or simulating a log does not load the evaluator.
_HOMES = {
    "Request": "request",
    "Result": "results.result",
    "Training": "training.result",
    "evaluate": "evaluator",
    "explain": "training.explaining",
    "scan": "logs.scanning",
    "sweep": "sweeps",
    "train": "training.trainer",
}
__getattr__ = lazy_exports(__name__, _HOMES)
