"""One session in memory: the fold of its log up to `seq`. It reads no clock and does no I/O."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import orjson

from sensorfuse import Episode, Result, Spec, snapshot
from sensorfuse.batch import Batch
from sensorfuse.engine import Column
from sensorfuse.events import Event
from sensorfuse.pipeline import Past, Pipeline
from sensorfuse.result import Skipped, as_lists
from sensorfuse_app.sessions import entries, frames, turns
from sensorfuse_app.sessions.clocks import Clock, Clocks
from sensorfuse_app.sessions.silence import Silence
from sensorfuse_app.stores.base import Entry, Health, Life

_RECENT_EVENTS = 20
_RECENT_SKIPS = 20  # pairs of sensor and reason
_PLAIN_FIELDS = ("seq", "updated", "newest", "due", "events")


class SessionState:
    __slots__ = (
        "clocks",
        "due",
        "events",
        "last_readings",
        "last_row",
        "life",
        "newest",
        "pipeline",
        "seq",
        "silence",
        "skipped",
        "status",
        "table",
        "updated",
    )

    def __init__(self, life: Life, pipeline: Pipeline) -> None:
        self.life = life
        self.pipeline = pipeline
        self.seq = 0
        self.updated = life.created
        self.newest = -math.inf
        self.due: float | None = None
        self.silence = Silence()
        self.events: list[Event] = []
        self.last_row = b""  # a result frame of one row
        self.status = "no_data"  # of that row
        self.last_readings: dict[Column, float] = {}  # as they came, whatever their times
        self.clocks = Clocks()
        self.skipped: list[dict[str, Any]] = []  # totals by sensor and reason, the one that last grew at the end
        self.table: dict[str, Any] | None = None  # of the config file, as it was last applied

    @property
    def spec(self) -> Spec:
        return self.pipeline.spec

    def apply(
        self,
        batch: Batch,
        now: float,
        quiet_after: float,
        past: Past | None = None,
        unplaced: Sequence[Skipped] = (),
        averaged: bool = False,
    ) -> Entry:
        """Fuse a batch and give the entry to log; or raise `BatchError` and change nothing.

        `unplaced` tells of the readings that were taken out of the batch.
        """
        body = self._fuse(batch, now, past, unplaced)
        if averaged:
            turns.average_weights(body, batch)
        frame = frames.dumps(body)
        self._keep_last_row(body, frame)
        entry = self._entry(batch.to_bytes(), frame, quiet_after)
        return entry._replace(batch=entries.pack_backfill(entry.batch, self.to_bytes())) if past else entry

    def change(self, logged: entries.Logged, now: float, quiet_after: float) -> Entry:
        """Make a change and give the notice to log; or raise a `SensorfuseError` and change nothing."""
        episodes = self._change(logged, now)
        kind, sensor, _ = logged.change
        told = {"kind": kind, "spec": self.spec.to_dict()} | ({"sensor": sensor} if sensor else {})
        return self._entry(
            entries.pack_change(logged), frames.dumps(self._notice([], [], episodes) | {"change": told}), quiet_after
        )

    def time_out(self, now: float, quiet_after: float) -> Entry:
        """Hold silent the sensors whose deadline has passed, and give the notice to log."""
        silent = [name for name, due in self.silence.deadlines(self.spec, quiet_after).items() if due <= now]
        events = self._silence(silent, now)
        return self._entry(b"", frames.dumps(self._notice(silent, events, self.pipeline.troubles)), quiet_after)

    def replay(self, page: list[Entry]) -> None:
        for entry in page:
            if not entry.batch:
                self._silence(orjson.loads(entry.frame)["silent"], entry.received)
            elif logged := entries.change_of(entry):
                self._change(logged, entry.received)
            elif stored := entries.state_of(entry):
                after = self.from_bytes(self.life, stored)
                for name in self.__slots__:
                    setattr(self, name, getattr(after, name))
            else:
                unplaced = [one for one in frames.skipped(entry.frame) if one["reason"] == "limit"]
                self._keep_last_row(self._fuse(entries.batch_of(entry), entry.received, None, unplaced))
            self.due = entry.due

    def is_quiet(self, now: float, quiet_after: float) -> bool:
        """Whether every sensor has timed out, also if that is yet to be announced."""
        deadlines = self.silence.deadlines(self.spec, quiet_after)
        return self.silence.last is not None and all(
            deadlines.get(name, math.inf) <= now for name in self.silence.heard
        )

    def silent_channels(self) -> set[str]:
        """Those that only silent sensors measure. Under other models than `auto`, any sensor may inform any channel."""
        if self.spec.model.kind != "auto":
            return set()
        inputs = self.pipeline.inputs
        heard = {channel for sensor, channel in inputs if self.pipeline.status(sensor) != "silent"}
        return {channel for _, channel in inputs} - heard

    def readings_behind(self, channel: str) -> list[float]:
        """The last readings that an estimate could merely repeat."""
        by_channel = self.spec.model.kind == "auto"
        return [value for (_, of), value in self.last_readings.items() if of == channel or not by_channel]

    def health(self) -> Health:
        troubles = self.pipeline.troubles
        status = "no_data" if self.silence.quiet else self.status
        return Health(status, self.silence.last, frames.dumps(troubles) if troubles else b"")

    def describe(self) -> dict[str, Any]:
        return {
            "id": self.life.id,
            "epoch": self.life.epoch,
            "spec": self.spec.to_dict(),
            "seq": self.seq,
            "steps": self.pipeline.steps,
            "timed": self.pipeline.timed,
            "created": self.life.created,
            "updated": self.updated,
            **health_fields(self.health()),
            "latest": latest(self.last_row, self.silence.quiet),
            "learned": self.pipeline.learned(),
            "events": list(self.events),
            "skipped": list(self.skipped),
        }

    def to_bytes(self) -> bytes:
        fields = {name: getattr(self, name) for name in _PLAIN_FIELDS} | {"silence": asdict(self.silence)}
        fields["last_readings"] = [[*column, value] for column, value in self.last_readings.items()]
        fields |= {"clocks": self.clocks, "skipped": self.skipped, "table": self.table}
        parts = {"pipeline": self.pipeline.to_bytes(), "last_row": self.last_row}
        return snapshot.pack("session", fields, {name: np.frombuffer(part, np.uint8) for name, part in parts.items()})

    @classmethod
    def from_bytes(cls, life: Life, data: bytes) -> Self:
        fields, arrays = snapshot.unpack("session", data)
        state = cls(life, Pipeline.from_bytes(arrays["pipeline"].tobytes()))
        for name in _PLAIN_FIELDS:
            setattr(state, name, fields[name])
        state.silence, state.last_row = Silence(**fields["silence"]), arrays["last_row"].tobytes()
        state.status = orjson.loads(state.last_row)["status"][0] if state.last_row else state.status
        state.last_readings = {(sensor, channel): value for sensor, channel, value in fields.get("last_readings", ())}
        unknown = dict.fromkeys(state.pipeline.sensors, (state.updated,))  # format 1 does not say when each was heard
        state.clocks = Clocks({sensor: Clock(*clock) for sensor, clock in fields.get("clocks", unknown).items()})
        state.skipped, state.table = fields.get("skipped", []), fields.get("table")
        return state

    def _fuse(self, batch: Batch, now: float, past: Past | None, unplaced: Sequence[Skipped]) -> dict[str, Any]:
        result = self.pipeline.apply(batch, past)
        self._advance(now, result.events)
        self.last_readings.update(last := _last_readings(batch))
        # In an order that does not depend on hashing.
        if result.skipped:
            heard = sorted(_used(batch, result))
            senders = heard + [one["sensor"] for one in result.skipped]
        else:
            heard = senders = sorted(dict(last.keys()))  # a column is a sensor and a channel
        self.silence.hear(heard, self.updated)
        self.clocks.note(senders, batch.time, self.updated)
        result.skipped += unplaced
        for one in result.skipped:
            self._count_skipped(one)
        columns = as_lists(result) if len(result) == 1 else result.to_dict()
        if len(time := columns["time"]):
            self.newest = float(time[-1])
        body = {"type": "result", "epoch": self.life.epoch, "seq": self.seq, **columns}
        if batch.time is None:
            body["received"] = self.updated
        return body

    def _count_skipped(self, new: Skipped) -> None:
        totals = {(one["sensor"], one["reason"]): one for one in self.skipped}
        before = totals.pop((new["sensor"], new["reason"]), {"count": 0})["count"]
        self.skipped = [*totals.values(), {**new, "count": before + new["count"], "last": self.updated}][
            -_RECENT_SKIPS:
        ]

    def _change(self, logged: entries.Logged, now: float) -> list[Episode]:
        episodes = self.pipeline.change(logged.change)
        self._advance(now, [])
        if logged.table is not None:
            self.table = logged.table
        sensors = set(self.pipeline.sensors)
        self.silence.time_out(self.silence.heard.keys() - sensors)
        self.clocks = Clocks({name: clock for name, clock in self.clocks.items() if name in sensors})
        self.last_readings = {column: value for column, value in self.last_readings.items() if column[0] in sensors}
        return episodes

    def _notice(self, silent: list[str], events: list[Event], episodes: list[Episode]) -> dict[str, Any]:
        notice = {"type": "notice", "epoch": self.life.epoch, "seq": self.seq, "received": self.updated}
        return notice | {"silent": silent, "quiet": self.silence.quiet, "events": events, "episodes": episodes}

    def _silence(self, sensors: list[str], now: float) -> list[Event]:
        # An event's time is on the session's own axis, which counts steps when it is untimed.
        time = max(now, self.updated) if self.pipeline.timed else self.pipeline.steps - 1
        events = self.pipeline.time_out(sensors, time)
        self.silence.time_out(sensors)
        self._advance(now, events)
        return events

    def _advance(self, now: float, events: list[Event]) -> None:
        self.seq += 1
        self.updated = max(now, self.updated)  # clocks step back, and replicas' clocks differ
        if events:
            self.events = (self.events + events)[-_RECENT_EVENTS:]

    def _keep_last_row(self, body: dict[str, Any], frame: bytes | None = None) -> None:
        if len(body["time"]) == 1:
            self.last_row = frame or frames.dumps(body)
        elif len(body["time"]):
            last = frames.nest({path: values[-1:] for path, values in frames.columns(body)})
            self.last_row = frames.dumps(body | last | {"events": [], "episodes": []})
        self.status = body["status"][-1] if body["status"] else self.status

    def _entry(self, batch: bytes, frame: bytes, quiet_after: float) -> Entry:
        self.due = min(self.silence.deadlines(self.spec, quiet_after).values(), default=None)
        return Entry(self.seq, self.updated, self.pipeline.steps, self.newest, self.due, None, None, batch, frame)


def health_fields(health: Health) -> dict[str, Any]:
    return health._asdict() | {"troubles": orjson.loads(health.troubles or b"[]")}


def latest(last_row: bytes, quiet: bool) -> dict[str, Any] | None:
    """The newest row, with a number in place of each column."""
    if not last_row:
        return None
    frame = orjson.loads(last_row)
    row: dict[str, Any] = {"estimate": {}, "std": {}, "weights": {}} | frames.nest(
        {path: one for path, (one,) in frames.columns(frame)}
    )
    if "received" in frame:
        row["received"] = frame["received"]
    return row | {"status": "no_data"} if quiet else row


def _last_readings(batch: Batch) -> dict[Column, float]:
    values = batch.values
    if not len(values):
        return {}
    if len(values) > 1:
        values = values[None, -1 - np.isnan(values[::-1]).argmin(axis=0), range(values.shape[1])]
    (last,) = values.tolist()
    return {column: value for column, value in zip(batch.columns, last, strict=False) if not math.isnan(value)}


def _used(batch: Batch, result: Result) -> Counter[str]:
    """The sensors with a reading that was used."""
    used: Counter[str] = Counter()
    for (sensor, _), count in zip(batch.columns, (~np.isnan(batch.values)).sum(axis=0).tolist(), strict=False):
        used[sensor] += count
    for skipped in result.skipped:
        if skipped["reason"] != "replaced":  # another reading of the same sensor took its place
            used[skipped["sensor"]] -= skipped["count"]
    return +used
