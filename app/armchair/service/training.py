"""A job that trains a model, in place of a replay."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bandits.errors import InputError
from replay.faults import checked
from replay.logs.keywords import Sources
from replay.training.options import TrainOptions

MODEL = "trained"  # what the job's one model is called
_NOT_OPTIONS = ("train", "sweep", "policies", "segments")


def checked_for_training(options: dict[str, Any]) -> None:
    """Raise InputError unless a job's keys suit training."""
    if options.get("sweep") or options.get("policies"):
        raise InputError("train: it tries its own learners, so leave out policies and sweep.")
    checked(TrainOptions, _own(options))


def run(
    sources: Sources,
    options: dict[str, Any],
    progress: Callable[[float], None],
    memory_mb: int,
    warnings: list[str],
    command: str,
    outputs: tuple[Path, Path, Path],
) -> list[str]:
    """Write the result, the report and the model."""
    from replay.report.training import render  # The server imports this module, and trains nothing.
    from replay.training.trainer import train

    result = train(sources, progress=progress, memory_mb=memory_mb, **_own(options))
    result.warnings[:0] = warnings
    summary, report, model = outputs
    summary.write_text(json.dumps(result.to_dict(), allow_nan=False))
    report.write_text(render(result.to_dict(), command, result.files), encoding="utf-8")
    result.save(model)
    return [MODEL]


def _own(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key not in _NOT_OPTIONS}
