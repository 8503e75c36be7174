"""Answers: JSON through orjson, and problems."""

from typing import Any

from starlette.responses import Response

from sensorfuse_app.problems import Problem
from sensorfuse_app.sessions.frames import dumps

JSON, PROBLEM = "application/json", "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "1"}}


class Frame(Response):
    """A result. It spares the commonest answer Starlette's work on headers."""

    status_code, background = 200, None

    def __init__(self, body: bytes, replayed: bool) -> None:
        self.body = body
        self.raw_headers = [(b"content-length", b"%d" % len(body)), (b"content-type", b"application/json")]
        if replayed:
            self.raw_headers.append((b"idempotent-replayed", b"true"))


def json_response(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(dumps(content), status, headers, JSON)


def problem_response(problem: Problem) -> Response:
    return Response(dumps(problem.to_dict()), problem.status, _HEADERS.get(problem.status), PROBLEM)
