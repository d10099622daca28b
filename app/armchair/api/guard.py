"""The outermost layer: access, limits and metrics for every request, whatever its route."""

import logging
import re
import time
from types import SimpleNamespace
from urllib.parse import quote

from starlette.requests import ClientDisconnect
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from armchair.api import bodies, prefix, problems
from armchair.api.access import RIGHTS, SIGN_IN, Access, Headers
from armchair.api.metrics import Metrics
from armchair.api.routes import decisions
from armchair.errors import Unauthorized, Unavailable
from armchair.service import Service

logger = logging.getLogger("armchair")

_SHORT_PATHS = re.compile(r"/v1/(?:policies/([^/]+)/choose|events/(.+)/reward)", re.DOTALL)


class Guard:
    def __init__(self, app: ASGIApp, service: Service, access: Access, metrics: Metrics) -> None:
        self.app = app
        self._service = service
        self._access = access
        self._metrics = metrics
        self._max_body = service.config.max_body_kb * 1024
        self._root_path = service.config.root_path
        self._room = service.config.max_requests
        self._logs_requests = service.config.access_log

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        started = time.perf_counter()
        method, headers = scope["method"], dict(scope["headers"])
        path = prefix.enter(scope, headers, self._root_path)
        status = 0

        async def send_and_note(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        self._room -= 1
        try:
            scope[RIGHTS] = self._access.check(method, path, headers)
            if self._room < 0 and path != "/healthz":
                raise Unavailable("The service is overloaded. Try again in a moment.")
            receive = bodies.limited(scope, receive, headers.get(b"content-length"), self._max_body)
            app = await _shortcut(self._service, scope, path, receive, headers) or self.app
            await app(scope, receive, send_and_note)
        except Exception as error:
            if status:  # The answer has begun. Breaking it off is how the client learns.
                raise
            if not isinstance(error, problems.EXPECTED):
                logger.exception("request failed", extra={"method": method, "path": path})
            await _refusal(error, scope, path, headers)(scope, receive, send_and_note)
        finally:
            self._room += 1
            seconds = time.perf_counter() - started
            route = getattr(scope.get("route"), "path", "other")
            self._metrics.observe(method, route, status, seconds)
            if self._logs_requests:
                details = {"method": method, "path": path, "status": status}
                logger.info("request", extra=details | {"ms": round(seconds * 1000, 3)})


def _refusal(error: Exception, scope: Scope, path: str, headers: Headers) -> Response:
    if isinstance(error, Unauthorized) and _from_a_page(scope["method"], headers):
        address = f"{quote(path)}?{scope['query_string'].decode('latin-1')}".rstrip("?")
        back = address if scope["method"] == "GET" else "/"
        return RedirectResponse(f"{prefix.outer(SIGN_IN)}?next={quote(back)}", 303)
    return problems.answer(error, path)


def _from_a_page(method: str, headers: Headers) -> bool:
    """Some HTTP libraries accept HTML too. A write of theirs must fail, not reach a page."""
    by_browser = method == "GET" or b"origin" in headers
    return by_browser and b"text/html" in headers.get(b"accept", b"")


async def _shortcut(
    service: Service, scope: Scope, path: str, receive: Receive, headers: Headers
) -> Response | None:
    """Answer `choose` and `reward` without FastAPI's routing, which costs more than a choice does.

    Those routes are declared as usual, for the OpenAPI page, and this calls the same functions
    with the same models. For any other route it gives None.
    """
    match = _SHORT_PATHS.fullmatch(path) if scope["method"] == "POST" else None
    if match is None:
        return None
    name, event_id = match.groups()
    scope["route"] = SimpleNamespace(path=decisions.CHOOSE if name else decisions.REWARD)
    body = await bodies.parse_in_turn(await _read_json(receive, headers), service.wide)
    if name:
        return await decisions.choose(name, decisions.ChooseBody.model_validate(body), service)
    return await decisions.reward(event_id, decisions.RewardBody.model_validate(body), service)


async def _read_json(receive: Receive, headers: Headers) -> bytes:
    if (content_type := headers.get(b"content-type", b"")) != b"application/json":
        bodies.check_json_type(content_type.decode("latin-1"))
    parts = []
    while True:
        message = await receive()
        if message["type"] != "http.request":
            raise ClientDisconnect
        parts.append(message.get("body", b""))
        if not message.get("more_body"):
            return b"".join(parts)
