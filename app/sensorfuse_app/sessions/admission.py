"""Which of a batch's readings a session takes: those of names that it has room for, at times that it believes."""

import math
from collections import Counter

import numpy as np

from sensorfuse.batch import Batch
from sensorfuse.pipeline import reporting
from sensorfuse.result import Skipped
from sensorfuse_app.sessions.clocks import SKEW
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.settings import Settings


def giving_way(batch: Batch, state: SessionState, settings: Settings, now: float) -> list[str]:
    """The long-silent sensors whose places the batch's new ones need. Those that the spec names never give way."""
    sensors = state.pipeline.sensors
    if len(sensors) + len(batch.columns) <= settings.max_sensors:
        return []
    sending = {sensor for sensor, _ in batch.columns}
    excess = len(sending.union(sensors)) - settings.max_sensors
    heard = {
        name: state.clocks[name].arrived if name in state.clocks else state.life.created
        for name in sensors
        if name not in sending and name not in state.spec.sensors
    }
    silent = [name for name in sorted(heard, key=heard.__getitem__) if now - heard[name] > settings.give_way_after]
    return silent[: max(0, excess)]


def with_room(batch: Batch, state: SessionState, settings: Settings, leaving: list[str]) -> tuple[Batch, list[Skipped]]:
    """Without the new names past the limits. A batch of new names alone stays whole, to be taken or refused so."""
    inputs = state.pipeline.inputs
    if batch.columns == inputs or (known := set(inputs)).issuperset(batch.columns):
        return batch, []
    sensors = set(state.pipeline.sensors).difference(leaving)
    channels = {*state.spec.channels, *(channel for _, channel in inputs)}
    if not any(
        column in known or (column[0] in state.spec.sensors and column[1] in channels) for column in batch.columns
    ):
        return batch, []
    kept, skipped = [], Counter[str]()
    for place, (sensor, channel) in enumerate(batch.columns):
        fits_sensors = sensor in sensors or len(sensors) < settings.max_sensors
        if fits_sensors and (channel in channels or len(channels) < settings.max_channels):
            sensors.add(sensor)
            channels.add(channel)
            kept.append(place)
        else:
            skipped[sensor] += int(np.count_nonzero(~np.isnan(batch.values[:, place])))
    if len(kept) < len(batch.columns):
        values = batch.values[:, [*kept, *range(len(batch.columns), batch.values.shape[1])]]
        batch = batch._replace(columns=tuple(batch.columns[place] for place in kept), values=values)
        if batch.time is not None:  # a time that only the skipped readings had makes no row
            rows = ~np.isnan(values).all(axis=1)
            batch = batch._replace(values=values[rows], time=batch.time[rows])
    return batch, [Skipped(sensor=sensor, reason="limit", count=count) for sensor, count in skipped.items() if count]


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
