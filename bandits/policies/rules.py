"""Rules turn what a model predicts for an arm into the arm's score."""

import math
from typing import Any, NamedTuple, Protocol

from bandits.batch import Batch
from bandits.jit import method
from bandits.models.disjoint import arm_normal


class Rule(Protocol):
    """A rule gets a `Screen` if it also has `deviations`: how many standard deviations above its
    mean it scores an arm, where arms are independent.
    """

    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        """The item's score. `draw` keys whatever is random about this event."""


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


class Favourite(NamedTuple):
    """1 for one arm, and 0 for the others."""

    key: int

    @method
    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        return 1.0 if batch.item_keys[item] == self.key else 0.0
