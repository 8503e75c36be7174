"""Which of a batch's readings a session takes: those of names that it has room for, at times that it believes."""

import math
from collections import Counter
from collections.abc import Collection

import numpy as np

from sensorfuse import Spec
from sensorfuse.batch import Batch
from sensorfuse.engine import Column, Extra, owners
from sensorfuse.pipeline import Pipeline, reporting
from sensorfuse.result import Skipped
from sensorfuse_app.sessions.clocks import SKEW
from sensorfuse_app.sessions.limits import Census, check_batch
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.settings import Settings


def admit(batch: Batch, state: SessionState, settings: Settings, now: float) -> tuple[Batch, list[Skipped], list[str]]:
    """The batch without new names past the limits, their readings, and the sensors that give way; or a `Problem`.

    A batch of new names alone stays whole, to be taken or refused so.
    """
    pipeline = state.pipeline
    if not _brings_names(batch, pipeline):
        check_batch(batch, pipeline, settings)
        return batch, [], []
    leaving = _giving_way(batch, state, settings, now)
    census = Census(state.spec, pipeline, leaving)
    batch, unplaced = _with_room(batch, state.spec, census, settings)
    check_batch(batch, pipeline, settings, census)
    return batch, unplaced, leaving


def _brings_names(batch: Batch, pipeline: Pipeline) -> bool:
    if batch.columns == pipeline.inputs and batch.extras == pipeline.extras:
        return False
    return not {*pipeline.inputs, *pipeline.extras}.issuperset(batch.columns + batch.extras)


def _giving_way(batch: Batch, state: SessionState, settings: Settings, now: float) -> list[str]:
    """The long-silent sensors whose places the batch's new ones need. Those that the spec names never give way."""
    sensors, sending = state.pipeline.sensors, {sensor for sensor, _ in batch.columns}
    excess = len(sending.union(sensors)) - settings.max_sensors
    heard = {
        name: state.clocks[name].arrived if name in state.clocks else state.life.created
        for name in sensors
        if name not in sending and name not in state.spec.sensors
    }
    silent = [name for name in sorted(heard, key=heard.__getitem__) if now - heard[name] > settings.give_way_after]
    return silent[: max(0, excess)]


def _with_room(batch: Batch, spec: Spec, census: Census, settings: Settings) -> tuple[Batch, list[Skipped]]:
    """What is kept is added to the census."""
    if not any(it in census.columns or (it[0] in spec.sensors and it[1] in census.channels) for it in batch.columns):
        census.add(batch.columns, batch.extras)
        return batch, []
    for sensor, channel in batch.columns:
        if census.has_room(settings, sensors=sensor, channels=channel):
            census.add([(sensor, channel)])
    for extra in batch.extras:
        if extra.kind == "covariate" and not census.has_room(settings, covariates=extra.name):
            continue
        if extra.kind != "std" or extra[1:] in census.columns:
            census.add((), [extra])
    return _only(batch, census.columns | census.extras)


def _only(batch: Batch, wanted: Collection[Column | Extra]) -> tuple[Batch, list[Skipped]]:
    kept = [it in wanted for it in batch.columns + batch.extras]
    if all(kept):
        return batch, []
    skipped = Counter[str]()
    for name, keep, line in zip(owners(batch.columns, batch.extras), kept, batch.values.T, strict=True):
        if name and not keep:
            skipped[name] += int(np.count_nonzero(~np.isnan(line)))
    columns, extras = (
        tuple(it for it in batch.columns if it in wanted),
        tuple(it for it in batch.extras if it in wanted),
    )
    batch = batch._replace(columns=columns, extras=extras, values=batch.values[:, kept])
    if batch.time is not None:  # a time that only the skipped readings had makes no row
        rows = ~np.isnan(batch.values).all(axis=1)
        batch = batch._replace(values=batch.values[rows], time=batch.time[rows])
    return batch, [Skipped(sensor=name, reason="limit", count=count) for name, count in skipped.items() if count]


def with_bounds(batch: Batch, state: SessionState, settings: Settings, now: float, *, backfill: bool) -> Batch:
    """The bounds go into the log with the batch, so a replay depends on no clock and no setting."""
    if batch.time is None or not len(batch.time):
        return batch
    until, lateness = math.inf, state.spec.lateness
    if (batch.time[0] if len(batch.time) == 1 else batch.time.max()) > now + min(SKEW, lateness):
        if settings.allow_future:
            readings = int(np.count_nonzero(~np.isnan(batch.values)))
            until = state.clocks.free_horizon(now, reporting(batch.columns, batch.values), batch.time, readings)
        else:
            until = state.clocks.horizon(now, lateness)
    since = state.newest - settings.max_backfill if backfill and state.pipeline.steps else None
    return batch._replace(until=None if until == math.inf else until, since=since)
