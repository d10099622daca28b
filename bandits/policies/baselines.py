"""Policies that use no context."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from bandits.policies.settings import Kappa, Settings

if TYPE_CHECKING:
    from bandits.models.base import Model
    from bandits.policies.rules import Rule


class Random(Settings):
    """Every arm on offer is equally likely."""

    kind: Literal["random"] = "random"
    learns: ClassVar[bool] = False

    def build(self, seed: int) -> tuple["Rule", "Model"]:
        from bandits.models.tally import Tally
        from bandits.policies.rules import Optimism

        return Optimism(0.0), Tally.create(prior_count=0.0)

    @property
    def own_exploration(self) -> float:
        return 1.0


class Fixed(Settings):
    """Always one arm. Where it is not on offer, any arm at random."""

    kind: Literal["fixed"] = "fixed"
    learns: ClassVar[bool] = False

    arm: str = Field(min_length=1, coerce_numbers_to_str=True, description="The arm's id.")

    def build(self, seed: int) -> tuple["Rule", "Model"]:
        from bandits.features import key_of
        from bandits.models.tally import Tally
        from bandits.policies.rules import Favourite

        return Favourite(key_of(self.arm)), Tally.create(prior_count=0.0)


class EpsilonGreedy(Settings):
    """The arm with the best mean reward so far, or with probability ε any arm."""

    kind: Literal["egreedy"] = "egreedy"

    epsilon: float = Field(0.1, ge=0, le=1, description="ε: the share of random choices.")

    def build(self, seed: int) -> tuple["Rule", "Model"]:
        from bandits.models.tally import Tally
        from bandits.policies.rules import Optimism

        return Optimism(0.0), Tally.create(prior_count=0.0)

    @property
    def own_exploration(self) -> float:
        return self.epsilon


class Ucb(Settings):
    """Score = Σr/(n + 1) + κ/√(n + 1): LinUCB with the constant as its only feature."""

    kind: Literal["ucb"] = "ucb"

    kappa: Kappa = 1.0

    def build(self, seed: int) -> tuple["Rule", "Model"]:
        from bandits.models.tally import Tally
        from bandits.policies.rules import Optimism

        return Optimism(self.kappa), Tally.create(prior_count=1.0)
