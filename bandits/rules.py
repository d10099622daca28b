"""Rules turn what a model predicts for an arm into the arm's score."""

import math
from typing import Any, NamedTuple, Protocol

from bandits.batch import Batch
from bandits.jit import method


class Rule(Protocol):
    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        """The item's score. `draw` keys whatever is random about this event."""


class Optimism(NamedTuple):
    """The upper end of a confidence interval."""

    kappa: float

    @method
    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        mean, variance = model.predict(batch, event, item)
        return float(mean + self.kappa * math.sqrt(variance))


class Sampling(NamedTuple):
    """One draw from the posterior."""

    scale: float

    @method
    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        mean, deviation = model.sample(batch, event, item, draw)
        return float(mean + self.scale * deviation)


class Favourite(NamedTuple):
    """1 for one arm, and 0 for the others."""

    key: int

    @method
    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        return 1.0 if batch.item_keys[item] == self.key else 0.0
