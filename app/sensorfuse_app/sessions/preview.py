"""A dry run: what would become of each reading of a batch. Nothing is fused, stored or published."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sensorfuse import Spec
from sensorfuse.arrays import Vector
from sensorfuse.batch import Batch
from sensorfuse.engine import Column, Extra
from sensorfuse.pipeline import Past, Pipeline, on_grid
from sensorfuse.timeline import merge
from sensorfuse_app.problems import Problem
from sensorfuse_app.sessions import admission, backfill, limits
from sensorfuse_app.sessions.entries import sent_lines
from sensorfuse_app.sessions.history.table import ABSENT, STATED, TIME
from sensorfuse_app.sessions.history.view import View, read
from sensorfuse_app.sessions.hub import Hub, check_id
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.stores.base import Life

_PAGE_ROWS = 100_000


async def preview(
    hub: Hub, session_id: str, parse: Callable[[Spec], Batch], spec: Spec | None, *, backfills: bool
) -> dict[str, Any]:
    """Or the `SensorfuseError` that sending it would raise. `spec` is for a session that does not exist yet."""
    check_id(session_id)
    async with hub.resident.slot(session_id) as slot:
        state = await hub.resident.current(slot)
        if state and spec is not None:
            raise Problem(409, "spec_conflict", f"spec: session {session_id!r} exists, and has its own; leave it out")
        state = state or await _unborn(hub, session_id, spec or hub.preset(session_id) or Spec())
        given = await hub.compute.run(partial(parse, state.spec))
        batch = await hub.compute.run(partial(_admitted, given, state, hub, backfills))
        past = await backfill.past_for(batch, state, hub.store, hub.compute, hub.settings)
        used, skipped = await hub.compute.run(partial(_sifted, batch, state.pipeline, past))
        stored = np.full_like(used.values, np.nan)
        if used.time is not None and len(used.time) and used.time[0] <= state.newest:
            head = await hub.head(session_id)
            stored = await read(hub.history, head, hub.settings.max_cells, partial(_stored, used, used.time))
        times = np.arange(len(given.values)) + state.pipeline.steps if given.time is None else given.time
        return {
            "timed": given.time is not None,
            "rows": len(np.unique(times)),
            "start": times.min().item() if len(times) else None,
            "end": times.max().item() if len(times) else None,
            "columns": _columns(given, used, stored, skipped, state.pipeline),
        }


async def _unborn(hub: Hub, session_id: str, spec: Spec) -> SessionState:
    limits.check_spec(spec, hub.settings)
    return SessionState(Life(session_id, "", time.time()), await hub.compute.run(partial(Pipeline.new, spec)))


def _admitted(given: Batch, state: SessionState, hub: Hub, backfills: bool) -> Batch:
    now = time.time()
    batch, _, _ = admission.admit(given, state, hub.settings, now)
    state.pipeline.check(batch)
    return admission.with_bounds(batch, state, hub.settings, now, backfill=backfills)


def _sifted(batch: Batch, pipeline: Pipeline, past: Past | None) -> tuple[Batch, dict[str, Vector]]:
    """The rows that would be fused, in rising time; and by reason, how many values of each column would not."""
    if batch.time is None:
        return batch, {}
    times = on_grid(batch.time, pipeline.spec.period) if pipeline.spec.period else batch.time
    late, future = pipeline.out_of_bounds(batch, batch.time, times, past)
    taken = ~(late | future)
    rows = merge(times[taken], batch.values[taken], batch.columns, batch.extras)
    skipped = {"late": _counts(batch.values[late]), "future": _counts(batch.values[future])}
    skipped["replaced"] = _counts(batch.values[taken]) - _counts(rows.values)
    return batch._replace(time=rows.time, values=rows.values), skipped


async def _stored(batch: Batch, times: Vector, view: View) -> Vector:
    """What history has in the places of the batch's values, or NaN."""
    stored = np.full_like(batch.values, np.nan)
    start: float | None = float(times[0])
    while start is not None:
        rows, start = await view.between(start, math.nextafter(times[-1], math.inf), _PAGE_ROWS, readings=True)
        _, ours, theirs = np.intersect1d(times, rows.line(TIME), assume_unique=True, return_indices=True)
        for place, path in enumerate(sent_lines(batch, STATED)):
            if path in rows.paths:
                stored[ours, place] = rows.line(path)[theirs]
    return np.where(stored == ABSENT, np.nan, stored)


def _columns(
    given: Batch, used: Batch, stored: Vector, skipped: dict[str, Vector], pipeline: Pipeline
) -> list[dict[str, Any]]:
    unchanged = np.count_nonzero(used.values == stored, axis=0)
    overlapping = _counts(used.values + stored)
    fates = {"new": _counts(used.values) - overlapping, "unchanged": unchanged, "replacing": overlapping - unchanged}
    places = {name: place for place, name in enumerate(_names(used))}
    known, columns = {*pipeline.inputs, *pipeline.extras}, []
    for name, count in zip(_names(given), _counts(given.values).tolist(), strict=True):
        place = places.get(name)
        kind, owner, channel = name if isinstance(name, Extra) else ("reading", *name)
        lost = {"limit": count} if place is None else {why: int(counts[place]) for why, counts in skipped.items()}
        columns.append(
            {"kind": kind, "name": owner, "channel": channel or None, "known": name in known}
            | {fate: 0 if place is None else int(counts[place]) for fate, counts in fates.items()}
            | {"skipped": {why: count for why, count in lost.items() if count}}
        )
    return columns


def _names(batch: Batch) -> Sequence[Column | Extra]:
    return batch.columns + batch.extras


def _counts(values: Vector) -> Vector:
    return np.asarray(np.count_nonzero(~np.isnan(values), axis=0))
