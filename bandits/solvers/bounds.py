"""Bounds on ‖θₙ − θ̂‖ from Prashanth, Korda and Munos, repaired where docs/paper.md says."""

import math
from dataclasses import dataclass

from bandits.errors import InputError
from bandits.solvers import checks
from bandits.solvers.constants import Constants
from bandits.solvers.sgd import Schedule
from bandits.solvers.steps import checked

_MOST_STEPS = 2**62
_BLOCK_GROWTH = 32  # A block is this share of the steps before it.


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
            mean, spread = mean_and_spread(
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
        drift = known.noise * total_step(self.schedule, steps)
        return known.noise + known.curvature * (known.initial_error + drift)  # h(n)


def _assume(holds: bool, assumption: str) -> None:
    if not holds:
        raise InputError(f"this bound assumes that {assumption}.")


def mean_and_spread(
    constants: Constants, schedule: Schedule, steps: int, innovation: float
) -> tuple[float, float]:
    """The mean of the bounds on each E‖θₖ − θ̂‖, and √ΣLₖ² for the Lipschitz constants Lₖ.

    These bound the mean of the iterates θ₀ … θₙ. The paper's closed forms do not hold, so the
    recursions that it derives them from are evaluated instead, a block of steps at a time. Each
    factor is at its worst in the block, so the result is still a bound and costs O(log n).
    """
    blocks = _blocks(schedule, steps)

    # E‖zₖ‖² ≤ (1 − 2γₖμ)·E‖zₖ₋₁‖² + γₖ²B², where B bounds the innovation.
    # Least squares' B grows with n, so there the projection-free theorem's argument is used:
    # E‖zₖ‖² ≤ 2vₖ, where vₖ = ρₖvₖ₋₁ + γₖ²·noise².
    projected = constants.residual is None
    square, total = constants.initial_error**2, constants.initial_error
    for count, largest, least in blocks:
        if projected:
            loss, gain = min(2 * least * constants.eigenvalue, 1), (largest * innovation) ** 2
        else:
            loss, gain = _contraction(constants, least), (largest * constants.noise) ** 2
        first, square = _repeat(square, loss, gain, 1), _repeat(square, loss, gain, count)
        total += count * math.sqrt(max(first, square) * (1 if projected else 2))

    # Lₖ = γₖSₖ/(n + 1), where Sₖ = 1 + √ρₖ₊₁·Sₖ₊₁ sums the effect of step k on later iterates.
    carried = squares = 0.0  # √ρₖ₊₁·Sₖ₊₁ for the k at hand, and Σ(γₖSₖ)²
    for count, largest, least in reversed(blocks):
        loss = min(_contraction(constants, largest), _contraction(constants, least))
        loss /= 1 + math.sqrt(1 - loss)  # 1 − √ρ
        effect = _repeat(1 + carried, loss, 1, count - 1)
        worst = largest * max(1 + carried, effect)
        squares += count * worst * worst
        carried = (1 - loss) * effect
    return total / (steps + 1), math.sqrt(squares) / (steps + 1)


def total_step(schedule: Schedule, steps: int) -> float:
    """An integral just above Γₙ = γ₁ + … + γₙ."""
    size, offset, power = schedule
    growth = math.log1p(steps / offset)
    return (
        size * offset * (growth if power == 1 else math.expm1((1 - power) * growth) / (1 - power))
    )


def _blocks(schedule: Schedule, steps: int) -> list[tuple[int, float, float]]:
    """Each block's number of steps, and its largest and least step size."""
    size, offset, power = schedule
    blocks, done = [], 0
    while done < steps:
        end = min(done + 1 + done // _BLOCK_GROWTH, steps)
        largest, least = (size * (offset / (offset + k)) ** power for k in (done + 1, end))
        blocks.append((end - done, largest, least))
        done = end
    return blocks


def _contraction(constants: Constants, step: float) -> float:
    """1 − ρ, where a step multiplies the mean squared gap between two runs by ρ at most."""
    return min(step * constants.eigenvalue * (2 - step / constants.safe_step), 1)


def _repeat(value: float, loss: float, gain: float, count: int) -> float:
    """The result of value ← (1 − loss)·value + gain, `count` times. The loss may be negative."""
    if count == 0 or loss == 0 or value == math.inf:
        return value + count * gain
    if loss >= 1:
        return gain
    exponent = count * math.log1p(-loss)
    if exponent > 700:
        return math.inf
    return value * math.exp(exponent) - gain * math.expm1(exponent) / loss
