"""Who may make a request."""

import hashlib
import hmac
import ipaddress
import time

from starlette.requests import cookie_parser
from starlette.responses import Response

from armchair.config import Config
from armchair.errors import Forbidden, Unauthorized

SIGN_IN = "/sign-in"
PUBLIC_PATHS = ("/healthz", "/readyz", SIGN_IN)
PUBLIC_FOLDER = "/static/"

COOKIE = "armchair_session"
SESSION_SECONDS = 12 * 3600

Headers = dict[bytes, bytes]


class Access:
    def __init__(self, config: Config) -> None:
        self.needs_key = config.api_key is not None
        key = config.api_key.get_secret_value() if config.api_key else ""
        self._digest = hashlib.sha256(key.encode()).digest()
        self._allowed_hosts = config.allowed_hosts
        self._known_host = b""

    def is_key(self, offered: bytes | str) -> bool:
        """Digests are compared, so that the time taken tells nothing, not even the length."""
        raw = offered.encode(errors="replace") if isinstance(offered, str) else offered
        return hmac.compare_digest(hashlib.sha256(raw.strip()).digest(), self._digest)

    def sign_in(self, response: Response, secure: bool, path: str = "/") -> None:
        """Give a browser a session. It holds on every replica, and ends if the key changes."""
        ends = str(int(time.time()) + SESSION_SECONDS)
        session = f"{ends}.{self._signature(ends)}"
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

    def check(self, method: str, path: str, headers: Headers) -> None:
        """Raise unless the request may go on."""
        public = path in PUBLIC_PATHS or path.startswith(PUBLIC_FOLDER)
        if public:
            pass
        elif not self.needs_key:
            self._check_host(headers.get(b"host", b""))
        elif (offered := _offered_key(headers)) is not None:
            if self.is_key(offered):
                return  # A page from elsewhere cannot know the key.
            raise Unauthorized("Authorization: the key is wrong.")
        elif not self._has_session(headers):
            raise Unauthorized("Authorization: send the API key, as `Authorization: Bearer KEY`.")
        if b"origin" in headers or b"sec-fetch-site" in headers:
            _check_origin(method, headers)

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

    def _has_session(self, headers: Headers) -> bool:
        cookies = cookie_parser(headers.get(b"cookie", b"").decode("latin-1"))
        ends, _, signature = cookies.get(COOKIE, "").partition(".")
        genuine = hmac.compare_digest(signature.encode(), self._signature(ends).encode())
        return genuine and int(ends) > time.time()

    def _signature(self, ends: str) -> str:
        return hmac.new(self._digest, f"session {ends}".encode(), "sha256").hexdigest()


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
