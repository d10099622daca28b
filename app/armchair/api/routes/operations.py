"""Health checks and metrics."""

from fastapi import Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from armchair.api.routing import TheService, api_router, example
from armchair.errors import Unavailable

router = api_router("Operations")


@router.get("/healthz", responses=example({"status": "ok"}), openapi_extra={"security": []})
async def health() -> dict[str, str]:
    """The process is alive. It needs no key."""
    return {"status": "ok"}


@router.get("/readyz", responses=example({"status": "ready"}), openapi_extra={"security": []})
async def readiness(service: TheService) -> dict[str, str]:
    """The database works, so send traffic here. It needs no key."""
    try:
        await service.store.check()
    except Unavailable:  # Anyone may ask, so the cause goes only to the log.
        raise Unavailable("The database is not available.") from None
    return {"status": "ready"}


@router.get(
    "/metrics",
    response_class=Response,
    responses=example('armchair_decisions_total{policy="home"} 1200.0\n', media_type="text/plain"),
)
async def metrics(request: Request) -> Response:
    """Metrics for Prometheus."""
    return Response(await request.app.state.metrics.render(), media_type=CONTENT_TYPE_LATEST)
