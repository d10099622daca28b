"""Receiving the bytes of a request, within its limit."""

from fastapi import Request
from starlette.exceptions import HTTPException
from starlette.types import Message, Receive, Scope

from armchair.errors import WrongMediaType

_LIMIT = "armchair.max_body"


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
