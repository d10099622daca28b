"""A request's body: its bytes within their limit, and JSON read strictly."""

import json
import math
from collections.abc import Callable, Coroutine
from typing import Any

import orjson
from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.types import Message, Receive, Scope

from armchair.errors import WrongMediaType
from armchair.service.wide import WideLane, is_wide
from bandits.errors import InputError

_LIMIT = "armchair.max_body"

MAX_DEPTH = 16
MAX_VALUES = 50_000
MAX_TEXT = 2048
"""The most characters in a value and the keys that lead to it, which make a feature's name."""

_BOM = b"\xef\xbb\xbf"


def limited(scope: Scope, receive: Receive, declared: bytes | None, limit: int) -> Receive:
    """A `receive` that refuses a body past the limit, before reading it if its size is declared."""
    scope[_LIMIT] = limit
    size = int(declared) if declared else 0
    received = 0

    async def receive_within_limit() -> Message:
        nonlocal received
        if size <= scope[_LIMIT]:
            message = await receive()
            received += len(message.get("body", b""))
            if received <= scope[_LIMIT]:
                return message
        # The one kind of error that FastAPI lets through while it reads a body.
        raise HTTPException(413, f"body: expected at most {scope[_LIMIT]:,} bytes.")

    return receive_within_limit


def allow_body(request: Request, limit: int) -> None:
    """Let this request's body be larger than others. Call it before reading any."""
    request.scope[_LIMIT] = limit


def check_raw_type(request: Request) -> None:
    """A form's wrapping would be stored as part of the file."""
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise WrongMediaType(
            "Content-Type: send the file's bytes as application/octet-stream, not as a form. "
            "With curl: --data-binary @FILE."
        )


def check_json_type(content_type: str) -> None:
    media = content_type.partition(";")[0].strip().lower()
    if media and media != "application/json" and not media.endswith("+json"):
        raise WrongMediaType(f'Content-Type: expected application/json, found "{media[:60]}".')


def parse_json(body: bytes, where: str = "body") -> Any:
    """Strict JSON, within the limits above."""
    try:
        value = orjson.loads(body.removeprefix(_BOM))
    except orjson.JSONDecodeError as error:
        _name_the_fault(body, where)
        raise InputError(f"{where}: expected JSON in UTF-8, but {error}.") from None
    # A short body with few brackets cannot be past any limit.
    if len(body) > MAX_TEXT or body.count(b"{") + body.count(b"[") > MAX_DEPTH:
        check_limits(value, where)
    return value


async def parse_in_turn(body: bytes, lane: WideLane) -> Any:
    """As `parse_json`, but a wide body does not hold up other requests."""
    return await lane.run(lambda: parse_json(body)) if is_wide(body) else parse_json(body)


def _name_the_fault(body: bytes, where: str) -> None:
    """If the body is JSON but for a NaN or an infinity, say which field holds it."""
    try:
        value = json.loads(body)
    except (ValueError, RecursionError):
        return
    check_limits(value, where)


def check_limits(document: Any, where: str) -> None:
    count = 0

    def walk(holder: Any, path: tuple[Any, ...], length: int) -> None:
        nonlocal count
        count += len(holder)
        if count > MAX_VALUES:
            raise fault(path[:1], f"at most {MAX_VALUES:,} values in all")
        if len(path) >= MAX_DEPTH:
            raise fault(path[:2], f"at most {MAX_DEPTH} levels of nesting")
        for key, value in holder.items() if type(holder) is dict else enumerate(holder):
            kind = type(value)
            size = length + (len(key) if type(key) is str else 0)
            if size + (len(value) if kind is str else 0) > MAX_TEXT:
                raise fault((*path, key), f"at most {MAX_TEXT:,} characters in a name and its text")
            if kind is dict or kind is list:
                walk(value, (*path, key), size)
            elif kind is float and not math.isfinite(value):
                raise fault((*path, key), "a finite number")

    def fault(path: tuple[Any, ...], expected: str) -> InputError:
        field = ".".join(str(part)[:40] for part in path) or where
        return InputError(f"{field}: expected {expected}.")

    if isinstance(document, (dict, list)):
        walk(document, (), 0)


class _ParsedRequest(Request):
    parsed: Any = None

    async def json(self) -> Any:
        return self.parsed


class JsonRoute(APIRoute):
    """A route whose body, if it declares one, is read by `parse_json`."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def parse_and_handle(original: Request) -> Response:
            request = _ParsedRequest(original.scope, original.receive)
            check_json_type(request.headers.get("content-type", ""))
            request.parsed = await parse_in_turn(
                await request.body(), request.app.state.service.wide
            )
            return await handle(request)

        return parse_and_handle if self.body_field else handle
