"""The form that starts a replay: the log's columns, and the policies to try."""

import asyncio
import tempfile
from pathlib import Path
from typing import Any

from fastapi import Request, Response

from armchair.api.http import problems
from armchair.api.routes.common import TheService
from armchair.console.pages import Fields, Posted, explained, go, link, page, page_router
from armchair.service import Service
from armchair.service.logs import POLICY_PREFIX
from armchair.service.shapes import JobRequest
from bandits.errors import InputError
from replay.candidates import COLUMN, DEFAULTS
from replay.estimators import ESTIMATORS
from replay.logs import ReadOptions, preview
from replay.logs.formats import FORMATS
from replay.logs.previews import Preview

router = page_router()

OFFERED = {
    "auto": "Learns from the context, and tunes itself.",
    "linucb": "Learns from the context, and tries what it is unsure of.",
    "thompson": "Learns from the context, and explores at random.",
    "ucb": "Ignores the context, and tries what it is unsure of.",
    "egreedy": "Ignores the context: the best arm so far, 9 times in 10.",
    "random": "Learns nothing. A baseline.",
}
_ROLES = ("arm", "reward", "propensity", "pool")
_DECODING = ("format", "encoding", "decimal")
_FURTHER = (*_DECODING, "arm_features", "estimator", "seed", "seeds", "bootstrap")
_PREVIEW_ROWS = 6


@router.get("/console/new")
async def new_replay(request: Request, service: TheService, like: str = "") -> Response:
    """For `?log=ID`, or with the settings of the job that is `?like=ID`."""
    if like:
        fields = fields_of((await service.replays.get(like)).request)
    else:
        fields = Fields.of(request.query_params.multi_items())
        fields.setdefault("policy", list(DEFAULTS))
    return await show_form(request, service, fields) if fields.many("log") else go("/")


@router.post("/console/new")
async def start_replay(request: Request, fields: Posted, service: TheService) -> Response:
    if fields.one("action") == "preview":
        return await show_form(request, service, fields)
    try:
        wanted = _job_request(fields)
        columns = wanted.model_dump(include={*_DECODING, *_ROLES, "context"})
        found = await _preview(service, wanted.logs[0], ReadOptions(**columns))
        if found and found.problem:
            raise InputError(found.problem)
        job = await service.replays.submit(wanted)
    except problems.EXPECTED as fault:
        return await show_form(request, service, fields, fault)
    return go(link("replays", job.id))


async def show_form(
    request: Request, service: Service, fields: Fields, fault: Exception | None = None, **more: Any
) -> Response:
    logs = [await service.logs.get(log) for log in fields.many("log") or [""]]
    found = unreadable = None
    try:
        found = await _preview(service, logs[0].id, ReadOptions(**fields.filled(*_DECODING)))
    except problems.EXPECTED as error:
        unreadable = explained(error)[1]
    offered = dict(OFFERED)
    for column in found.choices if found else ():
        offered[f"{COLUMN}:name={column}"] = "Choices that were made elsewhere, from this column."
    # A ticked policy that has no box of its own must not be lost.
    typed = [spec for spec in fields.many("policy") if spec not in offered] + fields.lines("specs")
    return await page(
        request,
        "setup.html",
        fault,
        fields=Fields(fields | {"specs": ["\n".join(typed)]}),
        logs=logs,
        preview=found,
        unreadable=unreadable,
        offered=offered,
        formats=list(FORMATS),
        estimators=list(ESTIMATORS),
        tables=[(log.id, log.name) for log in await service.logs.all() if log not in logs],
        further_open=bool(unreadable or fields.filled(*_FURTHER)),
        **more,
    )


def fields_of(job_request: dict[str, Any]) -> Fields:
    """The form that would make this request."""
    given = {key: value for key, value in job_request.items() if value}
    fields = Fields({key: [str(given[key])] for key in (*_ROLES, *_FURTHER) if key in given})
    fields |= {"log": given["logs"], "context": given.get("context", [])}
    fields["skip_bad"] = ["on"] * ("skip_bad" in given)
    if "sweep" in given:
        fields |= {"mode": ["sweep"], "grids": ["\n".join(given["policies"])]}
    fields["policy"] = list(DEFAULTS if "sweep" in given else given.get("policies", DEFAULTS))
    return fields


def _job_request(fields: Fields) -> JobRequest:
    options = fields.filled(*_ROLES, *_FURTHER, "skip_bad") | {"segments": True}
    if fields.many("context"):
        options["context"] = fields.many("context")
    if fields.one("mode") == "sweep":
        return JobRequest(
            logs=fields.many("log"), policies=fields.lines("grids"), sweep=True, **options
        )
    specs = list(dict.fromkeys([*fields.many("policy"), *fields.lines("specs")]))
    if not specs:
        raise InputError("Tick at least one policy, or type one.")
    # Left unnamed, a standard policy that does not suit the log is dropped, and fails no job.
    if set(specs) != set(DEFAULTS):
        options["policies"] = specs
    return JobRequest(logs=fields.many("log"), **options)


async def _preview(service: Service, log_id: str, options: ReadOptions) -> Preview | None:
    """None for a live policy's log, which has nothing to confirm."""
    if log_id.startswith(POLICY_PREFIX):
        return None
    with tempfile.TemporaryDirectory(prefix="armchair-preview-") as folder:
        file = await service.logs.fetch(log_id, Path(folder))
        return await asyncio.to_thread(preview, file, options, _PREVIEW_ROWS)
