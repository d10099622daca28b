"""What each kind of key may do. A route that is not listed here needs the full key."""

import enum
import re

from armchair.errors import Forbidden


class Rights(enum.Flag):
    NONE = 0
    SERVE = enum.auto()
    READ = enum.auto()
    CHANGE = enum.auto()
    ALL = SERVE | READ | CHANGE


_PERSONALIZER = r"/personalizer(/v1\.0|/v1\.1-preview\.\d+)?"
_TO_SERVE = (
    "POST /v1/policies/[^/]+/choose",
    "POST /v1/events/.+/reward",
    f"POST {_PERSONALIZER}(/multislot)?/rank",
    f"POST {_PERSONALIZER}(/multislot)?/events/.+/(reward|activate)",
)
_TO_READ = (
    "GET /v1/policies(/[^/]+(/(log|history|model|versions|challenger|changes|arms))?)?",
    "GET /v1/logs(/.*)?",
    "GET /v1/replays(/[^/]+(/(report|model))?)?",
    r"(GET|HEAD) /(metrics|openapi\.json|docs|docs/oauth2-redirect)",
    "GET /",
    "GET /console/(policies|replays)(/[^/]+)?",
    "GET /console/policies/[^/]+/learned",
    "POST /console/sign-out",
)
_OPEN_TO = {
    Rights.SERVE: re.compile("|".join(_TO_SERVE), re.DOTALL),
    Rights.READ: re.compile("|".join(_TO_READ), re.DOTALL),
}
_IN_WORDS = {Rights.SERVE: "choose and reward", Rights.READ: "read"}


def check_rights(rights: Rights, method: str, path: str) -> None:
    """Raise unless a key with these rights may use the route."""
    if rights is Rights.ALL:
        return
    if not any(_OPEN_TO[right].fullmatch(f"{method} {path}") for right in rights):
        allowed = ", and ".join(_IN_WORDS[right] for right in rights)
        raise Forbidden(f"Authorization: this key may only {allowed}. Use one that may do more.")
