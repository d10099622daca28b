"""What the service's methods take and give, which the API's bodies are too."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, create_model, field_validator, model_validator

from armchair.service.training import checked_for_training
from armchair.store import changes, trials
from armchair.store.jobs import Status
from bandits.errors import InputError
from bandits.features import MAX_MAGNITUDE
from replay import Request
from replay.training.options import Choice

RewardRule = Literal["first", "sum"]


class _Terms(BaseModel):
    """All of `Serving` but `rewards`, which in a policy's state is a count."""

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
    learning: bool = Field(
        True, description="With false, outcomes are logged and counted, and never learned."
    )
    reward_range: list[float] | None = Field(
        None, description="The least and the greatest reward. One outside them gets 422."
    )

    @field_validator("reward_range")
    @classmethod
    def _is_a_range(cls, bounds: list[float] | None) -> list[float] | None:
        if bounds is not None and (len(bounds) != 2 or bounds[0] > bounds[1]):
            raise ValueError("expected [low, high], with low no greater than high")
        return bounds


class Serving(_Terms):
    """How a live policy explores, and how it waits for rewards."""

    rewards: RewardRule = Field(
        "first", description="Whether an event's first reward counts, or all within its wait."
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


class PolicyState(_Terms):
    """A live policy. The settings of its kind, such as `kappa`, are further keys."""

    model_config = ConfigDict(extra="allow")

    name: str
    kind: str
    spec: str
    reward_rule: RewardRule = Field(description="What the key `rewards` was set to.")
    created: datetime
    decisions: int
    rewards: int = Field(description="Rewards that clients reported.")
    learned: int = Field(description="Events learned here, with a reported or a default reward.")
    inherited: int = Field(description="Lessons that came with a promoted or uploaded model.")
    outcomes: int = Field(description="Events whose reward is final, learned here or not.")
    ctr: float | None = Field(description="The mean reward of those events.")
    version: int = Field(description="The latest version. The model is that, and later lessons.")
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
    outcomes: int
    ctr: float | None


class ArmState(BaseModel):
    """An arm, over a policy's latest 10,000 decisions, or fewer if they are very wide."""

    arm: str
    decisions: int = Field(description="Those that showed it, at any place.")
    share: float = Field(description="Of all the arms that were shown.")
    outcomes: int
    ctr: float | None = Field(
        description="Its mean reward where it was chosen. Arms are shown to different visitors, "
        "so this does not say which is best."
    )


class VersionState(BaseModel):
    version: int
    time: datetime
    cause: str = Field(
        description="creation, promotion, upload, rollback, takeover, settings, request, interval, "
        "upgrade, or outgoing for a model that was about to be replaced."
    )
    learned: int = Field(description="The lessons that its model holds, inherited ones included.")
    spec: str
    bytes: int


class Change(BaseModel):
    time: datetime
    kind: changes.Kind
    text: str


class Challenge(BaseModel):
    """The terms on which another live policy takes a share of a policy's traffic."""

    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        json_schema_extra={"examples": [{"policy": "other", "share": 0.1, "decide": False}]},
    )

    policy: str = Field(description="The challenger's name.")
    share: float = Field(0.1, gt=0, lt=1, description="Of users, or of events that name none.")
    decide: bool = Field(
        False, description="Let it take over when it is better, and stop it when it is worse."
    )


class Side(BaseModel):
    events: int
    ctr: float | None


class ChallengerState(BaseModel):
    policy: str
    share: float
    decide: bool
    status: trials.Status
    difference: float | None = Field(description="Its mean reward, less the incumbent's.")
    ci95: tuple[float, float] | None = Field(
        description="It holds however often you look. Null until there are enough events."
    )
    events: int = Field(description="Those counted, on both sides: their wait has ended.")
    incumbent: Side
    challenger: Side
    started: datetime
    ended: datetime | None = Field(description="Null while it takes traffic.")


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
