"""What the routes share: their router, their parameters and their examples."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Request
from pydantic import BaseModel

from armchair.api.bodies import JsonRoute
from armchair.service import Service

Responses = dict[int | str, dict[str, Any]]


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]
PolicyName = Annotated[str, Path(examples=["home"])]
EventId = Annotated[str, Path(examples=["visit-1"])]
Id = Annotated[str, Path(alias="id", examples=["5f0c1e7a9b3d2c48"])]

BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


class Problem(BaseModel):
    detail: str


def example(value: Any, status: int = 200, media_type: str = "application/json") -> Responses:
    """The `responses` of a route that answers like this."""
    return {status: {"content": {media_type: {"example": value}}}}


def file_body(sample: str) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes a file's bytes."""
    content = {kind: {**shape, "example": sample} for kind, shape in BYTES.items()}
    return {"requestBody": {"required": True, "content": content}}


def api_router(tag: str, problem: type[BaseModel] = Problem) -> APIRouter:
    responses: Responses = {
        "4XX": {"model": problem, "description": "Refused. The message names the field."},
        503: {
            "model": problem,
            "description": "Not acknowledged. Send it again after Retry-After.",
        },
    }
    return APIRouter(tags=[tag], route_class=JsonRoute, responses=responses)
