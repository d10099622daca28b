"""LSPI and fLSPI on traffic samples, with the paper's settings."""

from typing import Any

import numpy as np

from bandits.arrays import Matrix
from bandits.solvers import Constants, theorem_schedule
from bandits.solvers.tables import largest_norm
from batchrl.traffic.mdp import Samples
from batchrl.transitions import Transitions

DISCOUNT = 0.9  # β
RIDGE = 1.0  # μ
TOLERANCE = 0.1  # ε
STEPS = 500  # τ


def prepare(samples: Samples, ridge: float = RIDGE) -> tuple[Transitions, dict[str, Any]]:
    """The batch, and the options that make batchTDQ the paper's: its steps, and no averaging."""
    features = samples.features()
    transitions = Transitions(features, samples.costs, samples.greedy_features, DISCOUNT, ridge)
    schedule = theorem_schedule(_constants(features, samples, ridge))
    return transitions, {"schedule": schedule, "average": False}


def _constants(features: Matrix, samples: Samples, ridge: float) -> Constants:
    """As in the paper, the ridge stands in for the least eigenvalue, so none is computed."""
    reach = float(np.linalg.norm(samples.costs @ features)) / len(features) / ridge
    return Constants(
        eigenvalue=ridge,
        feature_norm=largest_norm(features),
        reward=float(samples.costs.max()),
        solution_norm=reach,
        initial_error=reach,
        least_radius=reach,
        discount=DISCOUNT,
        ridge=ridge,
    )
