"""The web application, put together."""

from contextlib import AbstractAsyncContextManager
from functools import partial
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.utils import get_openapi
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Match
from starlette.types import ASGIApp

from sensorfuse import SensorfuseError, __version__
from sensorfuse_app import dashboard
from sensorfuse_app.api import preview, probes, reports, routes, schemas, smoothing
from sensorfuse_app.api.access import Access
from sensorfuse_app.api.gate import Gate
from sensorfuse_app.api.responses import PROBLEM, problem_response
from sensorfuse_app.api.swagger_page import add_swagger
from sensorfuse_app.inputs.adapters import install as install_adapters
from sensorfuse_app.problems import Problem, as_problem
from sensorfuse_app.sessions.hub import Hub

_DESCRIPTION = """
Send the readings of several sensors; get the best estimate, an error band and each sensor's weight.
To try it, post a batch to `/v1/sessions/room/measurements` below: the session starts by itself.

OpenAPI cannot describe the websocket, `/v1/sessions/{id}/stream`. It sends every `Result` of the session, after
replaying those since `?after=SEQ`, and takes a `Batch` in each text frame.
"""


def build_app(hub: Hub) -> tuple[ASGIApp, AbstractAsyncContextManager[Any]]:
    """The application, and its input adapters, which run while their context is entered."""
    settings = hub.settings
    app = FastAPI(
        docs_url=None, redoc_url=None, title="sensorfuse", version=__version__, generate_unique_id_function=_name
    )
    add_swagger(app)
    app.state.hub = hub
    app.include_router(routes.router)
    app.include_router(preview.router)
    app.include_router(reports.router)
    app.include_router(smoothing.router)
    app.include_router(probes.router)
    adapters = install_adapters(app, hub, settings)
    app.include_router(dashboard.router)
    for kind in (SensorfuseError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _refuse)
    app.openapi = partial(_openapi, app)  # type: ignore[method-assign]
    gate = Gate(app, hub, Access(settings))
    if not settings.allow_origins:
        return gate, adapters
    exposed = ["Link", "Location", "Retry-After", "Idempotent-Replayed"]
    return CORSMiddleware(gate, settings.allow_origins, ["*"], ["*"], expose_headers=exposed), adapters


def _name(route: Any) -> str:
    return str(route.name)


async def _refuse(request: Request, error: Exception) -> Response:
    headers: dict[str, str] = {}
    if isinstance(error, RequestValidationError):
        detail = "; ".join(f"{wrong['loc'][-1]}: {wrong['msg']}" for wrong in error.errors())
        problem = Problem(422, "bad_request", detail.replace("Input should be", "must be"))
    elif isinstance(error, HTTPException):
        code = {404: "not_found", 405: "bad_method"}.get(error.status_code, "bad_request")
        detail = f"{request.method} {request.scope['path']!r:.200}: {error.detail}; /docs lists the routes"
        problem = Problem(error.status_code, code, detail)
        headers = dict(error.headers or {})
        if error.status_code == 405:
            headers["Allow"] = _allowed(request) or headers.get("Allow", "")
    elif isinstance(error, SensorfuseError):
        problem = as_problem(error)
    else:
        raise error  # to the gate, before Starlette answers in plain text
    request.app.state.hub.metrics.problems.labels(problem.code).inc()
    response = problem_response(problem)
    response.headers.update(headers)
    return response


def _allowed(request: Request) -> str:
    """Starlette names only the methods of the first route with the path."""
    matching = [route for route in routes.router.routes if route.matches(request.scope)[0] != Match.NONE]
    return ", ".join(sorted(method for route in matching for method in getattr(route, "methods", ())))


def _openapi(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is None:
        document = get_openapi(title=app.title, version=app.version, description=_DESCRIPTION, routes=app.routes)
        document["components"] = {
            "schemas": schemas.components(),
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        }
        for operation in (operation for path in document["paths"].values() for operation in path.values()):
            if "422" in operation["responses"]:  # FastAPI's own form of it never occurs
                operation["responses"]["422"]["content"] = schemas.answer("", "Problem", PROBLEM)["content"]
        app.openapi_schema = document
    return app.openapi_schema
