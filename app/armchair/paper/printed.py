"""The paper's bounds exactly as printed, to set beside the repaired ones. Some do not hold."""

import math

from scipy.special import gammaincc

from bandits.solvers import Constants, Schedule
from bandits.solvers.bounds import total_step


def bound(
    known: Constants, schedule: Schedule, n: int, delta: float | None, radius: float | None
) -> float:
    """Infinite where the paper's figure overflows, or where it gives none yet (n ≤ n₀)."""
    confidence = 0.0 if delta is None else math.sqrt(-math.log(delta))
    phi = known.feature_norm
    if known.residual is None:
        reach = known.solution_norm if radius is None else radius
        innovation = known.reward + known.curvature * reach
    else:
        reach = (
            known.solution_norm + known.start_norm + known.residual * phi * total_step(schedule, n)
        )
        innovation = reach * phi**2 + known.residual * phi
    try:
        if schedule.power == 1:
            return _last(known, schedule, n, confidence, innovation, radius is not None)
        return _averaged(known, schedule, n, confidence, innovation)
    except OverflowError:
        return math.inf


def _last(
    known: Constants, schedule: Schedule, n: int, confidence: float, size: float, projected: bool
) -> float:
    c0, c, _ = schedule
    rate, root = c0 * c * known.eigenvalue, math.sqrt(n + c)
    if known.residual is None:
        k1 = known.initial_error * ((c + 1) / (n + c)) ** (rate / 2) * root
        k1 += 2 * math.e * c0 * c * size / math.sqrt(2 * rate - 1)
        k1 *= 1 if projected else math.sqrt(3)
    else:
        k1 = known.initial_error * (math.sqrt(c) / (n + c)) ** rate * root
        k1 += 2 * math.e * c0 * c * size / (2 * rate - 1)
    return float(k1 + 2 * math.sqrt(math.e / (rate - 1)) * c0 * c * size * confidence) / root


def _averaged(
    known: Constants, schedule: Schedule, n: int, confidence: float, size: float
) -> float:
    c0, c, alpha = schedule
    mu, curvature = known.eigenvalue, known.curvature
    pull, stretch = c0 * mu * c**alpha, 1 / (1 - alpha)
    hump = math.sqrt(math.e) * (2 * alpha * stretch) ** (stretch / 2)
    e2 = size * c**alpha * c0 * (2 * pull) ** (alpha * stretch / 2)
    e3 = 2**alpha + (2 * alpha / pull) ** stretch + 2 * (c0 * mu) ** alpha / (alpha * stretch)
    e3 *= 4 * confidence / (mu**3 * c0**2)
    if known.residual is not None:
        log_c0 = _log_sum(pull, 0.0, alpha)
        k1 = math.exp(log_c0 + pull * (1 + c) ** (1 - alpha)) * known.initial_error
        k1 += math.exp(log_c0) * 2 * size * c**alpha * c0 * (2 * pull) ** (alpha * stretch) * hump
        k1 += 2 * e2 * (n + c) ** (1 - alpha / 2)
        return float((k1 + e3 / (n + c) ** ((1 - alpha) / 2)) / (n + c) ** (alpha / 2))
    too_large = 2 * c0 * (1 + known.discount**2) * known.feature_norm**4 / mu
    n0 = max(math.floor((too_large ** (1 / alpha) - 1) * c), 0)
    if n <= n0:
        return math.inf
    log_c0 = _log_sum(pull, c, alpha)
    log_c1, log_c2 = 2 * c0 * curvature * (n0 + 1), pull * (n0 + c + 1) ** (1 - alpha)
    early = math.exp(log_c0 + log_c1 + log_c2) * (known.initial_error + 2 * c0 * size * n0**0.5)
    early += math.exp(log_c0) * hump
    if confidence:
        early += e3 + n0**0.5 * math.exp(curvature * c0 * (2 * n0 + 1)) / (curvature * (n + 1))
    return float(early / (n + 1) + e2 / (n + c) ** (alpha / 2))


def _log_sum(pull: float, shift: float, alpha: float) -> float:
    """log of C₀ = Σ exp(−pull·(k + shift)^(1−α)) over k ≥ 1, by an integral just above it."""
    shape = 1 / (1 - alpha)
    tail = gammaincc(shape, pull * shift ** (1 - alpha))
    if tail == 0:
        raise OverflowError
    return math.lgamma(shape + 1) - shape * math.log(pull) + math.log(tail)
