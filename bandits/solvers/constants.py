"""The numbers about a batch that the paper's step sizes and bounds depend on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from bandits.errors import InputError
from bandits.solvers import checks, direct, tables

_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class Constants:
    """`measure` finds these for a batch. A lower bound on μ and upper bounds on the rest will do.

    With a ridge, Ā stands for Ā + ridge·I throughout.
    """

    eigenvalue: float  # μ: the least eigenvalue of (Ā + Āᵀ)/2
    feature_norm: float  # Φmax: the longest x or x′
    reward: float  # Rmax: the largest |y|
    solution_norm: float  # ‖θ̂‖
    initial_error: float  # ‖θ₀ − θ̂‖
    least_radius: float  # ‖b̄‖/μ, which the radius of a projection must exceed
    start_norm: float = 0.0  # ‖θ₀‖
    discount: float = 0.0  # β
    ridge: float = 0.0
    residual: float | None = None  # σ: the largest |y − θ̂ᵀx|. It selects least squares' theorems.

    def __post_init__(self) -> None:
        for name in ("eigenvalue", "feature_norm"):
            checks.number(name, getattr(self, name), "(0, inf)")
        norms = "solution_norm", "initial_error", "least_radius", "start_norm"
        for name in ("reward", *norms, "ridge"):
            checks.number(name, getattr(self, name), "[0, inf)")
        checks.number("discount", self.discount, "[0, 1)")
        if self.residual is not None:
            checks.number("residual", self.residual, "[0, inf)")
            if self.discount:
                raise InputError("residual is for least squares. Leave it or the discount out.")
        if self.eigenvalue > self.curvature * (1 + _ROUNDING):
            raise InputError(f"eigenvalue cannot exceed (1 + β)Φmax² + ridge = {self.curvature:g}.")

    @property
    def curvature(self) -> float:
        """L = (1 + β)Φmax² + ridge: the most that one sample's update changes with θ."""
        return (1 + self.discount) * self.feature_norm**2 + self.ridge

    @property
    def noise(self) -> float:
        """The longest that one sample's update can be at θ̂, before its step size."""
        if self.residual is None:
            return self.reward * self.feature_norm + self.curvature * self.solution_norm
        return self.residual * self.feature_norm + self.ridge * self.solution_norm

    @property
    def safe_step(self) -> float:
        """The largest c₀ that the theorems allow: μ/L² for TD, 1/L for least squares."""
        share = self.eigenvalue / self.curvature if self.residual is None else 1.0
        return share / self.curvature


def measure(
    features: Any,
    targets: Any,
    next_features: Any = None,
    discount: float | None = None,
    ridge: float = 0.0,
    *,
    start: Any = None,
) -> Constants:
    """The constants of least squares or, with `next_features` and a `discount`, of TD.

    This solves the problem exactly and finds an eigenvalue, so it costs more than LSTD.
    """
    x = checks.table("features", features)
    count, width = x.shape
    y = checks.vector("targets", targets, count, "row")
    ridge = checks.number("ridge", ridge, "[0, inf)")
    if (next_features is None) != (discount is None):
        raise InputError("pass both next_features and discount for TD, or neither.")
    beta = checks.number("discount", discount or 0.0, "[0, 1)")
    after = x if next_features is None else checks.table("next_features", next_features, x.shape)
    first = np.zeros(width) if start is None else checks.vector("start", start, width, "column")

    matrix = tables.dense(direct.mean_matrix(x, after, beta))
    spectrum = eigvalsh((matrix + matrix.T) / 2) + ridge
    if spectrum[0] <= _ROUNDING * abs(spectrum[-1]):
        raise InputError(
            f"the bounds assume that Ā is positive definite, but its least eigenvalue is "
            f"{spectrum[0]:.3g} and its greatest {spectrum[-1]:.3g}. "
            f"Set ridge above {max(ridge - spectrum[0], ridge):.3g}."
        )
    theta = direct.solve(x, y, after, beta, ridge)
    return Constants(
        eigenvalue=float(spectrum[0]),
        feature_norm=max(tables.largest_norm(x), tables.largest_norm(after)),
        reward=float(np.abs(y).max()),
        solution_norm=float(np.linalg.norm(theta)),
        initial_error=float(np.linalg.norm(first - theta)),
        least_radius=float(np.linalg.norm(x.T @ y) / count / spectrum[0]),
        start_norm=float(np.linalg.norm(first)),
        discount=beta,
        ridge=ridge,
        residual=float(np.abs(y - x @ theta).max()) if next_features is None else None,
    )
