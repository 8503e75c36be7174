"""Serving the page and its files."""

import hashlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

_STATIC = Path(__file__).with_name("static")
_CLIENT = "sensorfuse-client.js"
# Not `mimetypes`: on Windows it asks the registry, which may call a script text/plain.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",  # no text can become markup, even by a mistake in our own code
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",  # revalidate, so that an upgrade never mixes old modules with new
}

router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def dashboard(request: Request) -> Response:
    return _serve(_STATIC / "index.html", request)


@router.api_route("/static/{name}", methods=["GET", "HEAD"])
def dashboard_file(name: str, request: Request) -> Response:
    if name not in _files():
        raise HTTPException(404)
    return _serve(_files()[name], request)


@cache
def _files() -> dict[str, Path]:
    """Every file by name. A request only picks from these, and never makes a path."""
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES and path.suffix != ".html"}
    if _CLIENT not in files:  # the build copies it into the wheel; an editable install runs from the checkout
        files[_CLIENT] = _STATIC.parents[3] / "clients" / "javascript" / _CLIENT
    if "uplot.js" not in files and (uplot := find_spec("uplot")) and uplot.origin:  # a checkout that was never built
        folder = Path(uplot.origin).with_name("static")
        files |= {"uplot.js": folder / "uPlot.iife.js", "uplot.css": folder / "uPlot.min.css"}
    return files


def _serve(path: Path, request: Request) -> Response:
    content = path.read_bytes()
    headers = _HEADERS | {"ETag": f'"{hashlib.sha256(content).hexdigest()[:32]}"'}
    if headers["ETag"] in request.headers.get("If-None-Match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_TYPES[path.suffix])
