"""The style sheet, the script and the icon."""

import hashlib
from importlib.resources import files

from fastapi import APIRouter, Response

from armchair.api.access import PUBLIC_FOLDER
from armchair.api.prefix import outer
from armchair.errors import NotFound

FOLDER = f"{PUBLIC_FOLDER}console/"

_OWN, _REPORT = files("armchair.console") / "static", files("replay.report") / "templates"
_PARTS = {
    "style.css": ("text/css", [_REPORT / "base.css", _REPORT / "figures.css", _OWN / "style.css"]),
    "script.js": ("text/javascript", [_OWN / "script.js"]),
    "icon.svg": ("image/svg+xml", [_OWN / "icon.svg"]),
}
_CONTENT = {name: b"".join(p.read_bytes() for p in parts) for name, (_, parts) in _PARTS.items()}

router = APIRouter(include_in_schema=False)


def address(name: str) -> str:
    """It changes with the content, so browsers may keep the file."""
    return f"{outer(FOLDER)}{name}?v={hashlib.sha256(_CONTENT[name]).hexdigest()[:8]}"


@router.get(FOLDER + "{name}")
async def asset(name: str) -> Response:
    if name not in _CONTENT:
        raise NotFound("There is no such file.")
    headers = {"Cache-Control": "max-age=86400"}
    return Response(_CONTENT[name], headers=headers, media_type=_PARTS[name][0])
