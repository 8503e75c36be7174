"""One fusion of a session's sensors: it lays out the records and hands them to the compiled loop."""

import copy
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Self
from weakref import WeakSet

import numpy as np

from sensorfuse.arrays import Arrays, Codes, Matrix, Vector
from sensorfuse.engine import Column, OutputPath
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.simd import aligned
from sensorfuse.models.level import learned, loop, outputs, priors, settings
from sensorfuse.models.level.memory import Memory
from sensorfuse.models.level.state import (
    LEADER,
    LEVEL,
    SEATS,
    SEEN,
    SENSOR_STATES,
    SIGNAL_STATES,
    SLOW,
    SWING,
    Channel,
    Sensor,
)
from sensorfuse.models.level.traces import TRACES
from sensorfuse.records import blank, duplicate, each, fields
from sensorfuse.spec import DEFAULT_CHANNEL, Outputs, Spec

_SETTINGS = ("channels.rules.", "sensors.known.")
_AHEAD = 20  # operations for each state, by which the tape grows
_PROVEN = 200  # readings
# So many estimators keep their room between calls. Any more give it back, which takes time and saves two thirds of it.
_MOST_ROOMY = 1500
_roomy: WeakSet["Estimator"] = WeakSet()
_NO_TRACES = np.empty((0, 0, TRACES))


class Task(NamedTuple):
    """Rows, and where their results go."""

    time: Vector
    values: Matrix
    contexts: Matrix  # rows × inputs × 3, or one row for all
    timed: bool
    table: Matrix
    status: Codes
    traces: Matrix  # rows × inputs × `TRACES`, or none


class Estimator:
    def __init__(self, spec: Spec, columns: Sequence[Column]) -> None:
        # The order depends on the names alone, not on who came first, so neither does the rounding.
        self.spec = spec
        self.sensors = (*spec.sensors, *sorted({sensor for sensor, _ in columns} - set(spec.sensors)))
        joined = sorted({channel for _, channel in columns} - set(spec.channels))
        self.channels = (*spec.channels, *joined) or (DEFAULT_CHANNEL,)
        owners = {name: place for place, name in enumerate(self.sensors)}
        places = {name: place for place, name in enumerate(self.channels)}
        self.inputs = tuple(sorted(columns, key=lambda column: (places[column[1]], owners[column[0]])))
        weighted = {column: place for place, column in enumerate(sorted(self.inputs, key=lambda c: owners[c[0]]))}
        self.outputs = self._name_outputs(list(weighted))
        self.taped = spec.outputs.smooth is not None  # the tape is kept until it is dropped
        self._crowded = False
        self._plain = spec.outputs == Outputs()
        self._records = {"channels": blank(Channel, len(self.channels)), "sensors": blank(Sensor, len(self.inputs))}
        self.extra_records = outputs.blank_records(len(self.channels), len(self.inputs), spec.outputs)
        ends = np.searchsorted([places[channel] for _, channel in self.inputs], np.arange(len(self.channels) + 1))
        self._parts = [slice(int(ends[place]), int(ends[place + 1])) for place in range(len(self.channels))]
        self.memories = [Memory.blank(0) for _ in self.channels]  # without room on the tape, they are not run
        self._work = aligned(4, max(len(self.inputs) + 1, SIGNAL_STATES + SENSOR_STATES * SEATS))
        for place, part in enumerate(self._parts):
            settings.set_rules(self.channel(place).rules, spec, self.channels[place], (part.start, part.stop))
        for sensor, column in zip(self.records(), self.inputs, strict=True):
            settings.set_known(sensor.known, spec, column, (owners[column[0]], weighted[column]))

    def records(self, part: slice = slice(None)) -> list[Sensor]:
        return each(Sensor, self._records["sensors"][part])

    def channel(self, place: int) -> Channel:
        return each(Channel, self._records["channels"][place : place + 1])[0]

    def part(self, place: int) -> slice:
        """A channel's inputs."""
        return self._parts[place]

    def settings(self) -> tuple[Any, Any]:
        """The channels' and the sensors' records, for compiled code to read the settings from."""
        return self._records["channels"], self._records["sensors"]

    def task(self, time: Vector, values: Matrix, timed: bool, contexts: Matrix, *, traced: bool = False) -> Task:
        table, status = np.empty((len(self.outputs), len(time))), np.empty((1 + len(self.sensors), len(time)), np.int8)
        traces = np.empty((len(time), len(self.inputs), TRACES)) if traced else _NO_TRACES
        return Task(time, values, contexts, timed, table, status, traces)

    def run(self, task: Task, first: int, end: int) -> None:
        for place in range(len(self.channels)):
            if self._plain:
                self._advance(place, task, first, end)
            else:
                self._advance_with_outputs(place, task, first, end)
        if self._crowded and not self.taped:
            self.memories = [memory.compact(self.channel(place)) for place, memory in enumerate(self.memories)]

    def _advance_with_outputs(self, place: int, task: Task, first: int, end: int) -> None:
        """Row by row, which keeps the extra outputs' cost and compilation away from sessions without them."""
        asked, records, channel, sections = (
            self.spec.outputs,
            self.extra_records,
            self.channel(place),
            [path[0] for path in self.outputs],
        )
        lines = dict.fromkeys(("prediction", "local"), task.table) | {
            name: task.table[sections.index(name) :] for name in set(sections)
        }
        own = (
            (records["own"], records["own_gaussians"]) if asked.local else (blank(outputs.Own, 0), np.zeros((0, 0, 0)))
        )
        workspace, period = outputs.Workspace.blank(), self.spec.period if task.timed else 1.0
        for row in range(first, end):
            before = channel.cursor.operations
            self._advance(place, task, row, row + 1)
            memory = self.memories[place]
            if asked.predict or asked.local:
                horizon = float((asked.predict or 0) * (period or channel.pace or 1.0))
                arguments: tuple[Any, ...] = (
                    *self.settings(),
                    memory.hypotheses,
                    memory.gaussians,
                    memory.guests,
                    *workspace,
                    *own,
                )
                arguments += place, horizon, lines["prediction"], lines["local"], row
                outputs.look_ahead(*arguments)
            if self.taped:
                found = outputs.smooth(
                    channel, memory, records["pasts"][place], channel.cursor.operations - before, self._work[0]
                )
                lines["smoothed"][[place, len(self.channels) + place], row] = found
        if asked.predict:  # the prediction is made of the same readings, in the same shares
            weights = slice(2 * len(self.channels), 2 * len(self.channels) + len(self.inputs)), slice(first, end)
            lines["prediction"][weights] = task.table[weights]

    def smoothed(self, place: int, rows: int, needless: int) -> Matrix:
        """A channel's newest rows, the newest first. Then so many operations leave the tape."""
        found = self.memories[place].smoothed(self.channel(place), rows, self._work[0])
        self.memories[place].drop(self.channel(place), needless)
        return found

    def _advance(self, place: int, task: Task, row: int, end: int) -> None:
        while row < end:
            arguments: tuple[Any, ...] = *self.settings(), *self.memories[place], self._work, *task
            arguments += place, row, end, self.taped
            if (row := loop.run(*arguments)) < 0:
                row = self._recover(place, task, -1 - row)
            elif row < end:
                self._make_room(place)

    def _make_room(self, place: int) -> None:
        self._crowded = len(_roomy) >= _MOST_ROOMY and self not in _roomy
        if not self._crowded:
            _roomy.add(self)
        channel, part = self.channel(place), self._parts[place]
        sensors = part.stop - part.start
        states, used = SIGNAL_STATES + SENSOR_STATES * min(sensors, SEATS) + 1, channel.cursor
        more = used.operations // 2 if self.taped else 0, used.gains // 2 if self.taped else 0
        room = (loop.ROW_OPERATIONS + _AHEAD) * states + more[0], (loop.ROW_GAINS + 2) * states + more[1]
        self.memories[place] = self.memories[place].roomy(channel, sensors, room)

    def _recover(self, place: int, task: Task, row: int) -> int:
        """A channel whose arithmetic has overflowed forgets all that it learned, and warms up from this row."""
        was_new = self.channel(place).rows <= 1
        part = self._parts[place]
        last = float(np.median(np.nan_to_num([it.values.last for it in self.records(part) if it.values.count] or 0.0)))
        self._forget(place, range(part.start, part.stop), whole=True)
        channel = self.channel(place)
        channel.known, channel.estimate, channel.error = not was_new, last, last**2
        return row + was_new

    def set_unit(self, index: int, scale: float, zero: float) -> None:
        settings.set_unit(self.records(slice(index, index + 1))[0].known, scale, zero)

    def start_afresh(self, inputs: Collection[int], place: int) -> None:
        """Forget these inputs of a channel; and the channel too, unless it rests on another's proven calibration."""
        part = self._parts[place]
        others = [it for index, it in enumerate(self.records(part), part.start) if index not in inputs]
        whole = not any(sensor.age >= _PROVEN and not sensor.known.reference for sensor in others)
        self._forget(place, range(part.start, part.stop) if whole else inputs, whole=whole)

    def _forget(self, place: int, inputs: Collection[int], *, whole: bool) -> None:
        for name, field in self._fields().items():
            if name.startswith(outputs.BY_INPUT):
                field[list(inputs)] = 0
            elif whole:
                field[place] = 0
        staying = self.records(self._parts[place])
        self.memories[place] = Memory.blank(0) if whole else self.memories[place].reseated(self.channel(place), staying)

    def rewind(self, estimates: Vector) -> None:
        """Keep what was learned, but take up each signal near this value, with all sensors sound and yet to come."""
        for place, estimate in enumerate(estimates):
            channel, memory = self.channel(place), self.memories[place]
            if not channel.seats or math.isnan(estimate):
                continue
            gaussian, sensors = memory.gaussians[LEADER], self.records(self._parts[place])
            memory.hypotheses["head"] = -1
            level, bases = gaussian[MEAN, LEVEL] + estimate - channel.estimate, [it.base for it in sensors if it.base]
            for state in (*range(SIGNAL_STATES), *(base + kind for base in bases for kind in (SLOW, SEEN))):
                variance = gaussian[state, state]
                gaussian[state] = gaussian[:, state] = 0.0
                gaussian[state, state] = variance
            seen = [LEVEL, *(base + SEEN for base in bases)]
            gaussian[MEAN, seen], gaussian[np.ix_(seen, seen)] = (
                level,
                channel.variance + priors.DIFFUSE * channel.usual_white,
            )
            gaussian[MEAN, SWING], gaussian[SWING, SWING] = level - channel.mean, channel.variance
            channel.lately = channel.last = level
            for name in ("chance", "spell", "rate"):
                memory.faults[name] = 0
            memory.hypotheses["volatility"], channel.contested, channel.glide, channel.estimate = (
                0.0,
                False,
                0.0,
                estimate,
            )
            for sensor in sensors:
                sensor.values.run, sensor.values.evidence, sensor.values.frozen = 0, 0.0, False
                sensor.rhythm.silent, sensor.rhythm.heard_row = (
                    True,
                    sensor.rhythm.heard_row - int(channel.rules.memory),
                )
                sensor.status, sensor.expected, sensor.lagging = 0, estimate, False

    def call_afresh(self, channels: Collection[str]) -> None:
        """Let the level go at once to where the sensors' calibrations put it."""
        for place, name in enumerate(self.channels):
            if name in channels and self.channel(place).seats:
                self.channel(place).due = self.channel(place).abrupt = True

    def carry(self, old: Self, kept: Sequence[Column]) -> None:
        """Take over what another remembers of these columns, and of their channels."""
        channels = list(dict.fromkeys(channel for _, channel in kept))
        by_input = _places(old.inputs, kept), _places(self.inputs, kept)
        by_channel = _places(old.channels, channels), _places(self.channels, channels)
        targets = self._fields()
        for name, field in old._fields().items():
            if name in targets and field.shape[1:] == targets[name].shape[1:]:
                source, target = by_input if name.startswith(outputs.BY_INPUT) else by_channel
                targets[name][target] = field[source]
        for was, place in zip(*by_channel, strict=True):
            self.memories[place] = old.memories[was].reseated(self.channel(place), self.records(self._parts[place]))
        for sensor in self.records():
            sensor.retired |= sensor.joined and sensor.known.excluded
            sensor.lag = sensor.known.lag if sensor.base and not math.isnan(sensor.known.lag) else sensor.lag

    def copy(self) -> Self:
        twin = copy.copy(self)  # the workspace holds nothing between rows, and copies never run at once
        twin._records = {name: duplicate(records) for name, records in self._records.items()}
        twin.extra_records = {name: duplicate(records) for name, records in self.extra_records.items()}
        twin.memories = [memory.compact(self.channel(place)) for place, memory in enumerate(self.memories)]
        return twin

    def _fields(self) -> Arrays:
        """Views of all but the settings and the memories."""
        views = {
            path: view
            for name, it in (self._records | self.extra_records).items()
            for path, view in fields(it, name).items()
        }
        return {path: view for path, view in views.items() if not path.startswith(_SETTINGS)}

    def save(self) -> Arrays:
        arrays = self._fields()
        for place, memory in enumerate(self.memories):
            arrays |= _named(place, memory.compact(self.channel(place)))
        return arrays

    def describe(self, place: int) -> tuple[dict[str, Any], dict[int, dict[str, Any]]]:
        """What was learned of a channel's signal, and of each of its inputs that has reported."""
        part, sensors = self._parts[place], self.records(self._parts[place])
        signal, found = learned.describe(self.channel(place), sensors, self.memories[place])
        return signal, {part.start + at: found[at] for at, sensor in enumerate(sensors) if sensor.values.count}

    def describe_habits(self, inputs: list[int]) -> dict[str, Any]:
        stated = [
            (self.records(slice(at, at + 1))[0], self.memories[self.channels.index(self.inputs[at][1])])
            for at in inputs
        ]
        return learned.describe_habits(stated)

    def least_noise(self, place: int) -> float:
        return min((sensor.noise for sensor in self.records(self._parts[place]) if sensor.joined), default=0.0)

    def load(self, arrays: Arrays) -> None:
        for name, view in self._fields().items():
            view[...] = arrays[name].reshape(view.shape)
        for place in range(len(self.channels)):
            channel = self.channel(place)
            self.memories[place] = Memory.blank(
                channel.seats, (channel.cursor.operations, channel.cursor.gains)
            ).compact(channel)
            for name, view in _named(place, self.memories[place]).items():
                view[...] = arrays[name].reshape(view.shape)

    def _name_outputs(self, weighted: list[Column]) -> tuple[OutputPath, ...]:
        estimates = [(key, name) for key in ("estimate", "std") for name in self.channels]
        fused: list[OutputPath] = [*estimates, *(("weights", *column) for column in weighted)]
        asked, paths = self.spec.outputs, list(fused)
        if asked.predict:
            paths += [("prediction", *path) for path in fused]
        if asked.smooth is not None:
            paths += [("smoothed", *path) for path in estimates]
        if asked.local:
            paths += [("local", sensor, key, channel) for sensor, channel in weighted for key in ("estimate", "std")]
        return tuple(paths)


def _named(place: int, memory: Memory) -> Arrays:
    return {path: view for name, it in memory._asdict().items() for path, view in fields(it, f"{place}.{name}").items()}


def _places(names: Sequence[Any], wanted: Sequence[Any]) -> list[int]:
    places = {name: place for place, name in enumerate(names)}
    return [places[name] for name in wanted]
