"""The policy in a file that `armchair train` wrote."""

from typing import ClassVar, Literal, cast

from bandits.models.base import Model
from bandits.models.frozen import Frozen
from bandits.policies.choice import Rule
from bandits.policies.settings import Settings
from bandits.policies.squarecb import Prediction

NOT_FROM_A_SPEC = (
    "a trained policy comes from a file that `armchair train` wrote. Load or upload that file, "
    "or replay it as model:path=FILE."
)


class Trained(Settings):
    """The arm with the highest predicted reward. It learns no more, and no spec makes one."""

    kind: Literal["trained"] = "trained"
    learns: ClassVar[bool] = False

    learner: Literal["single_arm", "linear", "tree", "boosted"] = "single_arm"
    arm_features: bool = False

    def build(self, seed: int) -> tuple[Rule, Model]:
        # It lacks the methods that only learning calls.
        return Prediction(), cast(Model, Frozen.create())

    @property
    def reads_arm_features(self) -> bool:
        return self.arm_features
