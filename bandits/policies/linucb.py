"""LinUCB (Li, Chu, Langford and Schapire, 2010), solved exactly.

`Disjoint.predict` finds an arm's regression, and `Ridge` gives its θᵀx and xᵀA⁻¹x.
"""

import math
from typing import Any, Literal, NamedTuple

from bandits.batch import Batch
from bandits.jit import method
from bandits.models.base import Model
from bandits.models.disjoint import Disjoint
from bandits.models.hybrid import Hybrid
from bandits.models.shared import Shared
from bandits.policies.choice import Rule
from bandits.policies.settings import Kappa, LinearSettings
from bandits.solvers.ridge import Ridge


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

    def build(self, seed: int) -> tuple[Rule, Model]:
        rule, own = Optimism(self.kappa), Disjoint.create(Ridge.create([self.ridge]))
        if self.model == "disjoint":
            return rule, own
        shared = Shared.create(Ridge.create([self.ridge]))
        return rule, shared if self.model == "shared" else Hybrid.create(own, shared)


class Optimism(NamedTuple):
    """The upper end of a confidence interval."""

    kappa: float

    @method
    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        mean, variance = model.predict(batch, event, item)
        return float(mean + self.kappa * math.sqrt(variance))

    @method
    def deviations(self, key: int, draw: int) -> float:
        return self.kappa
