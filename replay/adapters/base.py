"""What the evaluator needs of any policy."""

from collections.abc import Sequence
from typing import Any

from bandits.arrays import Flags, Offsets, Vector
from bandits.batch import Replayed
from bandits.engine.slates import Ranked
from replay.events import Events


class Adapter:
    policy: Any = None  # what the user gets back, trained
    learns: bool = False
    draws: bool = True  # if not, each event counts as a match by the policy's chance of its arm

    def replay(
        self,
        events: Events,
        first_event: int,
        order: Offsets | None = None,
        teachable: Flags | None = None,
        predictions: Vector | None = None,
    ) -> Replayed:
        """The arguments mean what they do in `CompiledPolicy.replay`."""
        raise NotImplementedError

    def replay_rankings(self, events: Events, first_event: int, teachable: Flags) -> Ranked:
        """`teachable` is by row of `events.places`. A chance that it cannot give is NaN."""
        raise NotImplementedError

    def knows_every_chance(self, events: Events) -> bool:
        """Whether `replay` can average `predictions`."""
        return True

    def warm_up(self, events: Events | None = None) -> None:
        """Do what should not count as the policy's runtime: before any events, and for these."""

    def check_fits(self, arms: int, features: int, arm_features: int) -> None:
        """Raise `UnsuitableError` as soon as it is clear that the policy cannot finish the log."""

    @property
    def warnings(self) -> Sequence[str]:
        return ()
