"""Least squares by SGD on uniformly drawn samples (fLS-SA), with its step sizes and bounds."""

from typing import TYPE_CHECKING

from bandits.lazy import lazy_exports

if TYPE_CHECKING:
    from bandits.solvers.bounds import error_bound, steps_needed
    from bandits.solvers.checks import DivergenceError
    from bandits.solvers.constants import Constants, measure
    from bandits.solvers.descent import fls_sa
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
_HOMES = {
    "Constants": "constants",
    "DivergenceError": "checks",
    "Schedule": "sgd",
    "averaging_schedule": "steps",
    "error_bound": "bounds",
    "fls_sa": "descent",
    "measure": "constants",
    "steps_needed": "bounds",
    "theorem_schedule": "steps",
}
__getattr__ = lazy_exports(__name__, _HOMES)
