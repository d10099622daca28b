"""The first page: bring a log, or go back to an earlier one."""

import asyncio
from collections.abc import AsyncIterator

from fastapi import Request, Response
from starlette.datastructures import UploadFile

from armchair.api import problems
from armchair.api.bodies import allow_body
from armchair.api.paging import Offset
from armchair.api.prefix import outer
from armchair.api.routing import TheService
from armchair.config import MB
from armchair.console import sample
from armchair.console.pages import Posted, go, link, page, page_router, paged
from armchair.service import Service
from bandits.errors import InputError
from replay.logs.sources.paths import natural_order

router = page_router()

_RECENT_JOBS = 5


@router.get("/")
async def home(request: Request, service: TheService, skip: Offset = 0) -> Response:
    return await _home(request, service, skip=skip)


@router.post("/console/logs")
async def upload(request: Request, service: TheService) -> Response:
    allow_body(request, (service.config.max_upload_mb + 1) * MB)  # with room for the wrapping
    try:
        # The form is put in a temporary file before any of it comes here.
        service.store.database.check_scratch(int(request.headers.get("content-length", 0)))
        async with request.form() as form:
            sent = [part for part in form.getlist("file") if isinstance(part, UploadFile)]
            files = {file.filename: file for file in sent if file.filename}
            if not files:
                raise InputError("Choose a file first.")
            if empty := [name for name, file in files.items() if not file.size]:
                raise InputError(f"{empty[0]} is empty. Choose a file that holds events.")
            names = sorted(files, key=natural_order)
            logs = [await service.logs.upload(name, _parts(files[name])) for name in names]
    except problems.EXPECTED as fault:
        return await _home(request, service, fault)
    return go(link("new", log=[log.id for log in logs]))


@router.post("/console/logs/sample")
async def take_sample(service: TheService) -> Response:
    content = await asyncio.to_thread(sample.sample_log)

    async def parts() -> AsyncIterator[bytes]:
        yield content

    same = (sample.NAME, len(content))
    log = next((log for log in await service.logs.all() if (log.name, log.bytes) == same), None)
    log = log or await service.logs.upload(sample.NAME, parts())
    return go(link("new", log=log.id, context=sample.CONTEXT))


@router.post("/console/logs/delete")
async def delete_upload(request: Request, fields: Posted, service: TheService) -> Response:
    try:
        await service.logs.delete(fields.one("log"))
    except InputError as fault:
        return await _home(request, service, fault)
    return go(outer("/"))


async def _home(
    request: Request, service: Service, fault: Exception | None = None, skip: int = 0
) -> Response:
    logs, more = await paged(service.logs.all, skip)
    return await page(
        request,
        "home.html",
        fault,
        logs=logs,
        more=more,
        jobs=await service.replays.all(_RECENT_JOBS),
        max_mb=service.config.max_upload_mb,
    )


async def _parts(file: UploadFile) -> AsyncIterator[bytes]:
    while part := await file.read(MB):
        yield part
