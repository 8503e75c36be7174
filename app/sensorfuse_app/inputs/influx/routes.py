"""The routes that InfluxDB's senders call, with each version's credentials and error bodies."""

import base64
from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import parse_qsl

from fastapi import FastAPI, Request, Response

from sensorfuse import __version__
from sensorfuse_app.api.access import Access
from sensorfuse_app.api.batches import check_key
from sensorfuse_app.api.body import BRIEF_BYTES, read_body
from sensorfuse_app.api.responses import json_response
from sensorfuse_app.inputs.delivery import Delivery
from sensorfuse_app.inputs.influx.layout import AUTO
from sensorfuse_app.inputs.influx.writer import PartialWrite, Writer
from sensorfuse_app.problems import Problem, as_problem

Handler = Callable[[Request], Awaitable[Response]]

_V2, _V3 = "/api/v2/write", "/api/v3/write_lp"
_V2_CODES = {
    401: "unauthorized",
    403: "forbidden",
    413: "request too large",
    415: "unsupported media type",
    500: "internal error",
    503: "unavailable",
}
_SERVER = {"X-Influxdb-Version": __version__, "X-Influxdb-Build": "sensorfuse"}


def add_routes(app: FastAPI, delivery: Delivery) -> None:
    hub = delivery.hub
    access, writer = Access(hub.settings), Writer(delivery)

    def guarded(handler: Handler) -> Handler:
        async def answer(request: Request) -> Response:
            try:
                _authorise(request, access)
                return await handler(request)
            except Exception as error:
                problem = as_problem(error)
                hub.metrics.problems.labels(problem.code).inc()
                return _refusal(problem, request.scope["path"])

        return answer

    async def write(request: Request) -> Response:
        key = check_key(request.headers.get("idempotency-key"))
        body = await read_body(request, hub.settings.max_body)
        query, v3 = request.query_params, request.scope["path"] == _V3
        accept_partial = not v3 or query.get("accept_partial", "").lower() != "false"
        await writer.write(body, query.get("precision") or (AUTO if v3 else ""), key, accept_partial=accept_partial)
        return Response(status_code=204, headers=_SERVER)

    async def ready(request: Request) -> Response:
        await hub.store.check()
        return json_response({"status": "ready"})

    for path, handler, methods in (
        (_V3, guarded(write), ["POST"]),
        (_V2, guarded(write), ["POST"]),
        ("/write", guarded(write), ["POST"]),
        ("/query", guarded(_query), ["GET", "POST"]),
        ("/ping", _ping, ["GET", "HEAD"]),
        ("/health", _health, ["GET"]),
        ("/ready", ready, ["GET"]),
    ):
        app.add_api_route(path, handler, methods=methods, include_in_schema=False)


async def _query(request: Request) -> Response:
    """There are no databases, but senders make sure of theirs before they write."""
    form = dict(parse_qsl((await read_body(request, BRIEF_BYTES)).decode(errors="replace")))
    statement = " ".join((request.query_params.get("q") or form.get("q", "")).upper().split())
    if not statement.startswith(("CREATE DATABASE", "SHOW DATABASES")):
        raise Problem(400, "bad_request", "q: sensorfuse takes writes only; read from /v1/sessions/{id}/estimates")
    return json_response({"results": [{"statement_id": 0}]})


async def _ping(request: Request) -> Response:
    if request.query_params.get("verbose", "") in ("", "0", "false"):
        return Response(status_code=204, headers=_SERVER)
    return json_response({"version": __version__}, headers=_SERVER)


async def _health(request: Request) -> Response:
    return json_response({"name": "sensorfuse", "status": "pass", "version": __version__, "checks": []})


def _authorise(request: Request, access: Access) -> None:
    token = _token(request)
    if access.role(token) is None:
        cause = "is not this server's" if token else "is missing"
        fix = "send `Authorization: Token TOKEN`, or for version 1 give it as the password"
        raise Problem(401, "unauthorized", f"authorization failed: the token {cause}; {fix}")
    access.require(token, write=True)


def _token(request: Request) -> str | None:
    """The user's name is ignored. A token has no colon, so it is whatever follows the last."""
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            credentials = base64.b64decode(credentials).decode()
        except ValueError:
            return None
    in_query = None if request.scope["path"] in (_V2, _V3) else request.query_params.get("p")
    return in_query or credentials.rpartition(":")[2].strip()


def _refusal(problem: Problem, path: str) -> Response:
    body: dict[str, Any] = {"error": problem.detail}
    if path == _V2:
        body = {"code": _V2_CODES.get(problem.status, "invalid"), "message": problem.detail}
    elif path == _V3 and isinstance(problem, PartialWrite):
        body["data"] = [{"line_number": line, "error_message": reason} for line, reason in problem.lines]
    response = json_response(body)
    response.status_code = problem.status
    response.headers.update(_SERVER | ({"Retry-After": "1"} if problem.status == 503 else {}))
    return response
