"""The options of a replay or a sweep: those that shape the answer, and those of the machine."""

import contextlib
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

from bandits.errors import InputError
from replay.diagnostics.assumptions import NAMES
from replay.estimators import ESTIMATORS
from replay.faults import checked
from replay.logs.options import Metavar, Name, ReadOptions

Count = Annotated[int, Metavar("N")]
_QUOTA = Path("/sys/fs/cgroup/cpu.max")  # "QUOTA PERIOD" or "max PERIOD"; set by `docker --cpus`


class Options(ReadOptions):
    """What anyone may ask for, over HTTP too."""

    seed: Count = Field(0, ge=0, le=2**62, description="Keys every random draw.")
    seeds: Count = Field(
        1,
        ge=1,
        le=100,
        title="Number of seeds",
        description="Run each policy with this many seeds.",
    )
    estimator: Name = Field(
        None,
        description=f"One of {', '.join(ESTIMATORS)}. "
        "Default: replay where it is valid, dr with --fit-propensity, else snips; on rankings, "
        "the first of iips, rips and pi that the log supports.",
    )
    bootstrap: Count = Field(
        0,
        ge=0,
        le=1000,
        title="Bootstrap replicates",
        description="Also run this many replicates of bootstrapped replay.",
    )
    segments: bool = Field(False, description="Also give results by segment of the context.")
    fit_propensity: bool = Field(
        False,
        title="Fit the propensities",
        description="Estimate the propensities from the context and the time.",
    )
    assume: Annotated[tuple[str, ...], Metavar("NAME")] = Field(
        (), title="Overrule checks", description="Overrule a failed check of this name."
    )

    @field_validator("assume", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else () if value is None else value

    @field_validator("assume")
    @classmethod
    def _known_checks(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in NAMES:
                raise ValueError(f'there is no check "{name:.60}"; choose from {", ".join(NAMES)}')
        return names

    @field_validator("estimator")
    @classmethod
    def _known_estimator(cls, name: str | None) -> str | None:
        if name is not None and name.lower() not in ESTIMATORS:
            raise ValueError(f'unknown estimator "{name}"; choose from {", ".join(ESTIMATORS)}')
        return name and name.lower()


class Resources(BaseModel):
    """What the work may use. Only whoever runs the process sets these, never a request."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    memory_mb: Annotated[int, Metavar("MB")] = Field(
        1024, ge=1, description="The most that one policy may hold."
    )
    threads: Annotated[int | None, Metavar("N")] = Field(
        None, ge=1, le=1024, description="Default: one for each core."
    )
    cluster: Annotated[str | None, Metavar("ADDRESS")] = Field(
        None, description="Run grid points, seeds and bootstraps on a Dask cluster."
    )
    shared_dir: Annotated[Path | None, Metavar("DIR")] = Field(
        None, description="A folder that the workers see: the log is not sent to them."
    )

    @property
    def cores(self) -> int:
        return self.threads or usable_cores()


def checked_options(given: dict[str, Any]) -> tuple[Options, Resources]:
    """Share out keyword arguments between the two models."""
    resources = {key: value for key, value in given.items() if key in Resources.model_fields}
    options = {key: value for key, value in given.items() if key not in resources}
    return checked(Options, options, Resources), checked(Resources, resources)


def check_output(path: Path, option: str, logs: Iterable[Path]) -> None:
    if path.is_dir():
        raise InputError(f"{option}: {path} is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"{option}: there is no folder {path.parent}. Create it first.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{option}: cannot write to {path}. Choose another place.")
    if path.exists() and any(path.samefile(log) for log in logs):
        raise InputError(f"{option}: {path} is the log itself. Choose another name.")


def usable_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    cores = allowed or os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA.read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores
