"""What the service's methods take and give, which the API's bodies are too."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from armchair.store.jobs import Status
from bandits.features import MAX_MAGNITUDE
from replay import Request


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


class JobRequest(Request):
    """The options of `armchair replay`, or with `sweep` those of `armchair sweep`."""

    logs: list[str] = Field(
        min_length=1,
        max_length=1000,
        description="Ids from /v1/logs, or policy:NAME for a live policy's own log. "
        "They are read as one stream, in this order.",
    )
    arm_features: str | None = Field(  # type: ignore[assignment]
        None, description="The id of a table with a row of features per arm."
    )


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
