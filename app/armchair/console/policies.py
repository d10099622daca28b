"""Live policies: how they are doing, a choice by hand, and a replay of their own log."""

from typing import Any

from fastapi import Request, Response

from armchair.api.bodies import parse_json
from armchair.api.paging import Offset
from armchair.api.routing import TheService
from armchair.console.first_choice import example_for
from armchair.console.history import history
from armchair.console.pages import Fields, Posted, go, link, page, page_router, paged
from armchair.service import Service
from armchair.service.logs import POLICY_PREFIX
from armchair.service.shapes import JobRequest
from bandits.errors import InputError

router = page_router()


@router.get("/console/policies")
async def policy_list(request: Request, service: TheService, skip: Offset = 0) -> Response:
    policies, more = await paged(service.policies.all, skip)
    histories = [history(await service.policies.history(policy.name)) for policy in policies]
    return await page(
        request, "policies.html", policies=[*zip(policies, histories, strict=True)], more=more
    )


@router.get("/console/policies/{name}")
async def policy_page(request: Request, name: str, service: TheService, job: str = "") -> Response:
    """`job` is the replay that it has just been promoted from."""
    return await _show(request, service, name, job=job)


@router.post("/console/policies/{name}")
async def try_policy(request: Request, name: str, fields: Posted, service: TheService) -> Response:
    """Choose an arm or, if the form has a reward, report it for the last choice."""
    try:
        if reward := fields.one("reward"):
            await service.decisions.reward(fields.one("event_id"), float(reward == "1"))
            return await _show(request, service, name, fields, rewarded=True)
        context = parse_json((fields.one("context").strip() or "null").encode(), "context")
        choice = await service.decisions.choose(name, context, _arms(fields))
    except InputError as fault:
        return await _show(request, service, name, fields, fault)
    return await _show(request, service, name, fields, choice=choice)


@router.post("/console/policies/{name}/evaluate")
async def evaluate_own_log(name: str, service: TheService) -> Response:
    job = await service.replays.submit(JobRequest(logs=[POLICY_PREFIX + name]))
    return go(link("replays", job.id))


@router.post("/console/policies/{name}/delete")
async def delete_live_policy(name: str, service: TheService) -> Response:
    await service.policies.delete(name)
    return go(link("policies"))


def _arms(fields: Fields) -> list[Any]:
    text = fields.one("arms").strip()
    return list(parse_json(text.encode(), "arms")) if text[:1] == "[" else fields.lines("arms")


async def _show(
    request: Request,
    service: Service,
    name: str,
    fields: Fields | None = None,
    fault: Exception | None = None,
    job: str = "",
    **outcome: Any,
) -> Response:
    policy, periods = await service.policies.get(name), await service.policies.history(name)
    example = await example_for(service, policy, job)
    return await page(
        request,
        "policy.html",
        fault,
        policy=policy,
        history=history(periods),
        fields=fields or example.fields(),
        example=example.for_shell(),
        promoted=bool(job),
        own_log=POLICY_PREFIX + name,
        address=str(request.base_url).rstrip("/"),
        **{"choice": None, "rewarded": False, **outcome},
    )
