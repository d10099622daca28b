"""Azure Personalizer's rank, reward and activate, for one action or for several slots."""

import asyncio
import contextlib
import functools
from collections import Counter
from typing import Any

from fastapi import Request
from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from armchair.api.bodies import check_limits
from armchair.api.problems import PERSONALIZER
from armchair.api.routing import EventId, TheService, api_router, example
from armchair.errors import Conflict, Gone, NotFound
from armchair.service import Service
from armchair.service.decisions import MAX_PLACES, Choice
from armchair.service.shapes import AS_PERSONALIZER_DID
from armchair.service.split import Layout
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
_SLOTS = [{"id": "top", "baselineAction": "a"}, {"id": "side", "baselineAction": "b"}]
_SLOTS_REQUEST: dict[str, Any] = _REQUEST | {"slots": _SLOTS, "eventId": "visit-3"}
_FILLED = {
    "slots": [{"id": "top", "rewardActionId": "b"}, {"id": "side", "rewardActionId": "a"}],
    "eventId": "visit-3",
}
_SLOT_REWARDS: dict[str, Any] = {"reward": [{"slotId": "top", "value": 1.0}]}


class _Camel(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, validate_by_name=True)


class Action(_Camel):
    id: str = Field(min_length=1)
    features: list[Any] | None = None


class _Offer(_Camel):
    context_features: list[Any] | None = None
    actions: list[Action] = Field(min_length=1)
    event_id: str | None = None
    defer_activation: bool | None = None


class RankBody(_Offer):
    model_config = ConfigDict(json_schema_extra={"examples": [_REQUEST]})

    excluded_actions: list[str] | None = None


class Slot(_Camel):
    """Its `baselineAction` and `features` are not used: a slot is known by its place."""

    id: str = Field(min_length=1)
    excluded_actions: list[str] | None = None


class SlotsBody(_Offer):
    model_config = ConfigDict(json_schema_extra={"examples": [_SLOTS_REQUEST]})

    slots: list[Slot] = Field(min_length=1)


class FilledSlot(_Camel):
    id: str
    reward_action_id: str


class FilledSlots(_Camel):
    slots: list[FilledSlot]
    event_id: str


class SlotReward(_Camel):
    slot_id: str
    value: float


class SlotRewardsBody(_Camel):
    model_config = ConfigDict(json_schema_extra={"examples": [_SLOT_REWARDS]})

    reward: list[SlotReward] = Field(min_length=1, max_length=MAX_PLACES)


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
    await _reward(service, event_id, body.value)


@router.post("/multislot/rank", status_code=201, responses=example(_FILLED, 201))
async def rank_slots(body: SlotsBody, service: TheService, request: Request) -> FilledSlots:
    """Fill each slot with another action. The slots are a ranking's places, in the order given."""
    ids = [slot.id for slot in body.slots]
    ((commonest, times),) = Counter(ids).most_common(1)
    if times > 1:
        raise InputError(f'slots: "{commonest[:60]}" is there twice. Give each slot its own id.')
    if len(ids) > len(body.actions):
        raise InputError(
            f"slots: {len(ids):,} are more than the {len(body.actions):,} actions. An action fills "
            "at most one slot, so send fewer slots, or more actions."
        )
    excluded = [slot.excluded_actions or [] for slot in body.slots]
    layout = Layout(len(ids), excluded if any(excluded) else None, ids)
    choice = await _choose(service, body, body.actions, is_wide(await request.body()), layout)
    filled = zip(ids, choice.ranking, strict=True)
    return FilledSlots(
        slots=[FilledSlot(id=slot, reward_action_id=arm) for slot, (arm, _) in filled],
        event_id=choice.event_id,
    )


@router.post("/multislot/events/{event_id:path}/reward", status_code=204)
async def reward_slots(event_id: EventId, body: SlotRewardsBody, service: TheService) -> None:
    """Report the outcomes of some slots. A slot's second or late one is dropped."""
    arms = await service.decisions.arms_by_slot(event_id)
    for place, each in enumerate(body.reward):
        if each.slot_id not in arms:
            raise InputError(
                f'reward.{place}.slotId: this event has no slot "{each.slot_id[:60]}". '
                "Use an id from its multi-slot rank request."
            )
    await asyncio.gather(
        *(_reward(service, event_id, each.value, arms[each.slot_id]) for each in body.reward)
    )


@router.post("/multislot/events/{event_id:path}/activate", status_code=204, name="activate_slots")
@router.post("/events/{event_id:path}/activate", status_code=204)
async def activate_event(event_id: EventId, service: TheService) -> None:
    """Say that a deferred event was shown, so that it is learned. A late call is dropped."""
    with contextlib.suppress(Gone):
        await service.decisions.activate(event_id)


async def _reward(service: Service, event_id: str, value: float, arm: str | None = None) -> None:
    with contextlib.suppress(Conflict, Gone):
        await service.decisions.reward(event_id, value, arm=arm)


async def _choose(
    service: Service, body: _Offer, offered: list[Action], wide: bool, layout: Layout | None = None
) -> Choice:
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
            layout=layout,
            every_chance=layout is None,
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
