"""Models hold what a policy has learned, as arrays that kernels update in place."""

from bandits.models.base import Model
from bandits.models.disjoint import Disjoint
from bandits.models.hybrid import Hybrid
from bandits.models.shared import Shared
from bandits.solvers.ridge import Ridge

__all__ = ["Disjoint", "Shared", "exact_model"]


def exact_model(layout: str, ridge: float, sampled: bool = False) -> Model:
    """With `sampled`, shared weights keep the root of A⁻¹, which a joint draw needs."""
    if layout == "disjoint":
        return Disjoint.create(Ridge.create([ridge]))
    shared = Shared.create(Ridge.create([ridge], rooted=sampled))
    if layout == "shared":
        return shared
    return Hybrid.create(Disjoint.create(Ridge.create([ridge])), shared)
