"""Azure Personalizer's rank, reward and activate."""

import contextlib
import functools
from typing import Any

from fastapi import Request
from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from armchair.api.bodies import check_limits
from armchair.api.problems import PERSONALIZER
from armchair.api.routing import EventId, TheService, api_router, example
from armchair.errors import Conflict, Gone, NotFound
from armchair.service import Service
from armchair.service.decisions import Choice
from armchair.service.shapes import AS_PERSONALIZER_DID
from armchair.service.wide import is_wide
from bandits import spec
from bandits.errors import InputError
from replay.logs import personalizer

PREFIXES = (f"{PERSONALIZER}/v1.0", PERSONALIZER + "/v1.1-preview.{preview:int}", PERSONALIZER)
"""Some clients put the version in the path, and others in the query. The first is documented."""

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
async def rank(body: RankBody, service: TheService, request: Request) -> Ranking:
    """Rank actions: the chosen one first, then by score, then the excluded ones."""
    excluded = set(body.excluded_actions or ())
    offered = [action for action in body.actions if action.id not in excluded]
    if not offered:
        raise InputError("excludedActions: every action is excluded. Leave at least one.")
    choice = await _choose(service, body, offered, is_wide(await request.body()))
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


async def _choose(service: Service, body: RankBody, offered: list[Action], wide: bool) -> Choice:
    name = service.config.personalizer_policy

    async def choose() -> Choice:
        paired = await service.decisions.uses_arm_features(name)
        read = functools.partial(_features, body.context_features, offered, paired)
        context, arms = await service.wide.run(read) if wide else read()
        return await service.decisions.choose(
            name,
            context,
            arms,
            body.event_id or None,
            ranking=True,
            deferred=bool(body.defer_activation),
        )

    with contextlib.suppress(NotFound):
        return await choose()
    with contextlib.suppress(Conflict):  # The operator has created it meanwhile.
        await service.policies.create(name, spec.parse("auto"), AS_PERSONALIZER_DID)
    return await choose()


def _features(context: Any, offered: list[Action], with_identity: bool) -> tuple[Any, list[Any]]:
    """The context and the arms, as the reader of Personalizer's exports would give them."""
    context, arms = personalizer.public(context), [_arm(each, with_identity) for each in offered]
    # Texts have become words, each of which is a value.
    check_limits({"contextFeatures": context, "actions": arms}, "body")
    return context, arms


def _arm(action: Action, with_identity: bool) -> dict[str, Any]:
    features = personalizer.public(action.features)
    if with_identity:
        features = [*(features or ()), personalizer.identity(action.id)]
    return {"id": action.id, "features": features}
