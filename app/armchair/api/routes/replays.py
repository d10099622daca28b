"""Replay jobs."""

from typing import Annotated

from fastapi import Body, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import ConfigDict, Field

from armchair.api.paging import FirstHundred
from armchair.api.routes import examples
from armchair.api.routes.policies import CREATED_OR_NOT, MODEL_FILE, InstallOptions
from armchair.api.routing import Id, TheService, api_router, example
from armchair.service.shapes import JobRequest, JobState, PolicyState

router = api_router("Replays")

_SPEC = "One of the job's `promotable` specs. If there is only one, it may be left out."

# The report shows text from logs. It may fetch nothing, and runs no script on this origin.
_REPORT_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'"
)


class PromoteBody(InstallOptions):
    model_config = ConfigDict(
        strict=True,
        json_schema_extra={"examples": [{"policy": "linucb:kappa=0.5", "name": "home"}]},
    )

    policy: str | None = Field(None, description=_SPEC)
    name: str = Field(description="The live policy's name.")


@router.post("/v1/replays", status_code=202, responses=example(examples.JOB, 202))
async def submit_replay(
    body: Annotated[JobRequest, Body(examples=[examples.JOB_REQUEST])], service: TheService
) -> JobState:
    """Queue a replay, a sweep or training. When the queue is full, the answer is 429."""
    return await service.replays.submit(body)


@router.get("/v1/replays", responses=example([examples.JOB]))
async def list_replays(service: TheService, page: FirstHundred) -> list[JobState]:
    """Newest first, without their results."""
    return await page.of(service.replays.all)


@router.get("/v1/replays/{id}", responses=example(examples.DONE_JOB))
async def get_replay(job_id: Id, service: TheService) -> JobState:
    return await service.replays.get(job_id)


@router.delete("/v1/replays/{id}", status_code=204)
async def cancel_or_delete_replay(job_id: Id, service: TheService) -> None:
    """Cancel a job that has not finished. Delete one that has, with its report and models."""
    await service.replays.cancel_or_delete(job_id)


@router.get(
    "/v1/replays/{id}/report",
    response_class=Response,
    responses=example("<!doctype html>…", media_type="text/html"),
)
async def get_report(job_id: Id, service: TheService) -> Response:
    """The report, as one self-contained page."""
    page = await service.replays.report(job_id)
    return HTMLResponse(page, headers={"Content-Security-Policy": _REPORT_POLICY})


@router.get("/v1/replays/{id}/model", response_class=Response, responses=MODEL_FILE)
async def download_replayed_model(
    job_id: Id, service: TheService, policy: Annotated[str | None, Query(description=_SPEC)] = None
) -> Response:
    """A policy as it stood at the end of the log, as a model file."""
    model = await service.replays.model_file(job_id, policy)
    return Response(model, media_type="application/octet-stream")


@router.post("/v1/replays/{id}/promote", status_code=201, responses=CREATED_OR_NOT)
async def promote(
    job_id: Id, body: PromoteBody, service: TheService, response: Response
) -> PolicyState:
    """Make a replayed policy live, with what it learned. An existing policy needs `replace`."""
    created = await service.replays.promote(job_id, body.policy, body.name, body, body.replace)
    response.status_code = 201 if created else 200
    state = await service.policies.get(body.name)
    warnings = list(dict.fromkeys([*await service.replays.cautions(job_id), *state.warnings]))
    return state.model_copy(update={"warnings": warnings})
