"""SGD on uniformly drawn samples: the one loop behind fLS-SA, batchTD and fLinUCB-SA.

Prashanth, Korda and Munos, *Concentration bounds for temporal difference learning with linear
function approximation: the case of batch data and uniform sampling*.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.arrays import Indices, Offsets, Vector
from bandits.draws import below, mix
from bandits.jit import bare_kernel, inline
from bandits.solvers.rows import DENSE, Rows, add, dot, squared_norm

# The mean is a difference of terms that grow as the scale shrinks, so this bounds the digits lost.
_LEAST_SCALE = 1e-5


class Schedule(NamedTuple):
    """Step k, counted from 1, has size γₖ = size·(offset / (offset + k))^power. All are floats."""

    size: float
    offset: float = 1.0
    power: float = 0.0


class Problem(NamedTuple):
    """The θ at which the mean of (yᵢ + β·θᵀx′ᵢ − θᵀxᵢ)·xᵢ over `members` equals μθ."""

    rows: Rows  # x
    next_rows: Rows  # x′, which is never read if the discount is 0
    targets: NDArray[np.float32] | NDArray[np.float64]  # y, by row number
    members: Indices | Offsets  # the row numbers to draw from: at least one
    discount: float  # β; 0 is least squares
    ridge: float  # μ


@inline
def step_size(schedule: Schedule, k: int) -> float:
    if schedule.power == 0.0:
        return schedule.size
    ratio = schedule.offset / (schedule.offset + k)
    return schedule.size * (ratio if schedule.power == 1.0 else math.pow(ratio, schedule.power))


@inline
def drawn(key: int, k: int, count: int) -> int:
    """Which of `count` members step k draws."""
    return below(mix(key, k), count)


def _descend(
    problem: Problem,
    schedule: Schedule,
    key: int,
    steps: int,
    theta: Vector,
    mean: Vector,
    skip: int,
    done: int = 0,
    radius: float = math.inf,
    penalties: Vector | None = None,
    centre: Vector | None = None,
) -> None:
    """Take steps `done + 1` to `done + steps` from `theta`, in place.

    A step costs O(entries in its row), and a call O(len(theta)) more.
    `mean` is set to the mean of this call's iterates after the first `skip`. If `skip >= steps` it
    is not touched. Each iterate is projected on the ball of `radius` around 0.
    `penalties` is a further ridge for each column, paid only by the rows that hold that column.
    It cannot be combined with a radius.
    With a `centre`, which the ridge then pulls towards, `theta` and `mean` are measured from it.
    """
    rows = problem.rows
    averaging, projecting = skip < steps, radius < math.inf
    # θ = scale·theta, so that ridge and projection cost O(1). Σθ = mean + weight·theta likewise.
    scale, weight = 1.0, 0.0
    square = _square(theta) if projecting else 0.0
    if averaging:
        for j in range(len(theta)):
            mean[j] = 0.0
    for step in range(steps):
        k = done + step + 1
        i = problem.members[drawn(key, k, len(problem.members))]
        size = step_size(schedule, k)
        fit = dot(rows, i, theta)
        error = problem.targets[i] - scale * fit
        if centre is not None:
            error -= dot(rows, i, centre)
        if problem.discount != 0.0:
            error += problem.discount * scale * dot(problem.next_rows, i, theta)
        scale *= 1.0 - size * problem.ridge
        if not _LEAST_SCALE < abs(scale) <= 1.0:
            _settle(theta, scale, mean, weight)
            square = _square(theta) if projecting else 0.0
            fit, scale, weight = fit * scale, 1.0, 0.0
        if penalties is not None:
            _shrink(rows, i, size, penalties, theta, mean, weight)
        move = size * error / scale
        add(rows, i, move, theta)
        if weight != 0.0:
            add(rows, i, -weight * move, mean)
        if projecting:
            square += move * (2.0 * fit + move * squared_norm(rows, i))
            if scale * scale * square > radius * radius:
                scale = math.copysign(radius / math.sqrt(square), scale)
        if step >= skip:
            weight += scale
    _settle(theta, scale, mean, weight)
    if averaging:
        share = 1.0 / (steps - max(skip, 0))
        for j in range(len(theta)):
            mean[j] *= share


descend = inline(_descend)  # for kernels to call
run = bare_kernel(_descend)  # for Python to call


@inline
def _shrink(
    rows: Rows, i: int, size: float, penalties: Vector, theta: Vector, mean: Vector, weight: float
) -> None:
    first = rows.column_starts[i]
    for entry in range(rows.sizes[i]):
        j = entry if first == DENSE else rows.columns[first + entry]
        loss = size * penalties[j] * theta[j]
        theta[j] -= loss
        if weight != 0.0:
            mean[j] += weight * loss


@inline
def _settle(theta: Vector, scale: float, mean: Vector, weight: float) -> None:
    if weight != 0.0:
        for j in range(len(theta)):
            mean[j] += weight * theta[j]
    if scale != 1.0:
        for j in range(len(theta)):
            theta[j] *= scale


@inline
def _square(vector: Vector) -> float:
    total = 0.0
    for j in range(len(vector)):
        total += vector[j] * vector[j]
    return total
