"""Linear Thompson sampling (Agrawal and Goyal, 2013)."""

from typing import Any, Literal, NamedTuple

from pydantic import Field

from bandits.batch import Batch
from bandits.jit import method
from bandits.models import exact_model
from bandits.models.base import Model
from bandits.models.disjoint import arm_normal
from bandits.policies.choice import Rule
from bandits.policies.settings import LinearSettings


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

    def build(self, seed: int) -> tuple[Rule, Model]:
        return Sampling(self.scale), exact_model(self.model, self.ridge, sampled=True)


class Sampling(NamedTuple):
    """One draw from the posterior."""

    scale: float

    @method
    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        mean, deviation = model.sample(batch, event, item, draw)
        return float(mean + self.scale * deviation)

    @method
    def deviations(self, key: int, draw: int) -> float:
        return self.scale * arm_normal(key, draw)
