"""The form that starts a replay: the log's columns, and the policies to try."""

import asyncio
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from fastapi import Request, Response

from armchair.api import problems
from armchair.api.prefix import outer
from armchair.api.routing import TheService
from armchair.console.pages import Fields, Posted, explained, go, link, page, page_router
from armchair.service import Service
from armchair.service.logs import POLICY_PREFIX
from armchair.service.shapes import FILE_OPTIONS, JobRequest
from bandits.errors import InputError
from replay.adapters.candidates import COLUMN, DEFAULTS
from replay.estimators import ESTIMATORS
from replay.logs import Preview, ReadOptions, preview
from replay.logs.format_list import FORMATS
from replay.logs.options import metavar
from replay.options import Options
from replay.training.options import REPLAY_ONLY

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
_ROLES = ("arm", "reward", "propensity", "pool")
_DECODING = ("format", "encoding", "decimal", "no_header", "sheet", "on")
# The form has a place of its own for these. Every other option gets a box under "More options".
_PLACED = (*_ROLES, "context", "choices", "skip_bad", "where", "segments")
_FURTHER = [name for name in Options.model_fields if name not in _PLACED]
_LISTS = [name for name, field in Options.model_fields.items() if field.default == ()]
_MENUS: dict[str, list[Any]] = {
    "format": list(FORMATS),
    "decimal": [(".", "Point"), (",", "Comma")],
    "estimator": list(ESTIMATORS),
}
_PREVIEW_ROWS = 6
_MOST_IN_A_MENU = 1000


class Box(NamedTuple):
    """The form's control for an option."""

    key: str
    label: str
    hint: str
    default: Any
    menu: list[Any] | None  # what may be chosen, if it is not typed


@router.get("/console/new")
async def new_replay(request: Request, service: TheService, like: str = "") -> Response:
    """For `?log=ID`, or with the settings of the job that is `?like=ID`."""
    if like:
        fields = fields_of((await service.replays.get(like)).request)
    else:
        fields = Fields.of(request.query_params.multi_items())
        fields.setdefault("policy", list(DEFAULTS))
    return await show_form(request, service, fields) if fields.many("log") else go(outer("/"))


@router.post("/console/new")
async def start_replay(request: Request, fields: Posted, service: TheService) -> Response:
    if fields.one("action") == "preview":
        return await show_form(request, service, fields)
    try:
        wanted = _job_request(fields)
        reading = wanted.model_dump(include=ReadOptions.model_fields.keys() - FILE_OPTIONS)
        found = await _preview(service, wanted.logs[0], reading, fields.one("join"))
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
        found = await _preview(service, logs[0].id, fields.filled(*_DECODING), fields.one("join"))
    except problems.EXPECTED as error:
        unreadable = explained(error)[1]
    guesses = found.guesses if found and not fields.filled("arm", "reward", "cost") else {}
    for name, guess in guesses.items():
        fields[name] = guess if isinstance(guess, list) else [str(guess)]
    offered = dict(OFFERED)
    for column in found.choices if found else ():
        offered[f"{COLUMN}:name={column}"] = "Choices that were made elsewhere, from this column."
    # A ticked policy that has no box of its own must not be lost.
    typed = [spec for spec in fields.many("policy") if spec not in offered] + fields.lines("specs")
    tables = [
        (log.id, log.name) for log in await service.logs.all(_MOST_IN_A_MENU) if log not in logs
    ]
    columns = found.columns if found and found.choosable else None
    return await page(
        request,
        "setup.html",
        fault,
        fields=Fields(fields | {"specs": ["\n".join(typed)]}),
        logs=logs,
        preview=found,
        guessed=bool(guesses),
        unreadable=unreadable,
        offered=offered,
        where=_box("where", columns, tables),
        further=[_box(name, columns, tables) for name in _FURTHER],
        further_open=bool(unreadable or fields.filled(*_FURTHER)),
        **more,
    )


def fields_of(job_request: dict[str, Any]) -> Fields:
    """The form that would make this request."""
    given = {key: value for key, value in job_request.items() if value}
    fields = Fields({"log": given["logs"]})
    for key in given.keys() & Options.model_fields:
        fields[key] = given[key] if isinstance(given[key], list) else [str(given[key])]
    if "sweep" in given:
        fields |= {"mode": ["sweep"], "grids": ["\n".join(given["policies"])]}
    if "train" in given:
        fields["mode"] = ["train"]
    fields["policy"] = list(DEFAULTS if "sweep" in given else given.get("policies", DEFAULTS))
    return fields


def _box(name: str, columns: list[str] | None, tables: list[tuple[str, str]]) -> Box:
    field = Options.model_fields[name]
    menu: list[Any] | None = _MENUS.get(name)
    if name in FILE_OPTIONS:
        menu = tables
    elif metavar(field) == "COL":
        menu = columns
    label = field.title or name.replace("_", " ").capitalize()
    return Box(name, label, field.description or "", field.default, menu)


def _job_request(fields: Fields) -> JobRequest:
    options = fields.filled(*Options.model_fields) | {"segments": True}
    options |= {name: fields.many(name) for name in _LISTS if any(fields.many(name))}
    if fields.one("mode") == "train":
        kept = {name: value for name, value in options.items() if name not in REPLAY_ONLY}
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


async def _preview(
    service: Service, log_id: str, options: dict[str, Any], join: str | None
) -> Preview | None:
    """None for a live policy's log, which has nothing to confirm."""
    if log_id.startswith(POLICY_PREFIX):
        return None
    with tempfile.TemporaryDirectory(prefix="armchair-preview-") as folder:
        file = await service.logs.fetch(log_id, Path(folder))
        partner = (await service.logs.fetch(join, Path(folder))).path if join else None
        reading = ReadOptions(**options | {"join": partner})
        return await asyncio.to_thread(preview, file, reading, _PREVIEW_ROWS)
