"""LinUCB that tunes itself."""

from typing import ClassVar, Literal

from bandits.models.adaptive import Adaptive
from bandits.models.base import Model
from bandits.policies.choice import Rule
from bandits.policies.linucb import Optimism
from bandits.policies.settings import HalfLife, Settings

_KAPPA = 1.0  # in standard errors, since the model knows the rewards' noise


class Auto(Settings):
    """Finds its own regularisation, exploration and feature scales; see `Adaptive`.

    >>> from bandits import create
    >>> policy = create("auto")
    >>> for price in [500, 100, 900, 300, 700] * 20:
    ...     policy.learn({"price": price}, "sale", reward=price / 10)
    ...     policy.learn({"price": price}, "plain", reward=50)
    >>> [policy.choose({"price": price}, ["sale", "plain"]) for price in (200, 800)]
    ['plain', 'sale']
    """

    kind: Literal["auto"] = "auto"
    adapts_to_width: ClassVar[bool] = True

    half_life: HalfLife = None

    def build(self, seed: int) -> tuple[Rule, Model]:
        return Optimism(_KAPPA), Adaptive.create(seed)

    @property
    def reads_arm_features(self) -> bool:
        return True
