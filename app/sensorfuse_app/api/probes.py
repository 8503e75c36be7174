"""Routes for operators."""

import asyncio

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest

from sensorfuse import SnapshotError, __version__
from sensorfuse_app.api import schemas
from sensorfuse_app.api.responses import PROBLEM, json_response
from sensorfuse_app.api.routes import TheHub
from sensorfuse_app.stores.base import StoreError

_MOST_TROUBLED = 1000  # sessions
_STORE_SECONDS = 3.0  # the other metrics matter most when the store does not answer

router = APIRouter(tags=["operations"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def alive() -> Response:
    """The process answers."""
    return json_response({"status": "ok", "version": __version__})


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses={503: schemas.answer("The store cannot be written.", "Problem", PROBLEM)})
async def ready(hub: TheHub) -> Response:
    """The store can be written. `compiling` lists the kinds of model whose sessions may wait for a kernel."""
    await hub.store.check()
    return json_response({"status": "ok", "compiling": hub.compute.compiler.compiling})


@router.get("/metrics", response_class=PlainTextResponse, openapi_extra=schemas.METRICS)
async def metrics(hub: TheHub) -> Response:
    """Prometheus metrics."""
    try:
        async with asyncio.timeout(_STORE_SECONDS):
            hub.metrics.troubles.heads = await hub.store.heads("", _MOST_TROUBLED, troubled=True)
    except (StoreError, SnapshotError, TimeoutError):
        pass  # the last that were known are shown, so that no alert is taken for resolved
    text = await asyncio.to_thread(generate_latest, hub.metrics.registry)
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")
