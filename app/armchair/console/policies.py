"""Live policies: how they are doing, a choice by hand, and a replay of their own log."""

from typing import Any

from fastapi import Request, Response
from pydantic import BaseModel, Field

from armchair.api import problems
from armchair.api.bodies import parse_json
from armchair.api.paging import Offset
from armchair.api.routing import TheService
from armchair.console import settings_form
from armchair.console.comparison import comparison
from armchair.console.first_choice import example_for
from armchair.console.glance import glance
from armchair.console.history import history, metric_of
from armchair.console.pages import Fields, Posted, go, link, page, page_router, paged
from armchair.service import Service
from armchair.service.logs import POLICY_PREFIX
from armchair.service.shapes import JobRequest
from armchair.service.split import Layout
from armchair.store import clock

router = page_router()


class _Places(BaseModel):
    count: int | None = Field(None, ge=1)


@router.get("/console/policies")
async def policy_list(request: Request, service: TheService, skip: Offset = 0) -> Response:
    policies, more = await paged(service.policies.all, skip)
    cards = []
    for policy in policies:
        periods = await service.policies.history(policy.name)
        example = await example_for(service, policy, "")
        charts = history(periods, ranks=example.ranks)
        trial = await service.challengers.find(policy.name)
        versus = comparison(trial, charts.metric if charts else "CTR")
        challenging = service.challengers.challenged_by(policy.name)
        versions = await service.versions.all(policy.name) if trial else []
        now = clock.to_datetime(clock.now())
        answer = glance(policy, versus, challenging, periods, versions, now)
        cards.append((policy, charts, answer))
    return await page(request, "policies.html", cards=cards, more=more)


@router.get("/console/policies/{name}")
async def policy_page(
    request: Request, name: str, service: TheService, job: str = "", done: str = ""
) -> Response:
    """`job` is the replay that it has just been promoted from; `done`, a button just pressed."""
    return await show(request, service, name, job=job, done=done)


@router.post("/console/policies/{name}")
async def try_policy(request: Request, name: str, fields: Posted, service: TheService) -> Response:
    """Choose an arm or, if the form has a reward, report it for the last choice."""
    try:
        if fields.one("reward"):
            for arm, clicked in _clicks(fields).items():
                await service.decisions.reward(fields.one("event_id"), float(clicked), arm=arm)
            return await show(request, service, name, fields, rewarded=True)
        context = parse_json((fields.one("context").strip() or "null").encode(), "context")
        count = _Places(**fields.filled("count")).count
        layout = Layout(count) if count else None
        choice = await service.decisions.choose(name, context, _arms(fields), layout=layout)
    except problems.EXPECTED as fault:
        return await show(request, service, name, fields, fault)
    return await show(request, service, name, fields, choice=choice)


@router.post("/console/policies/{name}/evaluate")
async def evaluate_own_log(name: str, service: TheService) -> Response:
    job = await service.replays.submit(JobRequest(logs=[POLICY_PREFIX + name]))
    return go(link("replays", job.id))


@router.post("/console/policies/{name}/delete")
async def delete_live_policy(name: str, service: TheService) -> Response:
    await service.policies.delete(name)
    return go(link("policies"))


def _clicks(fields: Fields) -> dict[str | None, bool]:
    """By arm, for a ranking."""
    if shown := fields.many("shown"):
        return {arm: arm in fields.many("clicked") for arm in shown}
    return {None: fields.one("reward") == "1"}


def _arms(fields: Fields) -> list[Any]:
    text = fields.one("arms").strip()
    return list(parse_json(text.encode(), "arms")) if text[:1] == "[" else fields.lines("arms")


async def show(
    request: Request,
    service: Service,
    name: str,
    fields: Fields | None = None,
    fault: Exception | None = None,
    job: str = "",
    **outcome: Any,
) -> Response:
    """`fields` are those of the one form that was sent, and `action` in `outcome` names it."""
    trial = await service.challengers.find(name)  # It may end the trial, and so comes first.
    policy, periods = await service.policies.get(name), await service.policies.history(name)
    changes = await service.policies.changes(name)
    example = await example_for(service, policy, job)
    charts = history(periods, [change.time for change in changes], example.ranks)
    metric = charts.metric if charts else metric_of([], example.ranks)
    arms = await service.policies.arms(name)
    versus, challenging = comparison(trial, metric), service.challengers.challenged_by(name)
    versions, now = await service.versions.all(name), clock.to_datetime(clock.now())
    usual = example.fields() | settings_form.fields_of(policy) | {"share": ["10"]}
    return await page(
        request,
        "policy.html",
        fault,
        policy=policy,
        glance=glance(policy, versus, challenging, periods, versions, now),
        history=charts,
        metric=metric,
        versus=versus,
        challenging=challenging,
        rivals=[other for other in service.policies.names() if other != name],
        arms=arms,
        arm_metric=metric_of([arm.ctr for arm in arms]),
        ranks=example.ranks,
        changes=[*enumerate(changes, 1)][::-1],
        versions=versions[::-1],
        tunable=settings_form.tunable(policy),
        fields=Fields(usual | (fields or {})),
        example=example.for_shell(),
        promoted=bool(job),
        own_log=POLICY_PREFIX + name,
        address=str(request.base_url).rstrip("/"),
        **{"choice": None, "rewarded": False, "action": "", "done": "", **outcome},
    )
