"""POST /v1/smooth: a whole recording in, its smoothed result out, and nothing stored."""

from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response

from sensorfuse import Spec, SpecError
from sensorfuse.pipeline import Pipeline
from sensorfuse.smoothing import smooth_batch
from sensorfuse_app.api import batches, schemas
from sensorfuse_app.api.body import read_body, read_json
from sensorfuse_app.api.responses import JSON
from sensorfuse_app.api.routes import TheHub
from sensorfuse_app.sessions import frames, limits
from sensorfuse_app.settings import Settings

router = APIRouter(tags=["recordings"])


@router.post("/v1/smooth", openapi_extra=schemas.SMOOTH)
async def smooth(request: Request, hub: TheHub) -> Response:
    """Learns from all rows, then estimates each from the readings before and after it. Nothing is stored."""
    body = await read_body(request, hub.settings.max_body)
    document = await read_json(body, hub.settings)
    return Response(await hub.compute.run(partial(_answer, document, len(body), hub.settings)), 200, None, JSON)


def _answer(document: Any, size: int, settings: Settings) -> bytes:
    given = document.pop("spec", None) if type(document) is dict else None
    if given is not None and type(given) is not dict:
        raise SpecError('spec: must be an object, such as {"model": {"kind": "arma"}, "sensors": ["a", "b"]}')
    unparsed, fields = batches.from_json(document, size)[0], batches.reference(document)
    spec = Spec.from_dict(given or {})
    limits.check_spec(spec, settings)
    batch, pipeline = unparsed.parse(spec), Pipeline.new(spec)
    limits.check_batch(batch, pipeline, settings, limits.census_with(batch, pipeline))
    return frames.dumps(smooth_batch(pipeline, batch).to_dict() | fields)
