"""The outermost layer, in plain ASGI: access, errors, metrics, and a short cut for the routes that carry readings."""

import asyncio
import logging
import re
import time
from collections.abc import Awaitable
from contextlib import suppress

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from sensorfuse_app.api.access import Access, bearer_token
from sensorfuse_app.api.responses import problem_response
from sensorfuse_app.api.routes import MEASUREMENTS, post_measurements
from sensorfuse_app.api.stream import stream
from sensorfuse_app.problems import Problem, as_problem
from sensorfuse_app.sessions.hub import Hub

log = logging.getLogger(__name__)

_match_measurements = re.compile(r"/v1/sessions/([^/]+)/measurements").fullmatch
_match_stream = re.compile(r"/v1/sessions/([^/]+)/stream").fullmatch
_GUARDED = ("/v1/", "/metrics")
_PROBES = ("/healthz", "/readyz")  # they reveal nothing, and a load balancer calls them by any name
_STOPPING = Problem(503, "stopping", "the server is stopping; try again shortly, with the same idempotency key")
_NO_SNIFFING = (b"x-content-type-options", b"nosniff")


class Gate:
    def __init__(self, app: ASGIApp, hub: Hub, access: Access) -> None:
        self._app, self._hub, self._access = app, hub, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "websocket":
            return await self._websocket(scope, receive, send)
        started, status = time.perf_counter(), 0

        def observe(message: Message) -> Awaitable[None]:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), _NO_SNIFFING]
            return send(message)

        match = _match_measurements(scope["path"]) if scope["method"] == "POST" else None
        try:
            self._admit(scope)
            if match:
                response = await post_measurements(match[1], Request(scope, receive), self._hub)
                await asyncio.sleep(0)  # a group's answers are then sent together, as they were fused together
                await response(scope, receive, observe)
            else:
                await self._app(scope, receive, observe)
        except (Exception, asyncio.CancelledError) as error:  # only a shutdown cancels a request
            problem = as_problem(error) if isinstance(error, Exception) else _STOPPING
            if not status:
                self._hub.metrics.problems.labels(problem.code).inc()
                await problem_response(problem)(scope, receive, observe)
        seconds = time.perf_counter() - started
        self._hub.metrics.answered(MEASUREMENTS if match else getattr(scope.get("route"), "path", ""), status, seconds)
        if log.isEnabledFor(logging.DEBUG):  # never the query, where line protocol carries passwords
            fields = {"method": scope["method"], "path": scope["path"], "status": status, "seconds": round(seconds, 6)}
            log.debug("request", extra=fields)
        return None

    def _admit(self, scope: Scope) -> None:
        headers = dict(scope["headers"])
        if scope["path"] not in _PROBES:
            self._access.check_browser(headers)
        if scope["path"].startswith(_GUARDED):
            self._access.require(bearer_token(headers), write=scope["method"] not in ("GET", "HEAD"))

    async def _websocket(self, scope: Scope, receive: Receive, send: Send) -> None:
        socket = WebSocket(scope, receive, send)
        try:
            self._access.check_browser(dict(socket.scope["headers"]))
            if not (match := _match_stream(socket.scope["path"])):
                raise Problem(404, "not_found", "there is no such websocket; use /v1/sessions/{id}/stream")
        except Problem as problem:
            self._hub.metrics.problems.labels(problem.code).inc()
            await socket.send_denial_response(problem_response(problem))
        else:
            with suppress(asyncio.CancelledError):  # the shutdown has closed it, with the code for a restart
                await stream(socket, receive, send, match[1], self._hub, self._access)
