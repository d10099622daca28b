"""Least squares by SGD on uniformly drawn samples (fLS-SA), with its step sizes and bounds."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bandits.solvers.bounds import error_bound, steps_needed
    from bandits.solvers.checks import DivergenceError
    from bandits.solvers.constants import Constants, measure
    from bandits.solvers.least_squares import fls_sa
    from bandits.solvers.sgd import Schedule
    from bandits.solvers.steps import averaging_schedule, theorem_schedule

__all__ = [
    "Constants",
    "DivergenceError",
    "Schedule",
    "averaging_schedule",
    "error_bound",
    "fls_sa",
    "measure",
    "steps_needed",
    "theorem_schedule",
]

# Policies import this package for its kernels, and should not wait for SciPy.
_MODULES = ("sgd", "checks", "constants", "steps", "least_squares", "bounds")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES:
            found = getattr(importlib.import_module(f"{__name__}.{module}"), name, None)
            if found is not None:
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
