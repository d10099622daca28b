"""The baseline that shows the same thing to everyone."""

from typing import Any, ClassVar, Literal, NamedTuple

from pydantic import Field

from bandits.batch import Batch
from bandits.features import key_of
from bandits.jit import method
from bandits.models.base import Model
from bandits.models.tally import Tally
from bandits.policies.choice import Rule
from bandits.policies.settings import Settings


class Fixed(Settings):
    """Always one arm. Where it is not on offer, any arm at random.

    >>> from bandits import create
    >>> create("fixed:arm=b").choose({}, ["a", "b"])
    'b'
    """

    kind: Literal["fixed"] = "fixed"
    learns: ClassVar[bool] = False

    arm: str = Field(min_length=1, coerce_numbers_to_str=True, description="The arm's id.")

    def build(self, seed: int) -> tuple[Rule, Model]:
        return Favourite(key_of(self.arm)), Tally.create(prior_count=0.0)


class Favourite(NamedTuple):
    key: int

    @method
    def score(self, model: Any, batch: Batch, event: int, item: int, draw: int) -> float:
        return 1.0 if batch.item_keys[item] == self.key else 0.0
