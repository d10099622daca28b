"""The form that starts a replay: the log's columns, and the policies to try."""

from collections.abc import Sequence
from typing import Any

from fastapi import Request, Response

from armchair.api import problems
from armchair.api.prefix import outer
from armchair.api.routing import TheService
from armchair.console import boxes, previews
from armchair.console.pages import Fields, Posted, explained, go, link, page, page_router
from armchair.service import Service
from armchair.service.shapes import FILE_OPTIONS, JobRequest
from bandits.errors import InputError
from replay.adapters.candidates import COLUMN, DEFAULTS
from replay.faults import flag
from replay.logs import ReadOptions
from replay.options import Options
from replay.report.templating import FLAG
from replay.training.options import REPLAY_ONLY, TrainOptions

router = page_router()

OFFERED = {
    "auto": "Learns from the context, and tunes itself.",
    "linucb": "Learns from the context, and tries what it is unsure of.",
    "thompson": "Learns from the context, and explores at random.",
    "squarecb": "Learns from the context, and tries close rivals more than poor ones.",
    "ucb": "Ignores the context, and tries what it is unsure of.",
    "egreedy": "Ignores the context: the best arm so far, 9 times in 10.",
    "random": "Learns nothing. A baseline.",
}
_LISTS = [name for name, field in Options.model_fields.items() if field.default == ()]
_MOST_IN_A_MENU = 1000


@router.get("/console/new")
async def new_replay(request: Request, service: TheService, like: str = "") -> Response:
    """For `?log=ID`, or with the settings of the job that is `?like=ID`."""
    if like:
        job = await service.replays.get(like)
        checks = job.result.get("assumptions", []) if job.result else []
        failed = [check for check in checks if check["status"] == "failed"]
        return await show_form(request, service, fields_of(job.request), failed=failed)
    fields = Fields.of(request.query_params.multi_items())
    fields.setdefault("policy", list(DEFAULTS))
    await previews.pair_up(service, fields)
    return await show_form(request, service, fields) if fields.many("log") else go(outer("/"))


@router.post("/console/new")
async def start_replay(request: Request, fields: Posted, service: TheService) -> Response:
    if fields.one("action") == "preview":
        return await show_form(request, service, fields)
    try:
        wanted = _job_request(fields)
        reading = wanted.model_dump(include=ReadOptions.model_fields.keys() - FILE_OPTIONS)
        found = await previews.preview_of(service, wanted.logs[0], reading, fields.one("join"))
        if found and found.problem:
            raise InputError(found.problem)
        job = await service.replays.submit(wanted)
    except problems.EXPECTED as fault:
        return await show_form(request, service, fields, fault)
    return go(link("replays", job.id))


async def show_form(
    request: Request,
    service: Service,
    fields: Fields,
    fault: Exception | None = None,
    failed: Sequence[dict[str, str]] = (),
    **more: Any,
) -> Response:
    """The boxes stand out that a message names: the fault, an `error`, or a check that `failed`."""
    logs = [await service.logs.get(log) for log in fields.many("log") or [""]]
    look, unreadable = previews.Look(), None
    try:
        look = await previews.look_and_guess(service, fields)
    except problems.EXPECTED as error:
        unreadable = explained(error)[1]
    found = look.log
    offered = dict(OFFERED)
    for column in found.choices if found else ():
        offered[f"{COLUMN}:name={column}"] = "Choices that were made elsewhere, from this column."
    # A ticked policy that has no box of its own must not be lost.
    typed = [spec for spec in fields.many("policy") if spec not in offered] + fields.lines("specs")
    tables = [
        (log.id, log.name) for log in await service.logs.all(_MOST_IN_A_MENU) if log not in logs
    ]
    columns = found.columns if found and found.choosable else None
    advice = previews.advice(look, fields)
    messages = [explained(fault)[1] if fault else more.get("error"), unreadable, advice]
    messages += [check["text"] for check in failed]
    named = set(FLAG.findall(" ".join(filter(None, messages))))
    is_asked_for = named & set(map(flag, boxes.FURTHER))
    return await page(
        request,
        "setup.html",
        fault,
        fields=Fields(fields | {"specs": ["\n".join(typed)]}),
        logs=logs,
        preview=found,
        partner=look.partner,
        joined=look.joined,
        partner_name=dict(tables).get(fields.one("join"), ""),
        guessed=look.guessed,
        unreadable=unreadable,
        advice=advice,
        failed=failed,
        named=named,
        offered=offered,
        where=boxes.box("where", columns, tables),
        further=boxes.further(columns, tables),
        further_open=bool(is_asked_for or unreadable or fields.filled(*boxes.FURTHER)),
        **more,
    )


def fields_of(job_request: dict[str, Any]) -> Fields:
    """The form that would make this request."""
    # 0 is a value like any other, as a default reward.
    given = {k: v for k, v in job_request.items() if v is not False and v not in (None, [])}
    fields = Fields({"log": given["logs"]})
    for key in given.keys() & TrainOptions.model_fields:
        fields[key] = given[key] if isinstance(given[key], list) else [str(given[key])]
    if "sweep" in given:
        fields |= {"mode": ["sweep"], "grids": ["\n".join(given["policies"])]}
    if "train" in given:
        fields["mode"] = ["train"]
    fields["policy"] = list(DEFAULTS if "sweep" in given else given.get("policies", DEFAULTS))
    return fields


def _job_request(fields: Fields) -> JobRequest:
    options = fields.filled(*Options.model_fields) | {"segments": True}
    options |= {name: fields.many(name) for name in _LISTS if any(fields.many(name))}
    if fields.one("mode") == "train":
        kept = {name: value for name, value in options.items() if name not in REPLAY_ONLY}
        kept |= fields.filled("learner", "no_refit")
        return JobRequest(logs=fields.many("log"), train=True, **kept)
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
