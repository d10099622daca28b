"""Azure Personalizer's rank, reward and activate."""

import contextlib
from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from armchair.api.problems import PERSONALIZER
from armchair.api.routing import EventId, TheService, api_router, example
from armchair.errors import Conflict, Gone, NotFound
from armchair.service import Service
from armchair.service.decisions import Choice
from armchair.service.shapes import Serving
from bandits import spec
from bandits.errors import InputError

PREFIXES = (f"{PERSONALIZER}/v1.0", PERSONALIZER)
"""One client puts the version in the path, and the other in the query."""

_AS_PERSONALIZER_DID = Serving(reward_wait_seconds=600, default_reward=0)

_REQUEST: dict[str, Any] = {
    "contextFeatures": [{"device": "phone"}],
    "actions": [{"id": "a", "features": [{"topic": "sport"}]}, {"id": "b", "features": []}],
    "eventId": "visit-2",
}
_RANKING = {
    "ranking": [{"id": "a", "probability": 0.975}, {"id": "b", "probability": 0.025}],
    "eventId": "visit-2",
    "rewardActionId": "a",
}


class _Camel(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, validate_by_name=True)


class Action(_Camel):
    id: str = Field(min_length=1)
    features: list[Any] | None = None


class RankBody(_Camel):
    model_config = ConfigDict(json_schema_extra={"examples": [_REQUEST]})

    context_features: list[Any] | None = None
    actions: list[Action] = Field(min_length=1)
    excluded_actions: list[str] | None = None
    event_id: str | None = None
    defer_activation: bool | None = None


class RankedAction(_Camel):
    id: str
    probability: float


class Ranking(_Camel):
    ranking: list[RankedAction]
    event_id: str
    reward_action_id: str


class ValueBody(_Camel):
    model_config = ConfigDict(json_schema_extra={"examples": [{"value": 1.0}]})

    value: float


class Fault(BaseModel):
    code: str
    message: str


class PersonalizerProblem(BaseModel):
    error: Fault


router = api_router("Personalizer", PersonalizerProblem)


@router.post("/rank", status_code=201, responses=example(_RANKING, 201))
async def rank(body: RankBody, service: TheService) -> Ranking:
    """Rank actions: the chosen one first, then by score, then the excluded ones."""
    excluded = set(body.excluded_actions or ())
    arms = [action.model_dump() for action in body.actions if action.id not in excluded]
    if not arms:
        raise InputError("excludedActions: every action is excluded. Leave at least one.")
    choice = await _choose(service, body, arms)
    chances = dict(zip(choice.scores, choice.probabilities, strict=True))
    order = sorted(chances, key=lambda arm: (arm != choice.arm, -choice.scores[arm]))
    order += [action.id for action in body.actions if action.id in excluded]
    return Ranking(
        ranking=[RankedAction(id=arm, probability=chances.get(arm, 0.0)) for arm in order],
        event_id=choice.event_id,
        reward_action_id=choice.arm,
    )


@router.post("/events/{event_id:path}/reward", status_code=204)
async def reward_event(event_id: EventId, body: ValueBody, service: TheService) -> None:
    """Report an outcome. A second or a late one is dropped."""
    with contextlib.suppress(Conflict, Gone):
        await service.decisions.reward(event_id, body.value)


@router.post("/events/{event_id:path}/activate", status_code=204)
async def activate_event(event_id: EventId, service: TheService) -> None:
    """Say that a deferred event was shown, so that it is learned. A late call is dropped."""
    with contextlib.suppress(Gone):
        await service.decisions.activate(event_id)


async def _choose(service: Service, body: RankBody, arms: list[dict[str, Any]]) -> Choice:
    name = service.config.personalizer_policy

    async def choose() -> Choice:
        deferred = bool(body.defer_activation)
        return await service.decisions.choose(
            name,
            body.context_features,
            arms,
            body.event_id or None,
            ranking=True,
            deferred=deferred,
        )

    with contextlib.suppress(NotFound):
        return await choose()
    with contextlib.suppress(Conflict):  # The operator has created it meanwhile.
        await service.policies.create(name, spec.parse("auto"), _AS_PERSONALIZER_DID)
    return await choose()
