"""A POST with the standard library, which follows the proxy variables and trusts the system's authorities."""

import base64
import re
import ssl
from collections.abc import Mapping
from functools import cache
from urllib import request
from urllib.parse import unquote, urlsplit


def is_valid(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return bool(parts.hostname and parts.port != 0 and re.fullmatch("[!-~]+", url))
    except ValueError:
        return False


def post(url: str, headers: Mapping[str, str], body: bytes, patience: float) -> int:
    """The answer's status. Its body is not read, since it could be of any length."""
    parts = urlsplit(url)
    credentials, _, host = parts.netloc.rpartition("@")
    if credentials:
        pair = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
        headers = {"Authorization": f"Basic {base64.b64encode(pair.encode()).decode()}", **headers}
    sent = request.Request(parts._replace(netloc=host).geturl(), body, dict(headers))
    with _opener().open(sent, timeout=patience) as answer:
        return int(answer.status)


@cache
def _opener() -> request.OpenerDirector:
    """Without the handler of redirects, which would drop the body and pass the headers on to another host."""
    opener = request.OpenerDirector()
    secure = request.HTTPSHandler(context=ssl.create_default_context())
    for handler in (request.ProxyHandler(), request.HTTPHandler(), secure, request.UnknownHandler()):
        opener.add_handler(handler)
    return opener
