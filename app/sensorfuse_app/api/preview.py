"""POST /v1/sessions/{id}/preview: a dry run of sending a batch or a file.

It is a route of its own, since a server that did not know a `dry_run` parameter would store the batch.
"""

from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response

from sensorfuse import Spec, SpecError
from sensorfuse.batch import Batch
from sensorfuse_app.api import batches, schemas
from sensorfuse_app.api.body import read_body, read_json
from sensorfuse_app.api.responses import json_response
from sensorfuse_app.api.routes import Id, TheHub
from sensorfuse_app.problems import Problem
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.sessions.preview import preview

router = APIRouter(tags=["sessions"])


@router.post("/v1/sessions/{id}/preview", openapi_extra=schemas.PREVIEW)
async def preview_measurements(session_id: Id, request: Request, hub: TheHub) -> Response:
    """What would become of each reading, were this sent to `measurements` now. Nothing is stored."""
    body, options = await read_body(request, hub.settings.max_body), dict(request.query_params)
    backfill = batches.switch("backfill", options.pop("backfill", "false"))
    spec = await _spec(options.pop("spec"), hub) if "spec" in options else None
    if batches.is_table(dict(request.scope["headers"])):
        return json_response(await _of_table(hub, session_id, body, options, spec, backfill))
    batch, _ = batches.from_json(await read_json(body, hub.settings), len(body), None, backfill)
    return json_response(await preview(hub, session_id, batch.parse, spec, backfills=batch.backfill) | {"notes": []})


async def _of_table(
    hub: Hub, session_id: str, body: bytes, options: dict[str, str], spec: Spec | None, backfill: bool
) -> dict[str, Any]:
    uploads = []

    def parse(spec: Spec) -> Batch:
        from sensorfuse_app.inputs.files.upload import read_upload  # a server that gets no files need not load it

        uploads.append(read_upload(body, options, spec, hub.settings.max_rows))
        return uploads[0].batch

    found = await preview(hub, session_id, parse, spec, backfills=backfill)
    columns = [source | column for source, column in zip(uploads[0].sources, found["columns"], strict=True)]
    return found | {"columns": columns, "notes": uploads[0].notes}


async def _spec(text: str, hub: Hub) -> Spec:
    try:
        document = await read_json(text.encode(), hub.settings)
    except Problem:
        raise SpecError('spec: must be JSON, such as {"sensors": {"lab": {"reference": true}}}') from None
    return await hub.compute.run(partial(Spec.from_dict, document))
