"""fLinUCB-SA (Prashanth, Korda and Munos): LinUCB with SGD in place of both linear solves."""

from typing import Literal

from pydantic import Field

from bandits.models.base import Model
from bandits.models.disjoint import Disjoint
from bandits.models.shared import Shared
from bandits.policies.choice import Rule
from bandits.policies.linucb import Optimism
from bandits.policies.settings import Kappa, LinearSettings
from bandits.solvers.condensed import Condensed
from bandits.solvers.sampled import Sampled


class FLinUcbSa(LinearSettings):
    """Score = θᵀx + κ·√(φᵀx), with φ ≈ A⁻¹x. Time and memory are linear in the features.

    >>> from bandits import create
    >>> policy = create("flinucb-sa:kappa=2")
    >>> policy.learn({}, "a", reward=1)
    >>> {arm: round(score, 3) for arm, score in policy.scores({}, ["a", "b"]).items()}
    {'a': 1.914, 'b': 2.0}
    """

    kind: Literal["flinucb-sa"] = "flinucb-sa"

    kappa: Kappa = 1.0
    model: Literal["disjoint", "shared"] = "disjoint"
    tau: int = Field(100, ge=1, le=1_000_000, description="τ: SGD steps for θ at each lesson.")
    tau_conf: int = Field(100, ge=1, le=1_000_000, description="τ′: SGD steps at each score.")
    reservoir: int = Field(
        10_000, ge=1, le=10_000_000, description="The most lessons that SGD draws from, per arm."
    )

    def build(self, seed: int) -> tuple[Rule, Model]:
        solver = Sampled.create([self.ridge], seed, self.tau, self.tau_conf, self.reservoir)
        if self.model == "shared":
            return Optimism(self.kappa), Shared.create(Condensed.create(solver))
        return Optimism(self.kappa), Disjoint.create(solver)
