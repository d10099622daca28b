"""The baseline that learns nothing."""

from typing import ClassVar, Literal

from bandits.models.base import Model
from bandits.models.tally import Tally
from bandits.policies.choice import Rule
from bandits.policies.linucb import Optimism
from bandits.policies.settings import Settings


class Random(Settings):
    """Every arm on offer is equally likely.

    >>> from bandits import create
    >>> create("random").decide({}, ["a", "b"]).probabilities
    [0.5, 0.5]
    """

    kind: Literal["random"] = "random"
    learns: ClassVar[bool] = False

    def build(self, seed: int) -> tuple[Rule, Model]:
        return Optimism(0.0), Tally.create(prior_count=0.0)

    @property
    def own_exploration(self) -> float:
        return 1.0
