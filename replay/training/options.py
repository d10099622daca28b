"""The options of training. `armchair --help` imports this module, so it imports nothing heavy."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from replay.logs.options import Metavar
from replay.options import Options

Learner = Literal["single_arm", "linear", "tree", "boosted"]
Choice = Literal["auto", "linear", "tree", "boosted"]

REPLAY_ONLY = ("seeds", "estimator", "bootstrap", "segments", "choices", "chances")
LEARNERS: dict[Learner, str] = {
    "single_arm": "the best single arm",
    "linear": "a linear model",
    "tree": "a policy tree",
    "boosted": "boosted trees",
}


class TrainOptions(Options):
    """Replay's options for reading and checking a log, and these."""

    learner: Annotated[Choice, Metavar("NAME")] = Field(
        "auto", description="linear, tree or boosted. auto tries them all, and the best single arm."
    )
    no_refit: bool = Field(
        False, description="Write the very model that was scored, without the held-out events."
    )

    @field_validator(*REPLAY_ONLY)
    @classmethod
    def _not_for_replay(cls, value: object, about: ValidationInfo) -> object:
        if value != cls.model_fields[str(about.field_name)].default:
            raise ValueError("it is an option of replay, not of train; leave it out")
        return value
