"""The /v1 routes. Bodies bypass pydantic, which is too slow for rows; `schemas` describes them for OpenAPI."""

from functools import partial
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from starlette.convertors import PathConvertor, register_url_convertor

from sensorfuse import Spec
from sensorfuse.changes import Change
from sensorfuse.spec import ID_PATTERN
from sensorfuse_app.api import batches, episodes, schemas
from sensorfuse_app.api.body import read_body, read_json
from sensorfuse_app.api.estimates import Question, answer
from sensorfuse_app.api.responses import Frame, json_response
from sensorfuse_app.problems import no_session
from sensorfuse_app.sessions import frames
from sensorfuse_app.sessions.entries import Logged
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.sessions.state import health_fields
from sensorfuse_app.stores.base import Head, Health

MEASUREMENTS = "/v1/sessions/{id}/measurements"


class _AnyText(PathConvertor):
    regex = r"[\s\S]+"  # a sensor's name may hold slashes and line ends


register_url_convertor("any", _AnyText())


async def _hub(request: Request) -> Hub:
    hub: Hub = request.app.state.hub
    return hub


TheHub = Annotated[Hub, Depends(_hub)]
# The pattern is only documented here. An id that breaks it names no session, and the hub refuses to create it.
Id = Annotated[
    str, Path(alias="id", json_schema_extra={"pattern": ID_PATTERN}, openapi_examples={"room": {"value": "room"}})
]
SensorName = Annotated[str, Path(openapi_examples={"a": {"value": "a"}})]
router = APIRouter(tags=["sessions"])


@router.post("/v1/sessions", status_code=201, openapi_extra=schemas.CREATE)
async def create_session(request: Request, hub: TheHub) -> Response:
    """Creates a session from a spec. `{}` is complete: what a spec leaves out is learned."""
    body = await read_body(request, hub.settings.max_body)
    document = await read_json(body or b"{}", hub.settings)
    session, created = await hub.create(await hub.compute.run(partial(Spec.from_dict, document)))
    return json_response(session, 201 if created else 200, {"Location": f"/v1/sessions/{session['id']}"})


@router.get("/v1/sessions", openapi_extra=schemas.LIST)
async def list_sessions(
    hub: TheHub,
    after: Annotated[str, Query(max_length=128, description="Only ids that sort after this.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    trouble: Annotated[bool, Query(description="Only sessions with an open fault, silence or alarm.")] = False,
    search: Annotated[str, Query(max_length=128, description="Only ids that hold this, in any letter case.")] = "",
) -> Response:
    """Lists sessions by id, each with its status and troubles. `next` is the path of the following page."""
    heads, following = await hub.store.heads(after, limit + 1, troubled=trouble, search=search), None
    if len(heads) > limit:
        query = {"after": heads[limit - 1].life.id, "limit": limit, "trouble": trouble and "true", "search": search}
        following = "/v1/sessions?" + urlencode({name: value for name, value in query.items() if value})
    return json_response({"sessions": [_summary(head) for head in heads[:limit]], "next": following})


@router.post(MEASUREMENTS, openapi_extra=schemas.MEASURE)
async def post_measurements(session_id: Id, request: Request, hub: TheHub) -> Response:
    """Fuses a batch, and answers once it is durable. An unknown id starts a session with the empty spec."""
    headers = dict(request.scope["headers"])
    key = headers[b"idempotency-key"].decode("latin-1") if b"idempotency-key" in headers else None
    body, fields = await read_body(request, hub.settings.max_body), {}
    options = dict(request.query_params) if request.scope["query_string"] else {}
    backfill = "backfill" in options and batches.switch("backfill", options.pop("backfill"))
    if batches.is_table(headers):
        batch, key = batches.from_table(body, options, hub.settings.max_rows, backfill), batches.check_key(key)
    else:
        document = await read_json(body, hub.settings)
        (batch, key), fields = batches.from_json(document, len(body), key, backfill), batches.reference(document)
    entry, replayed = await hub.submit(session_id, batch, key=key)
    return Frame(frames.with_fields(entry.frame, fields), replayed)


@router.get("/v1/sessions/{id}", openapi_extra=schemas.GET)
async def get_session(session_id: Id, hub: TheHub) -> Response:
    """The spec, the latest row, and what has been learned."""
    return json_response(await hub.describe(session_id))


@router.patch("/v1/sessions/{id}", openapi_extra=schemas.PATCH)
async def change_session(session_id: Id, request: Request, hub: TheHub) -> Response:
    """Merges a patch into the spec, in which null takes a setting away. What was learned and still applies is kept."""
    patch = await read_json(await read_body(request, hub.settings.max_body), hub.settings)
    return json_response(await hub.patch(session_id, patch))


@router.post("/v1/sessions/{id}/sensors/{name:any}/reset", openapi_extra=schemas.RESET)
async def reset_sensor(session_id: Id, name: SensorName, hub: TheHub) -> Response:
    """Forgets what was learned of a sensor that was replaced or recalibrated."""
    return json_response(await hub.change(session_id, lambda _: Logged(Change("reset", name))))


@router.delete("/v1/sessions/{id}/sensors/{name:any}", status_code=204, openapi_extra=schemas.REMOVE)
async def remove_sensor(session_id: Id, name: SensorName, hub: TheHub) -> Response:
    """Removes a sensor with its say in the level, or a covariate. Its history stays, and it may join afresh."""
    await hub.change(session_id, lambda _: Logged(Change("remove", name)))
    return Response(status_code=204)


@router.get("/v1/sessions/{id}/estimates", openapi_extra=schemas.ESTIMATES)
async def get_estimates(
    session_id: Id, request: Request, hub: TheHub, question: Annotated[Question, Query()]
) -> Response:
    """Stored rows, each time once and in its latest revision. `next`, and the Link header, give the following page."""
    return await answer(hub, await hub.head(session_id), question, request.headers.get("accept", ""))


@router.get("/v1/sessions/{id}/episodes", openapi_extra=schemas.EPISODES)
async def get_episodes(
    session_id: Id, request: Request, hub: TheHub, question: Annotated[episodes.Question, Query()]
) -> Response:
    """Every fault, silence, alarm and change, by start. `next`, and the Link header, give the following page."""
    return await episodes.answer(hub, await hub.head(session_id), question, request.headers.get("accept", ""))


@router.delete("/v1/sessions/{id}", status_code=204, openapi_extra=schemas.DELETE)
async def delete_session(session_id: Id, hub: TheHub) -> Response:
    """Deletes the session and its history. Its subscribers are told and closed."""
    if not await hub.delete(session_id):
        raise no_session(session_id)
    return Response(status_code=204)


def _summary(head: Head) -> dict[str, Any]:
    health = health_fields(head.health or Health("no_data", None, b""))
    if head.seq and not head.health:  # an earlier release wrote it, and upkeep has yet to get there
        health["status"] = None
    return head.life._asdict() | {"seq": head.seq, "steps": head.steps, "updated": head.updated} | health
