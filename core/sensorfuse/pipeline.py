"""One session's state and the path of a batch through it: columns → timeline → engine → events → result.

It is a deterministic fold over batches and timeouts. `Fuser` is its public face; the service uses it directly.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from sensorfuse import snapshot
from sensorfuse.arrays import Indices, Mask, Matrix, Vector
from sensorfuse.batch import Batch, check_name
from sensorfuse.engine import Column, Output, Rows
from sensorfuse.engines import build_engine, check_cost
from sensorfuse.errors import BatchError, SnapshotError, suggest
from sensorfuse.events import Announcer, Event
from sensorfuse.result import Result, Skipped
from sensorfuse.spec import DEFAULT_CHANNEL, Spec
from sensorfuse.timeline import Timeline, merge, replaced


class Pipeline:
    def __init__(self, spec: Spec) -> None:
        """Raises `SpecError` if the spec cannot work."""
        self.spec = spec
        self._engine = build_engine(spec)
        self._timeline: Timeline | None = None  # only a timed session has one, and it then owns the engine
        self._untimed_steps = 0
        self._announcer = Announcer({})
        self._layout: tuple[tuple[Column, ...], tuple[str, ...]] | None = None  # of the last batch
        self._sources: Indices = np.empty(0, np.intp)

    @classmethod
    def new(cls, spec: Spec) -> Self:
        """For a spec that a user has just given. A stored one must open whatever it costs."""
        check_cost(spec)
        return cls(spec)

    @property
    def steps(self) -> int:
        """How many distinct rows have been fused."""
        return self._timeline.settled + len(self._timeline.window.time) if self._timeline else self._untimed_steps

    @property
    def timed(self) -> bool | None:
        """Whether rows carry times; None until the first row."""
        return self._timeline is not None if self.steps else None

    @property
    def sensors(self) -> tuple[str, ...]:
        return self._engine.sensors

    @property
    def inputs(self) -> tuple[Column, ...]:
        return self._engine.inputs

    @property
    def window_times(self) -> Vector:
        """The times of the rows that are kept for late readings."""
        return self._timeline.window.time if self._timeline else np.empty(0)

    def status(self, sensor: str) -> str:
        return self._announcer.status(sensor)

    def learned(self) -> dict[str, Any]:
        learned = self._engine.learned()
        for name, sensor in learned["sensors"].items():
            sensor["status"] = self.status(name)
        return learned

    def apply(self, batch: Batch) -> Result:
        """Fuse a batch; or raise `BatchError` and change nothing."""
        self._check_timing(batch)
        values = self._arrange(batch)
        if batch.time is not None:
            return self._apply_timed(batch.time, values, batch.clock)
        first, end = self._untimed_steps, self._untimed_steps + len(values)
        output = self._engine.run(Rows(np.arange(first, end, 1.0), values), False)
        steps, self._untimed_steps = np.arange(first, end), end
        return Result(steps, self._engine.outputs, output, [], self._announce(steps, output, values, 0))

    def lay_out(self, batch: Batch) -> tuple[Rows, list[Skipped]]:
        """A whole recording's rows as the engine would see them, and what was skipped; or `BatchError`."""
        self._check_timing(batch)
        values = self._arrange(batch)
        if not len(values):
            raise BatchError("readings: has no rows; send the whole recording")
        if batch.time is None:
            return Rows(np.arange(len(values), dtype=float), values), []
        if not self.spec.period:
            return merge(batch.time, values), []
        time = on_grid(batch.time, self.spec.period)
        return merge(time, values), self._count_replaced(time, values)

    def time_out(self, sensors: Iterable[str], time: float) -> list[Event]:
        """Hold these sensors silent until they report again. No estimate depends on it."""
        return self._announcer.time_out(sensors, time)

    def to_bytes(self) -> bytes:
        """A timed session is stored as the state before its lateness window, and the window's rows."""
        timeline = self._timeline
        fields = {
            "spec": self.spec.to_dict(),
            "inputs": self.inputs,
            "steps": timeline.settled if timeline else self._untimed_steps,
            "settled_until": timeline.settled_until if timeline and timeline.settled else None,
            "announced": dict(sorted(self._announcer.codes.items())),
            "timed_out": sorted(self._announcer.timed_out),
        }
        engine = timeline.origin if timeline else self._engine
        arrays = {f"engine.{name}": array for name, array in engine.save().items()}
        if timeline:
            arrays["window.time"], arrays["window.values"] = timeline.window
        return snapshot.pack("snapshot", fields, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields, arrays = snapshot.unpack("snapshot", data)
        try:
            pipeline = cls(Spec.from_dict(fields["spec"]))
            pipeline._admit([(sensor, channel) for sensor, channel in fields["inputs"]])
            prefix = "engine."
            pipeline._engine.load({name[len(prefix) :]: arrays[name] for name in arrays if name.startswith(prefix)})
            pipeline._announcer = Announcer(fields["announced"], fields["timed_out"])
            if "window.time" in arrays:
                pipeline._resume(Rows(arrays["window.time"], arrays["window.values"]), fields)
            else:
                pipeline._untimed_steps = fields["steps"]
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise SnapshotError(f"the snapshot is malformed ({error}); use another copy") from error
        return pipeline

    def _resume(self, window: Rows, fields: dict[str, Any]) -> None:
        self._timeline = timeline = Timeline(self._engine, self.spec.lateness)
        if fields["steps"]:
            timeline.settled, timeline.settled_until = fields["steps"], fields["settled_until"]
        timeline.insert(*window)
        self._engine = timeline.engine

    def _check_timing(self, batch: Batch) -> None:
        if batch.time is None:
            if self._timeline:
                raise BatchError('time: this session\'s batches carry times; add "time", or "time": "now"')
        elif self._untimed_steps:
            raise BatchError('time: this session\'s batches carry no times; leave "time" out, or start a new session')
        elif self.spec.period is None and self.spec.model.kind != "auto":
            raise BatchError(
                f"time: a timed {self.spec.model.kind} model needs `period`, the seconds a step, in its spec; "
                'or leave "time" out, and each row is the next step'
            )

    def _arrange(self, batch: Batch) -> Matrix:
        """The batch's values in the engine's column order, admitting the columns that are new."""
        if (batch.columns, batch.controls) != self._layout:
            self._sources = self._find_sources(batch)
            self._layout = batch.columns, batch.controls
        values = batch.values
        if batch.columns == self.inputs and batch.controls == self._engine.controls:
            return np.ascontiguousarray(values)
        if len(self._sources) > values.shape[1]:
            values = np.concatenate([values, np.full((len(values), 1), np.nan)], axis=1)
        return values.take(self._sources, axis=1)

    def _find_sources(self, batch: Batch) -> Indices:
        """For each of the engine's columns, the batch's; or one past the batch's last."""
        controls = self._engine.controls
        for name in batch.controls:
            if name not in controls:
                fix = suggest(str(name), controls) if controls else "the spec's model has no `control` matrix"
                raise BatchError(f"control: unknown name {name!r:.60}; {fix}")
        if ("time", DEFAULT_CHANNEL) in batch.columns and batch.time is None and "time" not in self.spec.sensors:
            raise BatchError(
                'readings.time: the time goes beside "readings", not inside; '
                "if this is a sensor, list it under the spec's `sensors`"
            )
        self._admit(batch.columns)
        places = {column: place for place, column in enumerate((*batch.columns, *batch.controls))}
        return np.array([places.get(column, len(places)) for column in (*self.inputs, *controls)], dtype=np.intp)

    def _admit(self, columns: Iterable[Column]) -> None:
        known = set(self.inputs)
        if not (new := [column for column in columns if column not in known]):
            return
        for sensor, channel in new:
            check_name(sensor)
            check_name(channel)
        if self._timeline:
            self._timeline.admit(new)
        self._engine = self._timeline.engine if self._timeline else self._engine.admit(new)
        self._announcer.forget_last_row()

    def _apply_timed(self, time: Vector, values: Matrix, clock: float | None) -> Result:
        timeline = self._timeline or Timeline(self._engine, self.spec.lateness)
        earliest, latest = timeline.earliest, math.inf if clock is None else clock + self.spec.lateness
        sent, time = time, on_grid(time, self.spec.period) if self.spec.period else time
        skipped: list[Skipped] = []
        if len(time) != 1 or time[0] < earliest or sent[0] > latest:  # a single row is quicker without NumPy
            late, future = time < earliest, sent > latest
            if (dropped := late | future).any():
                skipped = self._count(values, late, "late") + self._count(values, future & ~late, "future")
                time, values = time[~dropped], values[~dropped]
        if not len(time):
            return Result(time, self._engine.outputs, self._engine.run(Rows(time, values), True), skipped, [])
        announced_until = timeline.newest
        if self.spec.period and (len(time) > 1 or time[0] <= announced_until):
            skipped += self._count_replaced(time, values)
        time, output = timeline.insert(time, values)
        self._timeline, self._engine = timeline, timeline.engine
        # What a revised row says of a sensor is history, which the newest row has overtaken.
        first_news = int(np.searchsorted(time, announced_until)) if time[0] < announced_until else 0
        return Result(time, self._engine.outputs, output, skipped, self._announce(time, output, values, first_news))

    def _count(self, values: Matrix, rows: Mask, reason: str) -> list[Skipped]:
        return self._by_sensor((~np.isnan(values[rows])).sum(axis=0).tolist(), reason)

    def _count_replaced(self, time: Vector, values: Matrix) -> list[Skipped]:
        """The readings, of this batch or an earlier one, that give way to a later one in the same step."""
        if self._timeline and (oldest := time.min()) <= self._timeline.newest:
            held = self._timeline.window
            start = int(np.searchsorted(held.time, oldest))
            time, values = np.concatenate([held.time[start:], time]), np.vstack([held.values[start:], values])
        return [] if (time[1:] > time[:-1]).all() else self._by_sensor(replaced(time, values), "replaced")

    def _by_sensor(self, by_column: list[int], reason: str) -> list[Skipped]:
        counts: Counter[str] = Counter()
        for (sensor, _), count in zip(self.inputs, by_column, strict=False):
            counts[sensor] += count
        return [Skipped(sensor=sensor, reason=reason, count=count) for sensor, count in counts.items() if count]

    def _announce(self, time: Any, output: Output, values: Matrix, first: int) -> list[Event]:
        if self._announcer.timed_out:
            self._announcer.hear(reporting(self.inputs, values))
        if first:
            return self._announcer.announce(self._engine.sensors, time[first:], output.status[1:, first:])
        return self._announcer.announce(self._engine.sensors, time, output.status[1:])


def reporting(columns: tuple[Column, ...], values: Matrix) -> set[str]:
    """The sensors that have at least one reading among the values."""
    present = (~np.isnan(values)).sum(axis=0).tolist()
    return {sensor for (sensor, _), seen in zip(columns, present, strict=False) if seen}


def on_grid(time: Vector, period: float) -> Vector:
    steps = np.floor(time / period + 0.5)
    # 3 / 10 is the double that "0.3" reads as; 3 × 0.1 is not.
    return steps / (1 / period) if (1 / period).is_integer() else steps * period
