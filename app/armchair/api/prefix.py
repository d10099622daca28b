"""Serving under a path prefix, behind a proxy that may or may not strip it."""

from contextvars import ContextVar

from starlette.types import Scope

from armchair.api.access import Headers
from armchair.config import PATH_PREFIX

_prefix = ContextVar("prefix", default="")


def enter(scope: Scope, headers: Headers, configured: str) -> str:
    """Note this request's prefix, for `outer` and for Starlette. Return its path without that."""
    prefix, path = configured or scope.get("root_path", ""), scope["path"]
    if not prefix and (forwarded := headers.get(b"x-forwarded-prefix")):
        offered = forwarded.decode("latin-1").rstrip("/")
        prefix = offered if PATH_PREFIX.fullmatch(offered) else ""
    _prefix.set(prefix)
    if prefix:
        path = inner(path)
        scope["root_path"], scope["path"] = prefix, prefix + path
    return str(path)


def inner(path: str) -> str:
    prefix = _prefix.get()
    return (path.removeprefix(prefix) or "/") if f"{path}/".startswith(f"{prefix}/") else path


def outer(path: str) -> str:
    """One of the service's paths, as the client of this request has to write it."""
    return _prefix.get() + path
