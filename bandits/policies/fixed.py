"""The baseline that shows the same thing to everyone."""

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from bandits.arrays import Keys
from bandits.batch import Batch
from bandits.features import key_of
from bandits.jit import method
from bandits.models.base import Model
from bandits.models.tally import Tally
from bandits.policies.choice import Rule
from bandits.policies.settings import Settings


class Fixed(Settings):
    """Always one arm. Where it is not on offer, any arm at random.

    `arm=a>b>c` is a ranking: those arms in that order, and then any others at random.

    >>> from bandits import create
    >>> create("fixed:arm=b").choose({}, ["a", "b"])
    'b'
    """

    kind: Literal["fixed"] = "fixed"
    learns: ClassVar[bool] = False

    arm: str = Field(min_length=1, coerce_numbers_to_str=True, description="The arm's id.")

    @property
    def ranking(self) -> list[str]:
        return [part.strip() for part in self.arm.split(">")]

    def build(self, seed: int) -> tuple[Rule, Model]:
        # An id may hold a >, so the whole text comes first.
        keys = np.array([*map(key_of, [self.arm, *self.ranking])])
        return Favourites(keys), Tally.create(prior_count=0.0)


class Favourites(NamedTuple):
    keys: Keys

    @method
    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        for place in range(len(self.keys)):
            if batch.item_keys[item] == self.keys[place]:
                return 1.0 - place / len(self.keys)
        return 0.0
