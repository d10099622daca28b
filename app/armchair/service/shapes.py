"""What the service's methods take and give, which the API's bodies are too."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, create_model, model_validator

from armchair.service.training import checked_for_training
from armchair.store.jobs import Status
from bandits.errors import InputError
from bandits.features import MAX_MAGNITUDE
from replay import Request
from replay.training.options import Choice


class Serving(BaseModel):
    """How a live policy explores, and how it waits for rewards."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)

    explore: float = Field(
        0.05, ge=0, le=1, description="The share of traffic that is spread evenly over the arms."
    )
    reward_wait_seconds: float = Field(
        600.0, gt=0, le=366 * 86_400, description="How long an event takes a reward."
    )
    default_reward: float | None = Field(
        None,
        ge=-MAX_MAGNITUDE,
        le=MAX_MAGNITUDE,
        description="The reward of an event that got none. With a number, every event is learned "
        "when its wait ends. With null, report every outcome: each is learned on arrival.",
    )

    def given(self) -> dict[str, Any]:
        """The settings above that were stated, not left to their defaults."""
        return self.model_dump(include=set(Serving.model_fields), exclude_unset=True)


AS_PERSONALIZER_DID = Serving(reward_wait_seconds=600, default_reward=0)


class Runtime(BaseModel):
    """Milliseconds spent scoring, over the latest 1,000 decisions of all replicas."""

    p50: float | None
    p90: float | None
    p99: float | None


class PolicyState(Serving):
    """A live policy. The settings of its kind, such as `kappa`, are further keys."""

    model_config = ConfigDict(extra="allow")

    name: str
    kind: str
    spec: str
    created: datetime
    decisions: int
    rewards: int = Field(description="Rewards that clients reported.")
    learned: int = Field(description="Events learned here, with a reported or a default reward.")
    inherited: int = Field(description="Lessons that came with a promoted or uploaded model.")
    ctr: float | None = Field(description="The mean reward of the learned events.")
    runtime_ms: Runtime
    memory_bytes: int
    warnings: list[str]


class Period(BaseModel):
    """The decisions of one stretch of time, and what has come of them so far."""

    start: datetime
    seconds: int
    decisions: int
    rewards: int
    learned: int
    ctr: float | None


class LogState(BaseModel):
    id: str
    name: str
    bytes: int
    created: datetime
    uploaded: bool = Field(description="False for a file in the operator's folder.")


FILE_OPTIONS = tuple(
    name for name, field in Request.model_fields.items() if Path in get_args(field.annotation)
)
"""The options that name a file. A job gives a log's id there, and never a path on the server."""


class JobRequest(Request):
    """The options of `armchair replay`, or with `sweep` or `train` those of that command."""

    model_config = ConfigDict(defer_build=False)  # FastAPI warns of a body that is built late.

    logs: list[str] = Field(
        min_length=1,
        max_length=1000,
        description="Ids from /v1/logs, or policy:NAME for a live policy's own log. "
        "They are read as one stream, in this order.",
    )

    train: bool = Field(False, description="Train one model on the logs, in place of a replay.")
    learner: Choice = Field("auto", description="With `train`: the learner to use.")
    no_refit: bool = Field(False, description="With `train`: keep the model as it was scored.")

    @model_validator(mode="after")
    def _trainable(self) -> Self:
        if self.train:
            checked_for_training(
                self.model_dump(exclude={"logs", *FILE_OPTIONS}, exclude_unset=True)
            )
        elif self.learner != "auto" or self.no_refit:
            raise InputError("train: learner and no_refit are for training, so set train to true.")
        return self

    @property
    def files(self) -> dict[str, str]:
        """The ids that were given for `FILE_OPTIONS`."""
        return self.model_dump(include=set(FILE_OPTIONS), exclude_none=True)


if not TYPE_CHECKING:
    _IDS = {
        name: (str | None, Field(None, description=f"{field.description} An id from /v1/logs."))
        for name, field in Request.model_fields.items()
        if name in FILE_OPTIONS
    }
    JobRequest = create_model("JobRequest", __base__=JobRequest, __doc__=JobRequest.__doc__, **_IDS)


class JobState(BaseModel):
    id: str
    status: Status
    progress: float = Field(description="From 0 to 1.")
    request: dict[str, Any]
    log_names: list[str]
    created: datetime
    finished: datetime | None
    promotable: list[str] = Field(description="The specs that can be made live policies.")
    error: str | None
    result: dict[str, Any] | None = Field(
        description="What the command prints with --json. Null until done, and in lists."
    )
