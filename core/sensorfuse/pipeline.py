"""One session's state and the path of a batch through it: columns → timeline → engine → health → result.

It is a deterministic fold over batches, changes and timeouts. `Fuser` is its public face; the service uses it directly.
"""

import math
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np

from sensorfuse import eras, snapshot
from sensorfuse.arrays import Indices, Mask, Matrix, Vector, single
from sensorfuse.batch import Batch, check_name
from sensorfuse.changes import Change, changed
from sensorfuse.engine import Column, Engine, Extra, Output, Rows, named, owners
from sensorfuse.engines import check_cost
from sensorfuse.eras import MOST_ERAS, Era, Stretch
from sensorfuse.errors import BatchError, SnapshotError, suggest
from sensorfuse.events import Announcer, Event
from sensorfuse.health.episodes import Episode, ended, episode, in_order, subject
from sensorfuse.health.monitored import PREFIX, Monitored
from sensorfuse.health.timeouts import Timeouts
from sensorfuse.journal import Dated, Journal, in_time_order
from sensorfuse.result import Result, Skipped
from sensorfuse.spec import DEFAULT_CHANNEL, Spec
from sensorfuse.timeline import Timeline, merge, replaced


class Past(NamedTuple):
    """An earlier state of a pipeline and all that it was given since, for a backfill that reaches beyond the window."""

    base: "Pipeline"
    journal: Journal


class Pipeline:
    def __init__(self, spec: Spec, max_backfill: float = 0.0, engine: Monitored | None = None) -> None:
        """Raises `SpecError` if the spec cannot work. Rows are kept for `max_backfill` seconds, or for `lateness`."""
        self.spec, self.max_backfill = spec, max_backfill
        self._monitored = engine or Monitored.from_spec(spec)
        self._eras: list[Era] = []  # before the timeline's own, for as long as a reading could fall into them
        self._timeline: Timeline | None = None  # only a timed session has one, and it then owns the engine
        self._untimed_steps = 0
        self._announcer, self._timeouts = Announcer({}), Timeouts()
        self._layout: tuple[tuple[Column, ...], tuple[Extra, ...]] | None = None  # of the last batch
        self._sources: Indices | None = None  # None if it had the engine's own columns

    @classmethod
    def new(cls, spec: Spec, max_backfill: float = 0.0) -> Self:
        """For a spec that a user has just given. A stored one must open whatever it costs."""
        check_cost(spec)
        return cls(spec, max_backfill)

    @property
    def steps(self) -> int:
        """How many distinct rows have been fused."""
        return self._timeline.steps if self._timeline else self._untimed_steps

    @property
    def timed(self) -> bool | None:
        """Whether rows carry times; None until the first row."""
        return self._timeline is not None if self.steps else None

    @property
    def sensors(self) -> tuple[str, ...]:
        return self._monitored.sensors

    @property
    def inputs(self) -> tuple[Column, ...]:
        return self._monitored.inputs

    @property
    def extras(self) -> tuple[Extra, ...]:
        return self._monitored.extras

    @property
    def window_times(self) -> Vector:
        """The times of the rows that are kept for late readings."""
        return self._timeline.window.time if self._timeline else np.empty(0)

    @property
    def newest(self) -> float:
        """The time of the newest row of a timed session."""
        return self._timeline.newest if self._timeline else -math.inf

    @property
    def settled_until(self) -> float:
        """Rows up to this time can be revised only with a `Past`."""
        timeline = self._eras[0].timeline if self._eras else self._timeline
        return timeline.settled_until if timeline else -math.inf

    @property
    def troubles(self) -> list[Episode]:
        """The open episodes."""
        return self._timeouts.among([one.copy() for one in self._monitored.watch.troubles])

    @property
    def _engine(self) -> Engine:
        return self._monitored.engine

    @property
    def _last_time(self) -> float:
        return self.newest if self._timeline else self._untimed_steps - 1.0

    def status(self, sensor: str) -> str:
        return self._announcer.status(sensor)

    def learned(self) -> dict[str, Any]:
        learned = self._engine.learned()
        for name, sensor in learned["sensors"].items():
            sensor["status"] = self.status(name)
        return learned

    def apply(self, batch: Batch, past: Past | None = None) -> Result:
        """Fuse a batch; or raise `BatchError` and change nothing."""
        self._check_timing(batch)
        values = self._arrange(batch)
        if batch.time is not None:
            return self._apply_timed(batch, batch.time, values, past)
        first, end = self._untimed_steps, self._untimed_steps + len(values)
        engine, steps = self._monitored, range(first, end)
        time = single(first) if len(values) == 1 else np.arange(first, end, dtype=np.float64)
        output, self._untimed_steps = engine.run(rows := Rows(time, values), False), end
        episodes = engine.watch.take(first)
        if self._timeouts:
            episodes = self._timeouts.hear(engine.inputs, rows, episodes)
        events = self._announce(steps, output, engine.inputs, values, 0)
        return Result(steps, engine.outputs, output, [], events, episodes)

    def check(self, batch: Batch) -> None:
        """Raise the `BatchError` that `apply` would, if any."""
        self._check_timing(batch)
        Pipeline(self.spec, engine=self._monitored)._find_sources(batch)

    def out_of_bounds(self, batch: Batch, sent: Vector, time: Vector, past: Past | None) -> tuple[Mask, Mask]:
        """The rows that are too late, and the others that lie in the future. `time` is `sent` on the spec's grid."""
        earliest = self.newest - self.spec.lateness
        if batch.since is not None:
            earliest = min(earliest, batch.since)
        late = time < max(earliest, math.nextafter((past.base if past else self).settled_until, math.inf))
        return late, (sent > self._latest(batch)) & ~late

    def change(self, change: Change) -> list[Episode]:
        """Make it from the newest row on; or raise a `SensorfuseError` and change nothing.

        Returns the episodes: its own once there are rows, those that it ends, and those that stay open.
        """
        before, now = self.troubles, self._last_time
        spec, engine = changed(self.spec, self._monitored, change, started=self.steps > 0)
        timeline, era_spec = self._timeline, self.spec
        self.spec, self._monitored, self._layout, self._timeline = spec, engine, None, None
        if timeline and timeline.steps:
            self._eras = [*self._eras, Era(era_spec, timeline, change)][-MOST_ERAS:]
            self._start_timeline(timeline.steps, timeline.newest)
        if change.kind != "spec":
            self._announcer.forget(change.sensor)
        self._announcer.forget_last_row()
        self._timeouts.keep_watched(engine.watch, change.sensor)
        own = [episode("change", change.kind, now, now, now, sensor=change.sensor or None)] if self.steps else []
        staying = {subject(one) for one in self.troubles}
        over: list[Episode] = [
            {**one, "end": max(now, one["detected"])} for one in before if subject(one) not in staying
        ]
        return in_order([*own, *over, *self.troubles])

    def lay_out(self, batch: Batch) -> tuple[Rows, list[Skipped]]:
        """A whole recording's rows as the engine would see them, and what was skipped; or `BatchError`."""
        self._check_timing(batch)
        values = self._arrange(batch)
        if not len(values):
            raise BatchError("readings: has no rows; send the whole recording")
        if batch.time is None:
            return Rows(np.arange(len(values), dtype=float), values), []
        if not self.spec.period:
            return merge(batch.time, values, self.inputs, self.extras), []
        time = on_grid(batch.time, self.spec.period)
        return merge(time, values, self.inputs, self.extras), self._count_replaced(time, values)

    def time_out(self, sensors: Collection[str], time: float) -> list[Event]:
        """Hold these sensors silent until they report again. No estimate depends on it."""
        self._timeouts.begin(self._monitored.watch, sensors, time, self._last_time)
        return self._announcer.time_out(sensors, time)

    def to_bytes(self) -> bytes:
        fields, arrays = eras.save(self.spec, self._monitored, self._timeline)
        fields["steps"] += self._untimed_steps
        fields["announced"] = dict(sorted(self._announcer.codes.items()))
        fields["timed_out"] = sorted(self._announcer.timed_out)
        if self._timeouts:
            fields["timeouts"] = dict(sorted(self._timeouts.items()))
        if self.max_backfill:
            fields["max_backfill"] = self.max_backfill
        for number, era in enumerate(self._eras):
            own_fields, own_arrays = eras.save(era.spec, era.timeline.engine, era.timeline)
            fields.setdefault("eras", []).append(own_fields | {"change": era.change})
            arrays |= {f"era{number}.{name}": array for name, array in own_arrays.items()}
        return snapshot.pack("snapshot", fields, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        fields, arrays = snapshot.unpack("snapshot", data)
        try:
            max_backfill = fields.get("max_backfill", 0.0)
            spec, engine, timeline = eras.load(fields, arrays, max_backfill)
            pipeline = cls(spec, max_backfill, engine)
            pipeline._timeline, pipeline._untimed_steps = timeline, 0 if timeline else fields["steps"]
            pipeline._announcer = Announcer(fields["announced"], fields["timed_out"])
            pipeline._timeouts = Timeouts(fields.get("timeouts", {}))
            if not any(name.startswith(f"engine.{PREFIX}") for name in arrays):
                pipeline._presume_troubles()
            for number, era in enumerate(fields.get("eras", ())):
                spec, _, timeline = eras.load(era, eras.under(f"era{number}.", arrays), max_backfill)
                assert timeline
                pipeline._eras.append(Era(spec, timeline, Change(*era["change"])))
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise SnapshotError(f"the snapshot is malformed ({error}); use another copy") from error
        return pipeline

    def _presume_troubles(self) -> None:
        """For a snapshot from before episodes. In a timed session, the rows of the window have shown them."""
        watch, announcer, now = self._monitored.watch, self._announcer, self._last_time
        self._timeouts.begin(watch, sorted(announcer.timed_out), now, now)
        if not self._timeline:
            watch.presume({name: code for name, code in announcer.codes.items() if name not in self._timeouts}, now)

    def _check_timing(self, batch: Batch) -> None:
        if batch.time is None:
            if self._timeline:
                raise BatchError('time: this session\'s batches carry times; add "time", or "time": "now"')
        elif self._untimed_steps:
            raise BatchError('time: this session\'s batches carry no times; leave "time" out, or start a new session')
        elif self.spec.period is None and self.spec.model.kind in ("arma", "state_space"):
            raise BatchError(
                f"time: a timed {self.spec.model.kind} model needs `period`, the seconds a step, in its spec; "
                'or leave "time" out, and each row is the next step'
            )

    def _arrange(self, batch: Batch) -> Matrix:
        """The batch's values in the engine's column order, admitting the columns that are new."""
        if (batch.columns, batch.extras) != self._layout:
            sources, self._layout = self._find_sources(batch), (batch.columns, batch.extras)
            self._sources = None if self._layout == (self.inputs, self.extras) else sources
        values = batch.values
        if self._sources is None:
            return np.ascontiguousarray(values)
        if len(self._sources) > values.shape[1]:
            values = np.concatenate([values, np.full((len(values), 1), np.nan)], axis=1)
        return values.take(self._sources, axis=1)

    def _find_sources(self, batch: Batch) -> Indices:
        """For each of the engine's columns, the batch's; or one past the batch's last."""
        controls = named(self.extras, "control")
        for name in named(batch.extras, "control"):
            if name not in controls:
                fix = suggest(str(name), controls) if controls else "the spec's model has no `control` matrix"
                raise BatchError(f"control: unknown name {name!r:.60}; {fix}")
        if ("time", DEFAULT_CHANNEL) in batch.columns and batch.time is None and "time" not in self.spec.sensors:
            raise BatchError(
                'readings.time: the time goes beside "readings", not inside; '
                "if this is a sensor, list it under the spec's `sensors`"
            )
        self._admit(batch)
        places = {column: place for place, column in enumerate((*batch.columns, *batch.extras))}
        return np.array([places.get(column, len(places)) for column in (*self.inputs, *self.extras)], dtype=np.intp)

    def _admit(self, batch: Batch) -> None:
        known = {*self.inputs, *self.extras}
        new, extras = [it for it in batch.columns if it not in known], [it for it in batch.extras if it not in known]
        if not (new or extras):
            return
        for name in named(extras, "covariate"):
            check_name(name, "covariates")
        for sensor, channel in new:
            check_name(sensor)
            check_name(channel)
        if self._timeline:
            self._timeline.admit(new, extras)
        self._monitored = self._timeline.engine if self._timeline else self._monitored.admit(new, extras)
        self._announcer.forget_last_row()

    def _apply_timed(self, batch: Batch, sent: Vector, values: Matrix, past: Past | None) -> Result:
        newest, period, inputs = self.newest, self.spec.period, self._monitored.inputs
        time = on_grid(sent, period) if period else sent
        skipped: list[Skipped] = []
        # A lone row after all others is not late and replaces nothing, which NumPy would take long to find.
        if len(time) != 1 or time.item() <= newest or sent.item() > self._latest(batch):
            time, values, skipped = self._sift(batch, sent, time, values, past)
            if not len(time):
                output = self._monitored.run(Rows(time, values), True)
                return Result(time, self._monitored.outputs, output, skipped, [], self.troubles)
        used = time
        if past or (self._eras and time.min() <= self._eras[-1].timeline.newest):
            rows = Batch(inputs, values, time, self.extras)
            stretches, episodes = self._run_again(past or Past(self, ()), rows, float(time.min()))
            time, paths, output = eras.stitch(stretches, self._monitored)
            self._announcer.forget_last_row()
        else:
            time, output = self._insert(time, values)
            paths, episodes = self._monitored.outputs, self._monitored.watch.take(time.item(0))
        if self._timeouts:
            episodes = self._timeouts.hear(inputs, Rows(used, values), episodes)
        # What a revised row says of a sensor is history, which the newest row has overtaken.
        first_news = int(np.searchsorted(time, newest)) if time.item(0) < newest else 0
        return Result(time, paths, output, skipped, self._announce(time, output, inputs, values, first_news), episodes)

    def _latest(self, batch: Batch) -> float:
        if batch.clock is not None:
            return batch.clock + self.spec.lateness
        return math.inf if batch.until is None else batch.until

    def _sift(
        self, batch: Batch, sent: Vector, time: Vector, values: Matrix, past: Past | None
    ) -> tuple[Vector, Matrix, list[Skipped]]:
        """The rows that are neither late nor in the future, and the readings that are skipped or replaced."""
        late, future = self.out_of_bounds(batch, sent, time, past)
        skipped: list[Skipped] = []
        if np.count_nonzero(dropped := late | future):
            skipped = self._count(values, late, "late") + self._count(values, future, "future")
            time, values = time[~dropped], values[~dropped]
        if self.spec.period and len(time):
            skipped += self._count_replaced(time, values)
        return time, values, skipped

    def _start_timeline(self, settled: int = 0, settled_until: float = -math.inf) -> Timeline:
        self._timeline = Timeline(self._monitored, max(self.spec.lateness, self.max_backfill), settled, settled_until)
        return self._timeline

    def _insert(self, time: Vector, values: Matrix) -> tuple[Vector, Output]:
        timeline = self._timeline or self._start_timeline()
        time, output = timeline.insert(time, values)
        self._monitored = timeline.engine
        if self._eras:
            oldest = timeline.newest - max(self.spec.lateness, self.max_backfill)
            adjoining = timeline.settled == self._eras[-1].timeline.steps
            self._eras = [era for era in self._eras if adjoining and era.timeline.newest >= oldest]
        return time, output

    def _run_again(self, past: Past, rows: Batch, first: float) -> tuple[list[Stretch], list[Episode]]:
        """Become what the past would have led to had these rows been punctual. Returns the results from `first` on."""
        again, journal = past.base._unwound()
        stretches, over = [], []
        for batch, change in in_time_order([*journal, *past.journal, rows]):
            assert batch.time is not None
            values = again._arrange(batch)
            if len(values):
                time, (table, status) = again._insert(batch.time, values)
                kept = slice(int(np.searchsorted(time, first)), None)
                stretches.append(Stretch(time[kept], Output(table[:, kept], status[:, kept]), again._monitored))
                over += ended(again._monitored.watch.take(first))
            if change:
                by_change = [one for one in ended(again.change(change)) if one["kind"] != "change"]
                over += by_change if again.newest >= first else []
        self._monitored, self._timeline, self._eras, self._layout = again._monitored, again._timeline, again._eras, None
        return [stretch for stretch in stretches if len(stretch.time)], in_order(
            over + self._monitored.watch.take(first)
        )

    def _unwound(self) -> tuple["Pipeline", Journal]:
        """A pipeline as this one was before the oldest row that it holds, and all that came since."""
        if not self._timeline:
            return Pipeline(self.spec, self.max_backfill, self._monitored.copy()), ()
        spec, oldest = self._eras[0][:2] if self._eras else (self.spec, self._timeline)
        origin = Pipeline(spec, self.max_backfill, oldest.origin.copy())
        origin._start_timeline(oldest.settled, oldest.settled_until)
        journal: list[Batch | Dated] = []
        for era in self._eras:
            journal += [_held(era.timeline), Dated(era.change, era.timeline.newest)]
        return origin, [*journal, _held(self._timeline)]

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
        for name, count in zip(owners(self.inputs, self.extras), by_column, strict=True):
            counts[name] += count if name else 0
        return [Skipped(sensor=sensor, reason=reason, count=count) for sensor, count in counts.items() if count]

    def _announce(
        self, time: Any, output: Output, inputs: tuple[Column, ...], values: Matrix, first: int
    ) -> list[Event]:
        if self._announcer.timed_out:
            self._announcer.hear(reporting(inputs, values))
        if first:
            return self._announcer.announce(self._monitored.sensors, time[first:], output.status[:, first:])
        return self._announcer.announce(self._monitored.sensors, time, output.status)


def _held(timeline: Timeline) -> Batch:
    return Batch(timeline.engine.inputs, timeline.window.values, timeline.window.time, timeline.engine.extras)


def reporting(columns: tuple[Column, ...], values: Matrix) -> set[str]:
    """The sensors that have at least one reading among the values."""
    present = (~np.isnan(values)).sum(axis=0).tolist()
    return {sensor for (sensor, _), seen in zip(columns, present, strict=False) if seen}


def on_grid(time: Vector, period: float) -> Vector:
    if len(time) != 1:
        return np.asarray(_time_of_step(np.floor(time / period + 0.5), period))
    sent = time.item()
    moved = _time_of_step((sent / period + 0.5) // 1.0, period)
    return time if moved == sent != 0.0 else single(moved)  # −0.0 equals 0.0, but is not on the grid


def _time_of_step(step: Any, period: float) -> Any:
    # 3 / 10 is the double that "0.3" reads as; 3 × 0.1 is not.
    rate = 1.0 / period
    return step / rate if rate.is_integer() else step * period
