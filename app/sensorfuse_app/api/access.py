"""Who may do what: tokens, and for a server without one, the checks that keep foreign web pages out."""

import hashlib
import hmac
import ipaddress
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Literal
from urllib.parse import urlsplit

from sensorfuse_app.problems import Problem
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores.base import Store

Role = Literal["write", "read"]


class Access:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        tokens: dict[Role, str | None] = {"read": settings.read_token, "write": settings.token}
        self._digests = {role: _digest(token) for role, token in tokens.items() if token}
        self._is_known = lru_cache(16)(self._is_own)

    def role(self, token: str | None) -> Role | None:
        """What the bearer may do. Without tokens, anyone may write."""
        if not self._digests:
            return "write"
        found = None
        offered = _digest(token or "")  # digests have one length, so timing does not even reveal the token's
        for role, digest in self._digests.items():
            if hmac.compare_digest(offered, digest):
                found = role
        return found

    def require(self, token: str | None, *, write: bool) -> None:
        """Raise a `Problem`, 401 or 403, unless the token will do."""
        role = self.role(token)
        if role is None:
            cause = "is not this server's" if token else "is missing"
            raise Problem(401, "unauthorized", f"Authorization: the token {cause}; send `Authorization: Bearer TOKEN`")
        if write and role != "write":
            raise Problem(403, "read_only", "Authorization: this token may only read; use the write token")

    def check_browser(self, headers: Mapping[bytes, bytes]) -> None:
        """A page cannot forge a token, but it can make a visitor's browser call a server that needs none."""
        if self._digests:
            return
        host = headers.get(b"host", b"localhost").decode("latin-1").lower()
        if not self._is_known(host):
            detail = f"Host: {host!r:.100} is not known to be this server; pass it to --allow-hosts, or set --token"
            raise Problem(403, "foreign_host", detail)
        origin = headers.get(b"origin", b"").decode("latin-1").lower()
        if origin:
            allowed = self._settings.allow_origins
            foreign = origin.partition("://")[2] != host and origin not in allowed and "*" not in allowed
        else:  # a script or image tag sends no Origin
            foreign = headers.get(b"sec-fetch-mode") == b"no-cors" and headers.get(b"sec-fetch-site") != b"same-origin"
        if foreign:
            detail = f"Origin: a page from {origin or 'elsewhere'!r:.100} may not call this server; see --allow-origins"
            raise Problem(403, "foreign_origin", detail)

    def _is_own(self, host: str) -> bool:
        """DNS rebinding needs a public name, so addresses are safe, as is a container's name without dots."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        allowed = self._settings.allow_hosts
        if name == "localhost" or name.endswith(".localhost") or {name, host, "*"} & set(allowed):
            return True
        return _address(name) is not None or (self._settings.open and "." not in name)


def bearer_token(headers: Mapping[bytes, bytes], subprotocols: Sequence[str] = ()) -> str | None:
    scheme, _, token = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    return next((name.removeprefix("bearer.") for name in subprotocols if name.startswith("bearer.")), None)


async def with_token(settings: Settings, store: Store) -> Settings:
    """The settings, with a write token if one is needed and none was given. The store keeps it for every replica."""
    address = _address(settings.host)
    local = address.is_loopback if address else settings.host == "localhost"
    if settings.token or settings.open or (local and not settings.read_token):
        return settings
    return replace(settings, token=await store.keep("token", secrets.token_hex(24)))


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
