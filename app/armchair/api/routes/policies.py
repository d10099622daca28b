"""Live policies."""

from collections.abc import AsyncIterator
from datetime import datetime
from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import ConfigDict, Field

from armchair.api.bodies import allow_body, check_raw_type
from armchair.api.paging import WholeList
from armchair.api.routes import examples
from armchair.api.routing import (
    PolicyName,
    Responses,
    TheService,
    api_router,
    example,
    file_body,
)
from armchair.config import MB
from armchair.service.shapes import Period, PolicyState, Serving
from bandits import spec
from bandits.errors import InputError

router = api_router("Policies")

CREATED_OR_NOT: Responses = example(examples.POLICY, 201) | {
    200: {"model": PolicyState, "description": "The policy existed."}
    | example(examples.POLICY)[200]
}
MODEL_FILE = example(examples.MODEL_FILE, media_type="application/octet-stream")
_JSON_LINES = "application/x-ndjson"

Moment = Annotated[
    datetime | None,
    Query(
        description="ISO 8601 or Unix seconds. UTC by default.", examples=["2026-01-02T00:00:00Z"]
    ),
]


def _describe_kinds(schema: dict[str, Any]) -> None:
    """List the keys of every kind, from the settings that check them."""
    schema["examples"] = [{"kind": "linucb", "kappa": 0.5, "default_reward": 0}]
    properties = schema["properties"]
    properties["kind"]["enum"] = list(spec.KINDS)
    kinds = {kind: each.model_json_schema()["properties"] for kind, each in spec.KINDS.items()}
    for keys in kinds.values():
        for key in sorted(keys.keys() - properties.keys()):
            takers = ", ".join(kind for kind in kinds if key in kinds[kind])
            meaning = f"{keys[key].get('description', '')} For {takers}.".strip()
            properties[key] = keys[key] | {"description": meaning}


class PolicyBody(Serving):
    model_config = ConfigDict(extra="allow", json_schema_extra=_describe_kinds)

    kind: str = "auto"


class ServingBody(Serving):
    """Further keys are those of the policy's kind that only bear on choosing, such as `kappa`."""

    model_config = ConfigDict(extra="allow", json_schema_extra={"examples": [{"explore": 0.02}]})


class InstallOptions(Serving):
    model_config = ConfigDict(strict=False)

    replace: bool = Field(
        False, description="Give an existing policy this model. It keeps its log and its settings."
    )


@router.put("/v1/policies/{name}", status_code=201, responses=CREATED_OR_NOT)
async def create_policy(
    name: PolicyName, body: PolicyBody, service: TheService, response: Response
) -> PolicyState:
    """Create a policy. If it exists: 200 with these settings, and 409 with others."""
    settings = spec.validate({"kind": body.kind, **(body.model_extra or {})})
    created = await service.policies.create(name, settings, Serving(**body.given()))
    response.status_code = 201 if created else 200
    return await service.policies.get(name)


@router.get("/v1/policies", responses=example([examples.POLICY]))
async def list_policies(service: TheService, page: WholeList) -> list[PolicyState]:
    """In order of name."""
    return await page.of(service.policies.all)


@router.get("/v1/policies/{name}", responses=example(examples.POLICY))
async def get_policy(name: PolicyName, service: TheService) -> PolicyState:
    return await service.policies.get(name)


@router.patch("/v1/policies/{name}", responses=example(examples.POLICY))
async def adjust_policy(name: PolicyName, body: ServingBody, service: TheService) -> PolicyState:
    """Change how the policy chooses, waits and learns from now on. What was learned stays."""
    await service.policies.adjust(name, body, body.model_extra)
    return await service.policies.get(name)


@router.delete("/v1/policies/{name}", status_code=204)
async def delete_policy(name: PolicyName, service: TheService) -> None:
    """Delete a policy, what it learned and its log."""
    await service.policies.delete(name)


@router.get(
    "/v1/policies/{name}/log",
    response_class=StreamingResponse,
    responses=example(examples.LOG_LINE, media_type=_JSON_LINES),
)
async def export_log(
    name: PolicyName, service: TheService, since: Moment = None, until: Moment = None
) -> Response:
    """The decisions from `since` up to `until`, as JSON Lines that `armchair replay` reads."""
    lines = await service.policies.export(name, since, until)
    return StreamingResponse(_marked_if_cut(lines), media_type=_JSON_LINES)


@router.get("/v1/policies/{name}/history", responses=example([examples.PERIOD]))
async def get_history(name: PolicyName, service: TheService, since: Moment = None) -> list[Period]:
    """Traffic and CTR over time."""
    return await service.policies.history(name, since)


@router.get("/v1/policies/{name}/model", response_class=Response, responses=MODEL_FILE)
async def download_model(name: PolicyName, service: TheService) -> Response:
    """What the policy has learned, as a model file."""
    return Response(await service.policies.model_file(name), media_type="application/octet-stream")


@router.put(
    "/v1/policies/{name}/model",
    status_code=201,
    responses=CREATED_OR_NOT,
    openapi_extra=file_body(examples.MODEL_FILE),
)
async def upload_model(
    name: PolicyName,
    options: Annotated[InstallOptions, Query()],
    service: TheService,
    request: Request,
    response: Response,
) -> PolicyState:
    """Serve a model file from `armchair replay --save`. An existing policy needs `replace`."""
    check_raw_type(request)
    allow_body(request, (service.config.max_policy_mb + 1) * MB)
    # Older versions of FastAPI fill in a query's defaults as if they had been stated.
    stated = Serving(**{k: v for k, v in options.given().items() if k in request.query_params})
    created = await service.policies.install(name, await request.body(), stated, options.replace)
    response.status_code = 201 if created else 200
    return await service.policies.get(name)


async def _marked_if_cut(lines: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """The connection is broken off too, but neither a proxy nor a saved file need show that."""
    try:
        async for part in lines:
            yield part
    except InputError as error:
        yield f"INCOMPLETE: {error}\n".encode()
        raise
