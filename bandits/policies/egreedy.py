"""ε-greedy (Sutton and Barto, 1998), which uses no context."""

from typing import Literal

from pydantic import Field

from bandits.models.base import Model
from bandits.models.tally import Tally
from bandits.policies.choice import Rule
from bandits.policies.linucb import Optimism
from bandits.policies.settings import Settings


class EpsilonGreedy(Settings):
    """The arm with the best mean reward so far, or with probability ε any arm.

    >>> from bandits import create
    >>> policy = create("egreedy:epsilon=0.5")
    >>> policy.learn({}, "a", reward=1)
    >>> policy.decide({}, ["a", "b"]).probabilities
    [0.75, 0.25]
    """

    kind: Literal["egreedy"] = "egreedy"

    epsilon: float = Field(0.1, ge=0, le=1, description="ε: the share of random choices.")

    def build(self, seed: int) -> tuple[Rule, Model]:
        return Optimism(0.0), Tally.create(prior_count=0.0)

    @property
    def own_exploration(self) -> float:
        return self.epsilon
