"""Errors as answers."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from armchair.errors import status_of
from bandits.errors import InputError
from replay.faults import cause

PERSONALIZER = "/personalizer"

EXPECTED = (InputError, HTTPException, RequestValidationError, ValidationError, ClientDisconnect)
"""The errors that a request can cause, as opposed to faults of the service."""

_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "10"},
    503: {"Retry-After": "1"},
}
_PERSONALIZER_CODES = {400: "BadArgument", 404: "ResourceNotFound", 500: "InternalServerError"}


def answer(error: Exception, path: str) -> Response:
    """`{"detail": …}`, or on Personalizer's routes its own shape."""
    status, message = explain(error)
    body: dict[str, Any] = {"detail": message}
    if path.startswith(PERSONALIZER):
        status = 400 if status == 422 else status
        code = _PERSONALIZER_CODES.get(status) or HTTPStatus(status).phrase.replace(" ", "")
        body = {"error": {"code": code, "message": message}}
    headers = (isinstance(error, HTTPException) and error.headers) or _HEADERS.get(status)
    # Unlike orjson, json can quote anything that a request held.
    return Response(json.dumps(body), status, headers, "application/json")


def explain(error: Exception) -> tuple[int, str]:
    """An error's status, and a message that names the field."""
    if isinstance(error, InputError):
        return status_of(error), str(error)
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError):
        return 422, _describe([{**fault, "loc": fault["loc"][1:]} for fault in error.errors()])
    if isinstance(error, ValidationError):
        return 422, _describe(error.errors())
    if isinstance(error, ClientDisconnect):
        return 400, "body: the connection closed before its end."
    return 500, "The service failed. Its log has the cause."


def _describe(faults: Sequence[Mapping[str, Any]]) -> str:
    sentences = []
    for fault in faults[:5]:
        field = ".".join(str(part)[:60] for part in fault["loc"]) or "body"
        message = cause(fault)
        if fault["type"] == "extra_forbidden":
            message = "unknown field"
        elif fault["type"] in ("model_type", "model_attributes_type"):
            message = "expected a JSON object"
        sentences.append(f"{field}: {message}.")
    return " ".join(sentences)
