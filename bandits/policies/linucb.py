"""LinUCB (Li, Chu, Langford and Schapire, 2010), solved exactly."""

from typing import TYPE_CHECKING, Literal

from bandits.policies.settings import Kappa, LinearSettings

if TYPE_CHECKING:
    from bandits.models.base import Model
    from bandits.policies.rules import Rule


class LinUcb(LinearSettings):
    """Score = θᵀx + κ·√(xᵀA⁻¹x), with A = λI + Σxxᵀ and θ = A⁻¹Σrx.

    >>> from bandits import create
    >>> policy = create("linucb:kappa=2")
    >>> policy.learn({}, "a", reward=1)
    >>> {arm: round(score, 3) for arm, score in policy.scores({}, ["a", "b"]).items()}
    {'a': 1.914, 'b': 2.0}
    """

    kind: Literal["linucb"] = "linucb"

    kappa: Kappa = 1.0
    model: Literal["disjoint", "shared", "hybrid"] = "disjoint"

    def build(self, seed: int) -> tuple["Rule", "Model"]:
        from bandits.models import exact_model
        from bandits.policies.rules import Optimism

        return Optimism(self.kappa), exact_model(self.model, self.ridge)
