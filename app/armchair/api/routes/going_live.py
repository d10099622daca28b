"""Versions, challengers and erasure."""

from typing import Annotated

from fastapi import Path
from pydantic import BaseModel, ConfigDict, Field

from armchair.api.paging import WholeList
from armchair.api.routes import examples
from armchair.api.routing import EventId, PolicyName, TheService, api_router, example
from armchair.service.shapes import (
    ArmState,
    Challenge,
    ChallengerState,
    Change,
    PolicyState,
    VersionState,
)

router = api_router("Going live")

_LAST_VERSION = 2**31 - 1


class RollbackBody(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"version": 3}]})

    version: int = Field(strict=True, ge=0, le=_LAST_VERSION)


@router.get("/v1/policies/{name}/versions", responses=example([examples.VERSION]))
async def list_versions(
    name: PolicyName, service: TheService, page: WholeList
) -> list[VersionState]:
    """Oldest first. The last is the current one."""
    return await page.within(await service.versions.all(name))


@router.post(
    "/v1/policies/{name}/versions", status_code=201, responses=example(examples.VERSION, 201)
)
async def keep_version(name: PolicyName, service: TheService) -> VersionState:
    """Keep the model as it is now."""
    return await service.versions.keep(name)


@router.delete("/v1/policies/{name}/versions/{version}", status_code=204)
async def delete_version(
    name: PolicyName,
    version: Annotated[int, Path(ge=0, le=_LAST_VERSION, examples=[3])],
    service: TheService,
) -> None:
    """Delete any version but the current one."""
    await service.versions.delete(name, version)


@router.post("/v1/policies/{name}/rollback", responses=example(examples.POLICY))
async def roll_back(name: PolicyName, body: RollbackBody, service: TheService) -> PolicyState:
    """Serve a kept version again. The log is kept, and the rollback is a version too."""
    await service.versions.roll_back(name, body.version)
    return await service.policies.get(name)


@router.put("/v1/policies/{name}/challenger", responses=example(examples.CHALLENGER))
async def set_challenger(name: PolicyName, body: Challenge, service: TheService) -> ChallengerState:
    """Give another live policy a share of this one's traffic."""
    await service.challengers.start(name, body)
    return await service.challengers.get(name)


@router.get("/v1/policies/{name}/challenger", responses=example(examples.CHALLENGER))
async def get_challenger(name: PolicyName, service: TheService) -> ChallengerState:
    """How the challenger compares. The interval holds however often you look."""
    return await service.challengers.get(name)


@router.delete("/v1/policies/{name}/challenger", status_code=204)
async def remove_challenger(name: PolicyName, service: TheService) -> None:
    """Give all traffic back to the policy. The challenger stays a live policy."""
    await service.challengers.remove(name)


@router.get("/v1/policies/{name}/changes", responses=example([examples.CHANGE]))
async def list_changes(name: PolicyName, service: TheService, page: WholeList) -> list[Change]:
    """What was done to the policy, oldest first."""
    return await page.within(await service.policies.changes(name))


@router.get("/v1/policies/{name}/arms", responses=example([examples.ARM]))
async def list_arms(name: PolicyName, service: TheService, page: WholeList) -> list[ArmState]:
    """Each arm's traffic and reward over the latest decisions, the most shown first."""
    return await page.within(await service.policies.arms(name))


@router.delete("/v1/events/{event_id:path}", status_code=204)
async def erase_event(event_id: EventId, service: TheService) -> None:
    """Erase an event, and the results of jobs that read it. What a model learned stays."""
    await service.erasure.event(event_id)


@router.delete("/v1/users/{user:path}", status_code=204)
async def erase_user(user: Annotated[str, Path(examples=["u-17"])], service: TheService) -> None:
    """Erase every event that was sent with this `user`, in every policy."""
    await service.erasure.user(user)
