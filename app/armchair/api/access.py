"""Who may make a request."""

import hashlib
import hmac
import ipaddress
import time

from starlette.requests import cookie_parser
from starlette.responses import Response

from armchair.api.rights import Rights, check_rights
from armchair.config import Config
from armchair.errors import Forbidden, Unauthorized

SIGN_IN = "/sign-in"
PUBLIC_PATHS = ("/healthz", "/readyz", SIGN_IN)
PUBLIC_FOLDER = "/static/"

RIGHTS = "armchair.rights"
"""Where a request's scope holds what it may do."""

COOKIE = "armchair_session"
SESSION_SECONDS = 12 * 3600

Headers = dict[bytes, bytes]


class Access:
    def __init__(self, config: Config) -> None:
        self.needs_key = config.needs_key
        self._rights: dict[bytes, Rights] = {}
        for keys, rights in (
            ((config.api_key,) if config.api_key else (), Rights.ALL),
            (config.serve_keys, Rights.SERVE),
            (config.read_keys, Rights.READ),
        ):
            for key in keys:
                digest = _digest(key.get_secret_value())
                self._rights[digest] = self._rights.get(digest, Rights.NONE) | rights
        self._allowed_hosts = config.allowed_hosts
        self._known_host = b""

    def rights_of(self, key: bytes | str) -> Rights:
        """Digests are looked up, so that the time taken tells nothing, not even the length."""
        return self._rights.get(_digest(key), Rights.NONE)

    def sign_in(self, response: Response, key: str, secure: bool, path: str = "/") -> None:
        """Give a browser the rights of a key. That holds on every replica, until the key goes."""
        ends = str(int(time.time()) + SESSION_SECONDS)
        session = f"{ends}.{_signature(_digest(key), ends)}"
        response.set_cookie(
            COOKIE,
            session,
            SESSION_SECONDS,
            path=path,
            httponly=True,
            samesite="lax",
            secure=secure,
        )

    def sign_out(self, response: Response, path: str = "/") -> None:
        response.delete_cookie(COOKIE, path)

    def check(self, method: str, path: str, headers: Headers) -> Rights:
        """Raise unless the request may go on. Return all that its sender may do."""
        if path in PUBLIC_PATHS or path.startswith(PUBLIC_FOLDER):
            rights = Rights.NONE
        elif not self.needs_key:
            self._check_host(headers.get(b"host", b""))
            rights = Rights.ALL
        elif (offered := _offered_key(headers)) is not None:
            if not (rights := self.rights_of(offered)):
                raise Unauthorized("Authorization: the key is wrong.")
            check_rights(rights, method, path)
            return rights  # A page from elsewhere cannot know the key.
        elif rights := self._rights_of_session(headers):
            check_rights(rights, method, path)
        else:
            raise Unauthorized("Authorization: send the API key, as `Authorization: Bearer KEY`.")
        if b"origin" in headers or b"sec-fetch-site" in headers:
            _check_origin(method, headers)
        return rights

    def _check_host(self, header: bytes) -> None:
        """A page can point its own domain at this machine, and so pass for the same origin."""
        if header == self._known_host:
            return
        host = header.decode("latin-1").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        local = "." not in name or name.endswith(".localhost") or _is_address(name)
        if not local and name not in self._allowed_hosts:
            raise Forbidden(
                f'Host: with no API key, "{name[:100]}" must be listed in ARMCHAIR_ALLOWED_HOSTS.'
            )
        self._known_host = header

    def _rights_of_session(self, headers: Headers) -> Rights:
        cookies = cookie_parser(headers.get(b"cookie", b"").decode("latin-1"))
        ends, _, signature = cookies.get(COOKIE, "").partition(".")
        for digest, rights in self._rights.items():
            genuine = hmac.compare_digest(signature.encode(), _signature(digest, ends).encode())
            if genuine and ends.isdecimal() and float(ends) > time.time():
                return rights
        return Rights.NONE


def _digest(key: bytes | str) -> bytes:
    raw = key.encode(errors="replace") if isinstance(key, str) else key
    return hashlib.sha256(raw.strip()).digest()


def _signature(digest: bytes, ends: str) -> str:
    return hmac.new(digest, f"session {ends}".encode(), "sha256").hexdigest()


def _offered_key(headers: Headers) -> bytes | None:
    scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
    return key if scheme.lower() == b"bearer" else headers.get(b"ocp-apim-subscription-key")


def _check_origin(method: str, headers: Headers) -> None:
    """Browsers say where a request comes from. From elsewhere, only following a link is allowed."""
    if site := headers.get(b"sec-fetch-site"):
        opens_page = method == "GET" and headers.get(b"sec-fetch-dest") == b"document"
        allowed = site in (b"same-origin", b"none") or opens_page
    else:
        allowed = headers.get(b"origin", b"").partition(b"://")[2] == headers.get(b"host")
    if not allowed:
        raise Forbidden("Origin: a page from another origin may not use this service.")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
