"""SquareCB (Foster and Rakhlin, 2020), on the regressions of `auto`."""

import math
from typing import Any, ClassVar, Literal, NamedTuple

from pydantic import Field

from bandits.arrays import Vector
from bandits.batch import Batch
from bandits.jit import method
from bandits.models.adaptive import Adaptive
from bandits.models.base import Model
from bandits.policies.choice import Chooser, Rule, give_rest_to_best
from bandits.policies.settings import HalfLife, Settings


class SquareCb(Settings):
    """Score = the predicted reward. Of K arms, one that is `gap` below the best has the chance
    1/(K + γ·√(K·n)·gap) after n lessons, and the best has the rest.

    The paper fixes the factor of the gap for a known number of lessons. Here it grows with them.

    >>> from bandits import create
    >>> policy = create("squarecb:gamma=1")
    >>> for _ in range(100):
    ...     policy.learn({}, "a", reward=1)
    ...     policy.learn({}, "b", reward=0)
    >>> [round(chance, 2) for chance in policy.decide({}, ["a", "b"]).probabilities]
    [0.95, 0.05]
    """

    kind: Literal["squarecb"] = "squarecb"
    adapts_to_width: ClassVar[bool] = True

    gamma: float = Field(10.0, ge=0, le=1e12, description="γ: the higher, the less it explores.")
    half_life: HalfLife = None

    def build(self, seed: int) -> tuple[Rule, Model]:
        return Prediction(), Adaptive.create(seed)

    @property
    def reads_arm_features(self) -> bool:
        return True

    @property
    def chooser(self) -> Chooser:
        return InverseGaps(self.gamma, (self.half_life or math.inf) / math.log(2))


class Prediction(NamedTuple):
    unused: bool = False  # Numba cannot call a method of an empty tuple.

    @method
    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        return float(model.expect(batch, event, item))


class InverseGaps(NamedTuple):
    gamma: float
    most_lessons: float  # the most that all lessons weigh together, where they fade
    only_best: bool = False

    @method
    def weigh(self, scores: Vector, best: float, lessons: int, chances: Vector) -> None:
        arms = len(scores)
        factor = self.gamma * math.sqrt(arms * min(lessons, self.most_lessons))
        for place in range(arms):
            chances[place] = 1.0 / (arms + factor * (best - scores[place]))
        give_rest_to_best(scores, best, chances)
