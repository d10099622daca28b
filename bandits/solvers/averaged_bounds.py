"""Bounds for the mean of the iterates θ₀ … θₙ.

The paper's closed forms for these do not hold, so the recursions that it derives them from are
evaluated instead. That is done a block of steps at a time, with each factor at its worst in the
block, so the result is still a bound and costs O(log n).
"""

import math

from bandits.solvers.constants import Constants
from bandits.solvers.sgd import Schedule

_BLOCK_GROWTH = 32  # A block is this share of the steps before it.


def mean_and_spread(
    constants: Constants, schedule: Schedule, steps: int, innovation: float
) -> tuple[float, float]:
    """The mean of the bounds on each E‖θₖ − θ̂‖, and √ΣLₖ² for the Lipschitz constants Lₖ."""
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
