"""Who may ask: the holder of a key or, on a server without keys, anyone but a web page from elsewhere."""

import hashlib
import hmac
from collections.abc import Mapping
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from proxserve.errors import quote
from proxserve.runtime.settings import Settings
from service.http.errors import ApiError, problem_reply

CHALLENGE = {"WWW-Authenticate": 'Bearer realm="proxserve"'}


class Keys:
    def __init__(self, holders_by_key: Mapping[str, str]) -> None:
        self._holders = [(_digest(key), holder) for key, holder in holders_by_key.items()]

    def __bool__(self) -> bool:
        return bool(self._holders)

    def holder(self, headers: Headers) -> str | None:
        """Digests of one length are compared with every key, so the time taken tells nothing about any."""
        scheme, _, key = headers.get("authorization", "").partition(" ")
        given = _digest(key.strip())
        found = [holder for digest, holder in self._holders if hmac.compare_digest(digest, given)]
        return found[0] if found and scheme.lower() == "bearer" else None

    def require_holder(self, headers: Headers) -> str:
        if (holder := self.holder(headers)) is not None:
            return holder
        fault = "this is not a key of this server" if "authorization" in headers else "this server needs a key"
        detail = f"{fault}; send one as `Authorization: Bearer KEY`"
        raise ApiError(401, detail, "/header/authorization", CHALLENGE)


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()


class BrowserGuard:
    """For a server without keys. A page can send it requests, and can point a name of its own at it."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._origins, self._any_address = app, settings.cors_origins, settings.allow_anonymous
        self._hosts = {"localhost", settings.host.lower(), *(_name_in(host) for host in settings.allowed_hosts)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(Headers(scope=scope)) if scope["type"] == "http" else None
        await (self._app if refusal is None else problem_reply(refusal.problem))(scope, receive, send)

    def _refusal(self, headers: Headers) -> ApiError | None:
        host, origin = headers.get("host", "localhost").lower(), headers.get("origin")
        if not self._is_ours(_name_in(host)):
            detail = f"this server does not answer to the name {quote(host)}; see PROXSERVE_ALLOWED_HOSTS"
            return ApiError(403, detail, "/header/host")
        if origin is None or {origin.lower(), "*"} & {*self._origins} or origin.lower().partition("://")[2] == host:
            return None
        detail = f"pages from {quote(origin)} may not use this server; see PROXSERVE_CORS_ORIGINS"
        return ApiError(403, detail, "/header/origin")

    def _is_ours(self, name: str) -> bool:
        try:
            return bool(name) and (
                name in self._hosts or "*" in self._hosts or ip_address(name).is_loopback or self._any_address
            )
        except ValueError:
            return False


def _name_in(host: str) -> str:
    """Without its port."""
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
