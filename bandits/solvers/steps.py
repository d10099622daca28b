"""Rules for the step sizes γₖ = c₀·(c / (c + k))^α. A `Schedule` holds c₀, c and α."""

import math
from typing import Any

from bandits.errors import InputError
from bandits.solvers import checks
from bandits.solvers.constants import Constants
from bandits.solvers.sgd import Schedule


def theorem_schedule(constants: Constants, rate: float = 2.0) -> Schedule:
    """γₖ = c₀c / (c + k), under which the last iterate's error falls as 1/√k.

    c₀ is `constants.safe_step`, and c makes c₀cμ equal to `rate`. The start is forgotten sooner
    with a higher rate, and the noise is least with one near 1.
    """
    rate = checks.number("rate", rate, "(1, inf)")
    return Schedule(constants.safe_step, rate / (constants.safe_step * constants.eigenvalue), 1.0)


def averaging_schedule(size: float, offset: float = 100.0, power: float = 0.75) -> Schedule:
    """γₖ = c₀·(c / (c + k))^α with α between ½ and 1, for averaged iterates. It needs no μ."""
    return checked(Schedule(size, offset, checks.number("power", power, "(0.5, 1)")))


def default(curvature: float, steps: int, averaged: bool) -> Schedule:
    """Steps that need no more than Φmax² + ridge, the `curvature`.

    On-policy, a constant step below 1/curvature is stable. Half of that forgets the start quickly,
    and its slow decay makes long runs converge off-policy too, if Ā is positive definite.
    Without averaging, the decay alone has to remove the noise, so it starts sooner.
    """
    if not curvature < math.inf:
        raise InputError("features are too large to square. Rescale them, or leave radius out.")
    size, root = 0.5 / (curvature or 1.0), math.sqrt(steps)
    return Schedule(size, 100 * root, 0.6) if averaged else Schedule(size, root, 0.75)


def checked(schedule: Any) -> Schedule:
    if not isinstance(schedule, Schedule):
        raise InputError(f"schedule must be a Schedule(size, offset, power), not {schedule!r}.")
    return Schedule(
        checks.number("schedule.size", schedule.size, "(0, inf)"),
        checks.number("schedule.offset", schedule.offset, "(0, inf)"),
        checks.number("schedule.power", schedule.power, "[0, 1]"),
    )
