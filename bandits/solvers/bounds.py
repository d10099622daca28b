"""Bounds on ‖θₙ − θ̂‖ from Prashanth, Korda and Munos, repaired where docs/paper.md says."""

import math
from dataclasses import dataclass

from bandits.errors import InputError
from bandits.solvers import averaged_bounds, checks
from bandits.solvers.constants import Constants
from bandits.solvers.sgd import Schedule
from bandits.solvers.steps import checked

_MOST_STEPS = 2**62


def error_bound(
    constants: Constants,
    schedule: Schedule,
    steps: int,
    *,
    delta: float | None = None,
    radius: float | None = None,
) -> float:
    """A bound on the mean error after `steps`, or one that fails with probability `delta` at most.

    With `theorem_schedule` it is for the last iterate (`average=False`), and with
    `averaging_schedule` for the mean of all iterates (`burn_in=0`). `radius` is batchTD's H.
    Raises InputError, naming the assumption, where no theorem applies.
    """
    return _Bound.of(constants, schedule, delta, radius).after(checks.whole("steps", steps, 1))


def steps_needed(
    constants: Constants,
    schedule: Schedule,
    accuracy: float,
    *,
    delta: float | None = None,
    radius: float | None = None,
) -> int:
    """The number of steps at which `error_bound` falls to `accuracy`."""
    bound = _Bound.of(constants, schedule, delta, radius)
    accuracy = checks.number("accuracy", accuracy, "(0, inf)")
    # From above, since a bound may rise before it falls.
    enough = _MOST_STEPS
    if not bound.after(enough) <= accuracy:
        raise InputError(f"the bound does not reach an accuracy of {accuracy:g} in 2⁶² steps.")
    while enough > 1 and bound.after(enough // 2) <= accuracy:
        enough //= 2
    too_few = enough // 2
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if bound.after(middle) <= accuracy else (middle, enough)
    return enough


@dataclass(frozen=True)
class _Bound:
    constants: Constants
    schedule: Schedule
    delta: float | None
    radius: float | None

    @classmethod
    def of(
        cls, constants: Constants, schedule: Schedule, delta: float | None, radius: float | None
    ) -> "_Bound":
        size, offset, power = schedule = checked(schedule)
        least_squares, averaged = constants.residual is not None, power < 1
        if delta is not None:
            delta = checks.number("delta", delta, "(0, 1)")
        _assume(power > 0.5, f"schedule.power is above 0.5, but it is {power:g}")
        if least_squares or not averaged:
            safe = constants.safe_step
            _assume(size <= safe * (1 + 1e-12), f"schedule.size ≤ {safe:g}, but it is {size:g}")
        if not averaged:
            rate = size * offset * constants.eigenvalue
            _assume(rate > 1, f"c₀cμ > 1, but it is {rate:g}. Raise schedule.offset")
        least = constants.least_radius
        if least_squares:
            _assume(radius is None, "least squares is not projected. Leave radius out")
        elif radius is not None:
            radius = checks.number("radius", radius, "(0, inf)")
            _assume(radius > least, f"radius > ‖b̄‖/μ = {least:g}, but it is {radius:g}")
            start = constants.start_norm
            _assume(radius >= start, f"radius ≥ ‖θ₀‖ = {start:g}, but it is {radius:g}")
        elif averaged or delta is not None:
            _assume(False, f"the iterates are projected. Pass a radius above {least:g}")
        return cls(constants, schedule, delta, radius)

    def after(self, steps: int) -> float:
        if self.schedule.power < 1:
            mean, spread = averaged_bounds.mean_and_spread(
                self.constants, self.schedule, steps, self._innovation(steps)
            )
        else:
            mean, spread = self._last_iterate(steps)
        if self.delta is None:
            return mean
        return mean + 2 * self._innovation(steps) * spread * math.sqrt(-math.log(self.delta))

    def _last_iterate(self, steps: int) -> tuple[float, float]:
        """K₁(n)/√(n + c), and the bound on √ΣLₖ²."""
        size, offset, _ = self.schedule
        rate = size * offset * self.constants.eigenvalue
        scale = size * offset / math.sqrt(steps + offset)
        initial = self.constants.initial_error * ((offset + 1) / (steps + offset)) ** (rate / 2)
        sampling = 2 * math.e * scale * self._innovation(steps) / math.sqrt(2 * rate - 1)
        projection_free = self.constants.residual is None and self.radius is None
        mean = (initial + sampling) * (math.sqrt(3) if projection_free else 1)
        return mean, scale * math.sqrt(math.e / (rate - 1))

    def _innovation(self, steps: int) -> float:
        """The longest that an update can be up to this step, before its step size."""
        known = self.constants
        if self.radius is not None:
            return known.reward * known.feature_norm + known.curvature * self.radius
        if known.residual is None:
            return known.noise  # The projection-free theorem needs it at θ̂ only.
        drift = known.noise * averaged_bounds.total_step(self.schedule, steps)
        return known.noise + known.curvature * (known.initial_error + drift)  # h(n)


def _assume(holds: bool, assumption: str) -> None:
    if not holds:
        raise InputError(f"this bound assumes that {assumption}.")
