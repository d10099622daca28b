"""`choose` and `reward`, called without FastAPI's routing, which costs more than a choice does.

The routes are declared as usual, for the OpenAPI page. This calls the same functions with the
same models.
"""

import re
from typing import Any, NamedTuple

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive, Scope

from armchair.api.http.access import Headers
from armchair.api.http.json_bodies import check_json_type, parse_json
from armchair.api.routes import decisions
from armchair.service import Service


class _Route(NamedTuple):
    path: str


_PATHS = re.compile(r"/v1/(?:policies/([^/]+)/choose|events/(.+)/reward)", re.DOTALL)
_CHOOSE = _Route(decisions.CHOOSE)
_REWARD = _Route(decisions.REWARD)


async def shortcut(
    service: Service, scope: Scope, receive: Receive, headers: Headers
) -> Response | None:
    """The answer, or None if the request is for another route."""
    match = _PATHS.fullmatch(scope["path"]) if scope["method"] == "POST" else None
    if match is None:
        return None
    name, event_id = match.groups()
    scope["route"] = _CHOOSE if name else _REWARD
    body = await _read_json(receive, headers)
    if name:
        return await decisions.choose(name, decisions.ChooseBody.model_validate(body), service)
    return await decisions.reward(event_id, decisions.RewardBody.model_validate(body), service)


async def _read_json(receive: Receive, headers: Headers) -> Any:
    if (content_type := headers.get(b"content-type", b"")) != b"application/json":
        check_json_type(content_type.decode("latin-1"))
    parts = []
    while True:
        message = await receive()
        if message["type"] != "http.request":
            raise ClientDisconnect
        parts.append(message.get("body", b""))
        if not message.get("more_body"):
            return parse_json(b"".join(parts))
