"""The outermost layer: access, limits and metrics for every request, whatever its route."""

import logging
import time
from urllib.parse import quote

from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from armchair.api.http import bodies, problems
from armchair.api.http.access import SIGN_IN, Access, Headers
from armchair.api.http.metrics import Metrics
from armchair.api.http.shortcut import shortcut
from armchair.errors import Unauthorized, Unavailable
from armchair.service import Service

logger = logging.getLogger("armchair")


class Guard:
    def __init__(self, app: ASGIApp, service: Service, access: Access, metrics: Metrics) -> None:
        self.app = app
        self._service = service
        self._access = access
        self._metrics = metrics
        self._max_body = service.config.max_body_kb * 1024
        self._room = service.config.max_requests
        self._logs_requests = service.config.access_log

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        started = time.perf_counter()
        method, path, headers = scope["method"], scope["path"], dict(scope["headers"])
        status = 0

        async def send_and_note(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        self._room -= 1
        try:
            self._access.check(method, path, headers)
            if self._room < 0 and path != "/healthz":
                raise Unavailable("The service is overloaded. Try again in a moment.")
            receive = bodies.limited(scope, receive, headers.get(b"content-length"), self._max_body)
            app = await shortcut(self._service, scope, receive, headers) or self.app
            await app(scope, receive, send_and_note)
        except Exception as error:
            if status:  # The answer has begun. Breaking it off is how the client learns.
                raise
            if not isinstance(error, problems.EXPECTED):
                logger.exception("request failed", extra={"method": method, "path": path})
            await _refusal(error, scope, headers)(scope, receive, send_and_note)
        finally:
            self._room += 1
            seconds = time.perf_counter() - started
            route = getattr(scope.get("route"), "path", "other")
            self._metrics.observe(method, route, status, seconds)
            if self._logs_requests:
                details = {"method": method, "path": path, "status": status}
                logger.info("request", extra=details | {"ms": round(seconds * 1000, 3)})


def _refusal(error: Exception, scope: Scope, headers: Headers) -> Response:
    if isinstance(error, Unauthorized) and _from_a_page(scope["method"], headers):
        address = f"{quote(scope['path'])}?{scope['query_string'].decode('latin-1')}".rstrip("?")
        back = address if scope["method"] == "GET" else "/"
        return RedirectResponse(f"{SIGN_IN}?next={quote(back)}", 303)
    return problems.answer(error, scope["path"])


def _from_a_page(method: str, headers: Headers) -> bool:
    """Some HTTP libraries accept HTML too. A write of theirs must fail, not reach a page."""
    by_browser = method == "GET" or b"origin" in headers
    return by_browser and b"text/html" in headers.get(b"accept", b"")
