"""The arms that an event showed, and what each earned. A single choice has one place."""

import math
from typing import NamedTuple

import orjson


class Places(NamedTuple):
    """Each list runs from the top. A ranking stores them as one JSON array, in this order."""

    choices: list[int]
    """Positions among the arms on offer."""
    probabilities: list[float] | None
    """Of each arm at its place. None if exclusions leave that unknown."""
    prefix_probabilities: list[float]
    rewards: list[float | None]
    """As reported."""
    default_reward: float | None

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Places":
        return cls(*orjson.loads(stored))

    def to_bytes(self) -> bytes:
        return orjson.dumps(tuple(self))

    @property
    def outcomes(self) -> list[float | None]:
        return [self.default_reward if reward is None else reward for reward in self.rewards]

    @property
    def total(self) -> float:
        """A place with no outcome adds nothing."""
        return math.fsum(filter(None, self.outcomes))
