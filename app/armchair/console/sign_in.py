"""Trading a key for a browser session."""

import re

from fastapi import Request, Response

from armchair.api.access import SIGN_IN, Access
from armchair.api.prefix import outer
from armchair.api.rights import Rights
from armchair.console.pages import Posted, go, page, page_router
from armchair.errors import Forbidden, Unauthorized

router = page_router()

# Browsers read "//host" and "/\host" as another site.
_OWN_PAGE = re.compile(r"/(?!/)[^\\\x00-\x1f\x7f]*")


@router.get(SIGN_IN)
async def ask_for_key(request: Request, next: str = "/") -> Response:
    if not request.app.state.access.needs_key:
        return go(outer("/"))
    return await page(request, "sign_in.html", next=next)


@router.post(SIGN_IN)
async def sign_in(request: Request, fields: Posted) -> Response:
    access: Access = request.app.state.access
    wanted, key = fields.one("next"), fields.one("key")
    if access.needs_key and Rights.READ not in (rights := access.rights_of(key)):
        fault = (
            Forbidden("That key may only choose and reward. Sign in with one that may read.")
            if rights
            else Unauthorized("That is not this service’s key.")
        )
        return await page(request, "sign_in.html", fault, next=wanted)
    response = go(outer(wanted if _OWN_PAGE.fullmatch(wanted) else "/"))
    # Behind a proxy that ends TLS, only the browser's Origin tells that the page is secure.
    origin = request.headers.get("origin", str(request.url))
    access.sign_in(response, key, secure=origin.startswith("https:"), path=outer("") or "/")
    return response


@router.post("/console/sign-out")
async def sign_out(request: Request) -> Response:
    response = go(outer(SIGN_IN))
    request.app.state.access.sign_out(response, outer("") or "/")
    return response
