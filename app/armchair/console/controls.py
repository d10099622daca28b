"""The buttons of a live policy's page. Each leads back to its section, with what came of it."""

from collections.abc import Awaitable, Callable

from fastapi import Request, Response
from pydantic import BaseModel, Field

from armchair.api import problems
from armchair.api.routing import TheService
from armchair.console import policies, settings_form
from armchair.console.pages import Fields, Posted, go, link, page_router
from armchair.errors import Conflict, NotFound
from armchair.service import Service
from armchair.service.shapes import Challenge, Serving
from bandits.errors import InputError

router = page_router()


class _Version(BaseModel):
    version: int = Field(ge=0, lt=2**31)


class _Percent(BaseModel):
    share: float = Field(gt=0, lt=100)


async def _keep(service: Service, name: str, _: Fields) -> None:
    await service.versions.keep(name)


async def _roll_back(service: Service, name: str, fields: Fields) -> None:
    await service.versions.roll_back(name, _Version(**fields.filled("version")).version)


async def _pause(service: Service, name: str, _: Fields) -> None:
    await service.policies.adjust(name, Serving(learning=False))


async def _resume(service: Service, name: str, _: Fields) -> None:
    await service.policies.adjust(name, Serving(learning=True))


async def _adjust(service: Service, name: str, fields: Fields) -> None:
    policy = await service.policies.get(name)
    await service.policies.adjust(name, *settings_form.changes_in(fields, policy))


async def _challenge(service: Service, name: str, fields: Fields) -> None:
    share = _Percent(**fields.filled("share")).share / 100
    terms = Challenge(policy=fields.one("challenger"), share=share, decide="decide" in fields)
    await service.challengers.start(name, terms)


async def _hand_over(service: Service, name: str, fields: Fields) -> None:
    trial = await service.challengers.get(name)
    if trial.ended or (trial.policy, trial.status) != (fields.one("challenger"), "better"):
        raise Conflict("The trial has changed since the page was loaded. Look at it again.")
    terms = Challenge(policy=trial.policy, share=trial.share, decide=True)
    await service.challengers.start(name, terms)
    await service.challengers.get(name)  # Looking acts on the result.


async def _dismiss(service: Service, name: str, _: Fields) -> None:
    await service.challengers.remove(name)


async def _erase(service: Service, _: str, fields: Fields) -> None:
    erase = {"user": service.erasure.user, "event": service.erasure.event}.get(fields.one("what"))
    if erase is None:
        raise InputError("Choose whether this is a user or an event.")
    await erase(fields.one("erased"))


_ACTIONS: dict[str, Callable[[Service, str, Fields], Awaitable[None]]] = {
    "keep": _keep,
    "rollback": _roll_back,
    "pause": _pause,
    "resume": _resume,
    "settings": _adjust,
    "challenge": _challenge,
    "hand-over": _hand_over,
    "dismiss": _dismiss,
    "erase": _erase,
}


@router.post("/console/policies/{name}/do/{action}")
async def control(
    request: Request, name: str, action: str, fields: Posted, service: TheService
) -> Response:
    if action not in _ACTIONS:
        raise NotFound("There is no such button.")
    try:
        await _ACTIONS[action](service, name, fields)
    except problems.EXPECTED as fault:
        return await policies.show(request, service, name, fields, fault, action=action)
    return go(link("policies", name, done=action))
