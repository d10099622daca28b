"""The web application."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline

from armchair import console
from armchair.api import prefix, problems
from armchair.api.access import PUBLIC_FOLDER, Access
from armchair.api.guard import Guard
from armchair.api.metrics import Metrics
from armchair.api.routes import (
    decisions,
    going_live,
    logs,
    operations,
    personalizer,
    policies,
    replays,
)
from armchair.config import Config
from armchair.service import Service
from bandits.version import VERSION


def create_app(config: Config) -> Guard:
    """The ASGI application. Its `app` is the FastAPI one, which holds the routes."""
    service = Service(config)
    api = FastAPIOffline(
        title="Armchair",
        version=VERSION,
        summary="Replay policies on click logs, and serve the best.",
        lifespan=lambda _: service.running(),
        redoc_url=None,
        static_url=f"{PUBLIC_FOLDER}api-docs",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        strict_content_type=False,  # The guard deals with other origins.
    )
    api.state.service = service
    api.state.access = Access(config)
    api.state.metrics = Metrics(service)
    for routes in (policies, decisions, going_live, logs, replays, operations):
        api.include_router(routes.router)
    documented, *others = personalizer.PREFIXES
    api.include_router(personalizer.router, prefix=documented)
    for other in others:
        api.include_router(personalizer.router, prefix=other, include_in_schema=False)
    console.install(api)
    for error in (*problems.EXPECTED, Exception):
        api.add_exception_handler(error, _answer)
    _describe_key(api)
    return Guard(api, service, api.state.access, api.state.metrics)


async def _answer(request: Request, error: Exception) -> Response:
    return problems.answer(error, prefix.inner(request.scope["path"]))


def _describe_key(api: FastAPI) -> None:
    """The guard checks the key outside FastAPI, which therefore has to be told of it."""
    generate = api.openapi

    def openapi() -> dict[str, Any]:
        schema = generate()
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"key": []}]
        return schema

    api.openapi = openapi  # type: ignore[method-assign]
