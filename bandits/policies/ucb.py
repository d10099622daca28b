"""LinUCB with the constant as its only feature, so that it uses no context."""

from typing import Literal

from bandits.models.base import Model
from bandits.models.tally import Tally
from bandits.policies.choice import Rule
from bandits.policies.linucb import Optimism
from bandits.policies.settings import Kappa, Settings


class Ucb(Settings):
    """Score = Σr/(n + 1) + κ/√(n + 1), where the arm has had n lessons.

    >>> from bandits import create
    >>> policy = create("ucb:kappa=2")
    >>> for reward in (1, 0, 1):
    ...     policy.learn({}, "a", reward)
    >>> policy.scores({}, ["a", "b"])
    {'a': 1.5, 'b': 2.0}
    """

    kind: Literal["ucb"] = "ucb"

    kappa: Kappa = 1.0

    def build(self, seed: int) -> tuple[Rule, Model]:
        return Optimism(self.kappa), Tally.create(prior_count=1.0)
