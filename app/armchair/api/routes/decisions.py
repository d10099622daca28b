"""Choosing and rewarding."""

from typing import Annotated, Any

import orjson
from fastapi import Response
from pydantic import BaseModel, ConfigDict, Field, StrictInt, StrictStr, WithJsonSchema

from armchair.api.routes import examples
from armchair.api.routing import EventId, PolicyName, TheService, api_router, example
from armchair.service.split import Layout

CHOOSE = "/v1/policies/{name}/choose"
REWARD = "/v1/events/{event_id:path}/reward"

router = api_router("Decisions")

# Features and arms are checked where they are read, so only their description is here.
_FEATURES = {
    "anyOf": [{"type": "object"}, {"type": "array", "items": {"type": "number"}}, {"type": "null"}],
    "description": "Numbers, strings, booleans and lists of strings by name, or a list of numbers.",
}
_ID = [{"type": "string", "minLength": 1}, {"type": "integer"}]
_ARM_WITH_FEATURES = {
    "type": "object",
    "properties": {"id": {"anyOf": _ID}, "features": _FEATURES},
    "required": ["id"],
    "additionalProperties": False,
}
_REQUEST: dict[str, Any] = {
    "context": {"device": "phone", "age": 0.3},
    "arms": ["a", "b"],
    "event_id": "visit-1",
}


class ChooseBody(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [_REQUEST]})

    context: Annotated[Any, WithJsonSchema(_FEATURES)] = None
    arms: list[Annotated[Any, WithJsonSchema({"anyOf": [*_ID, _ARM_WITH_FEATURES]})]] = Field(
        min_length=1
    )
    event_id: str | None = Field(
        None, description="Up to 256 characters, unique across policies. Default: a new one."
    )
    user: StrictStr | StrictInt | None = Field(
        None, description="Who is served. It keeps them on one side of a trial, and allows erasure."
    )
    count: StrictInt | None = Field(
        None, ge=1, description="Rank this many of the arms, in place of choosing one."
    )


class Ranked(BaseModel):
    arm: str
    probability: float = Field(description="The chance of this arm at this place.")


class Chosen(BaseModel):
    event_id: str
    arm: str
    probability: float = Field(description="The chance that this arm had, given the scores.")
    scores: dict[str, float]
    runtime_ms: float
    policy: str = Field(description="The one that chose: this policy, or its challenger.")
    ranking: list[Ranked] | None = Field(
        None, description="Only with `count`: from the top, which `arm` and `probability` repeat."
    )


class RewardBody(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"reward": 1}]})

    reward: float = Field(strict=True)
    id: StrictStr | StrictInt | None = Field(
        None, description="Where rewards are summed, a second one with this id is a retry."
    )
    arm: StrictStr | StrictInt | None = Field(
        None, description="The arm that earned it. A ranking of several needs this."
    )


@router.post(CHOOSE, response_model=Chosen, responses=example(examples.CHOICE))
async def choose(name: PolicyName, body: ChooseBody, service: TheService) -> Response:
    """Choose an arm, or rank some. Sent again with its `event_id`, it gets the same answer."""
    layout = Layout(body.count) if body.count else None
    choice = await service.decisions.choose(
        name, body.context, body.arms, body.event_id, user=_text(body.user), layout=layout
    )
    answer: dict[str, Any] = {
        "event_id": choice.event_id,
        "arm": choice.arm,
        "probability": choice.probability,
        "scores": choice.scores,
        "runtime_ms": choice.runtime_ms,
        "policy": choice.policy,
    }
    if layout:
        answer["ranking"] = [{"arm": arm, "probability": p} for arm, p in choice.ranking]
    return Response(orjson.dumps(answer), media_type="application/json")


@router.post(REWARD, status_code=204)
async def reward(event_id: EventId, body: RewardBody, service: TheService) -> Response:
    """Report an outcome. Unless rewards are summed, another value gets 409. A late one gets 410."""
    await service.decisions.reward(event_id, body.reward, _text(body.id), _text(body.arm))
    return Response(status_code=204)


def _text(given: str | int | None) -> str | None:
    return None if given is None else str(given)
