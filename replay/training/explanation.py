"""What a model does, in terms that a person can read. A trained file stores this as JSON."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Share = Annotated[float, Field(ge=0, le=1.000001)]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class Rule(_Part):
    when: list[str]  # all must hold; none for the last rule, which takes all other events
    arm: str
    share: Share  # of events
    agreement: Share  # how many of those the model does give this arm


class Feature(_Part):
    name: str
    importance: Share  # its part in what is lost by shuffling each feature in turn


class ArmSummary(_Part):
    arm: str
    share: Share
    reward: float | None  # where the model chooses it
    reward_for_all: float | None = None  # if it were shown wherever it is on offer


class Explanation(_Part):
    model: str
    summary: str
    has_names: bool = True
    metric: str = "mean reward"
    rules: list[Rule] = []
    agreement: Share | None = None  # how often the rules and the model give the same arm
    features: list[Feature] = []
    arms: list[ArmSummary] = []
    notes: list[str] = []
