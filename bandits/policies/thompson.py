"""Linear Thompson sampling (Agrawal and Goyal, 2013)."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from bandits.policies.settings import LinearSettings

if TYPE_CHECKING:
    from bandits.models.base import Model
    from bandits.policies.rules import Rule


class Thompson(LinearSettings):
    """Score = θ̃ᵀx, with θ̃ drawn from N(θ, v²A⁻¹) afresh for each event.

    >>> from bandits import create
    >>> policy = create("thompson:scale=0.1")
    >>> for _ in range(20):
    ...     policy.learn({}, "a", reward=1)
    >>> policy.choose({}, ["a", "b"])
    'a'
    """

    kind: Literal["thompson"] = "thompson"

    scale: float = Field(0.2, ge=0, le=1e12, description="v: the rewards' standard deviation.")
    model: Literal["disjoint", "shared", "hybrid"] = "disjoint"

    def build(self, seed: int) -> tuple["Rule", "Model"]:
        from bandits.models import exact_model
        from bandits.policies.rules import Sampling

        return Sampling(self.scale), exact_model(self.model, self.ridge, sampled=True)
