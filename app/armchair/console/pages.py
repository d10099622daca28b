"""What the console's routes share: rendering, reading forms, and showing what went wrong."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from datetime import datetime
from typing import Annotated, Any, TypeVar
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from markupsafe import escape

from armchair.api import problems
from armchair.api.access import RIGHTS
from armchair.api.prefix import outer
from armchair.api.rights import Rights
from armchair.console import assets
from bandits.version import VERSION
from replay.report.templating import environment

T = TypeVar("T")

_PER_PAGE = 50
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; "
    "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_API_WORDS = re.compile(r"^(body|id): | GET /v1/\S+ lists [\w ]+\.$")
_MAX_FIELDS = 20_000  # A wide table has a tick box for each column.


class Fields(dict[str, list[str]]):
    """What a form held, which is also what it shows when it is sent back."""

    @classmethod
    def of(cls, pairs: Iterable[tuple[str, Any]]) -> "Fields":
        fields = cls()
        for key, value in pairs:
            if isinstance(value, str):
                fields.setdefault(key, []).append(value)
        return fields

    def many(self, key: str) -> list[str]:
        return self.get(key, [])

    def one(self, key: str) -> str:
        return next(iter(self.many(key)), "")

    def lines(self, key: str) -> list[str]:
        return [line.strip() for line in self.one(key).split("\n") if line.strip()]

    def filled(self, *keys: str) -> dict[str, Any]:
        """Those of some fields that are not blank."""
        return {key: self.one(key) for key in keys if self.one(key).strip()}


async def _posted(request: Request) -> Fields:
    async with request.form(max_fields=_MAX_FIELDS) as form:
        return Fields.of(form.multi_items())


Posted = Annotated[Fields, Depends(_posted)]


def link(*parts: str, **query: Any) -> str:
    """
    >>> link("policies", "a b", log=["1", "2"])
    '/console/policies/a%20b?log=1&log=2'
    """
    path = outer("/".join(["/console", *(quote(part, safe="") for part in parts)]))
    return f"{path}?{urlencode(query, doseq=True)}" if query else path


def go(address: str) -> Response:
    return RedirectResponse(address, 303)


async def paged(
    listed: Callable[[int, int], Awaitable[list[T]]], skip: int
) -> tuple[list[T], int | None]:
    """A page of a list, and the `skip` of the next page if there is one."""
    items = await listed(_PER_PAGE + 1, skip)
    return items[:_PER_PAGE], skip + _PER_PAGE if items[_PER_PAGE:] else None


def explained(fault: Exception) -> tuple[int, str]:
    """The API's status and message, less the words that only its callers can use."""
    status, message = problems.explain(fault)
    plain = _API_WORDS.sub("", message)
    return status, plain.replace("there is no", "There is no", plain.startswith("there is no"))


def may_change(request: Request) -> bool:
    """False for a read key, which is shown no button that it cannot use."""
    return Rights.CHANGE in request.scope[RIGHTS]


async def page(
    request: Request, template: str, fault: Exception | None = None, /, **values: Any
) -> Response:
    """With a `fault`, the page shows its message and takes its status."""
    status, error = explained(fault) if fault else (200, None)
    access = {"needs_key": request.app.state.access.needs_key, "may_change": may_change(request)}
    values = {"error": error, **access, **values}
    # Off the event loop, which also serves choices.
    text = await asyncio.to_thread(lambda: _templates.get_template(template).render(values))
    return HTMLResponse(text, status, _HEADERS)


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_explain(request: Request) -> Response:
            try:
                return await handle(request)
            except problems.EXPECTED as fault:
                return await page(request, "problem.html", fault)

        return handle_or_explain


def page_router() -> APIRouter:
    return APIRouter(route_class=_PageRoute, include_in_schema=False)


def _moment(when: datetime) -> str:
    return f"{when.day} {when:%b %Y, %H:%M} UTC"


_templates = environment("armchair.console")
_templates.globals |= {"link": link, "outer": outer, "asset": assets.address, "version": VERSION}
# A form must send back the very text that it was given, control characters and all.
_templates.filters |= {"moment": _moment, "verbatim": escape}
