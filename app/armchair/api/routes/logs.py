"""Logs for jobs to read."""

from typing import Annotated

from fastapi import Query, Request

from armchair.api.bodies import allow_body, check_raw_type
from armchair.api.paging import WholeList
from armchair.api.routes import examples
from armchair.api.routing import Id, TheService, api_router, example, file_body
from armchair.config import MB
from armchair.service.shapes import LogState

router = api_router("Logs")


@router.post(
    "/v1/logs",
    status_code=201,
    responses=example(examples.LOG, 201),
    openapi_extra=file_body("arm,reward\na,1\nb,0\n"),
)
async def upload_log(
    request: Request, service: TheService, name: Annotated[str, Query(examples=["day1.gz"])] = "log"
) -> LogState:
    """Store a log of any format that `armchair replay` reads. The body is the file's bytes."""
    check_raw_type(request)
    allow_body(request, service.config.max_upload_mb * MB)
    return await service.logs.upload(name, request.stream())


@router.get("/v1/logs", responses=example([examples.LOG]))
async def list_logs(service: TheService, page: WholeList) -> list[LogState]:
    """Uploads, newest first, and then the files in the operator's folder."""
    return await page.of(service.logs.all)


@router.get("/v1/logs/{id:path}", responses=example(examples.LOG))
async def get_log(log_id: Id, service: TheService) -> LogState:
    return await service.logs.get(log_id)


@router.delete("/v1/logs/{id:path}", status_code=204)
async def delete_log(log_id: Id, service: TheService) -> None:
    """Delete an upload. While a job needs it, the answer is 409."""
    await service.logs.delete(log_id)
