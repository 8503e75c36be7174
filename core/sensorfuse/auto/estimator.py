"""One fusion of a session's sensors: it lays out the records and hands them to the compiled loop."""

import copy
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sensorfuse.arrays import Arrays, Codes, Matrix, Vector
from sensorfuse.auto import learned, level, loop, migration, outputs, rewind, settings
from sensorfuse.auto.calibrate import Errors
from sensorfuse.auto.channel import Channel
from sensorfuse.auto.dynamics import Lane
from sensorfuse.auto.outputs import Own, Past
from sensorfuse.auto.signal import LANES, MODES
from sensorfuse.auto.state import Sensor
from sensorfuse.auto.traces import TRACES
from sensorfuse.auto.tuning import SHAPES, Shape
from sensorfuse.engine import Column, OutputPath
from sensorfuse.records import blank, duplicate, each, fields
from sensorfuse.sensors.calibration import PROVEN
from sensorfuse.sensors.verdict import Evidence
from sensorfuse.spec import DEFAULT_CHANNEL, Outputs, Spec

_BY_INPUT = ("sensors", "own", "own_lanes")  # the other arrays have an entry for each channel
_SETTINGS = ("channels.rules.", "sensors.known.")
_LEAST_WORK = 32  # numbers, for a Gauss-Newton step beside the modes' densities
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
        self._plain = spec.outputs == Outputs()
        self._records = _blank_records(len(self.channels), len(self.inputs), spec.outputs)
        self._desk = _blank_desk(len(self.inputs))
        ends = np.searchsorted([places[channel] for _, channel in self.inputs], np.arange(len(self.channels) + 1))
        for place, channel in enumerate(each(Channel, self._records["channels"])):
            settings.set_rules(channel.rules, spec, self.channels[place], (ends[place], ends[place + 1]))
        for sensor, column in zip(self.records(), self.inputs, strict=True):
            settings.set_known(sensor.known, spec, column, (owners[column[0]], weighted[column]))

    def records(self) -> list[Sensor]:
        return each(Sensor, self._records["sensors"])

    def channel(self, place: int) -> tuple[Channel, list[Shape]]:
        return each(Channel, self._records["channels"][place : place + 1])[0], each(
            Shape, self._records["shapes"][place]
        )

    def part(self, place: int) -> slice:
        """A channel's inputs."""
        rules = self.channel(place)[0].rules
        return slice(rules.first, rules.end)

    def settings(self) -> tuple[Any, Any]:
        """The channels' and the sensors' records, for compiled code to read the settings from."""
        return self._records["channels"], self._records["sensors"]

    def task(self, time: Vector, values: Matrix, timed: bool, contexts: Matrix, *, traced: bool = False) -> Task:
        table, status = np.empty((len(self.outputs), len(time))), np.empty((1 + len(self.sensors), len(time)), np.int8)
        traces = np.empty((len(time), len(self.inputs), TRACES)) if traced else _NO_TRACES
        return Task(time, values, contexts, timed, table, status, traces)

    def run(self, task: Task, row: int, end: int) -> None:
        if self._plain:
            self._advance(task, row, end)
        else:
            self._run_with_outputs(task, row, end)

    def _advance(self, task: Task, row: int, end: int) -> None:
        while (row := self._loop(task, row, end)) < end:
            self._recover(task, row)
            row += 1

    def _loop(self, task: Task, row: int, end: int) -> int:
        channels, shapes, lanes, sensors, *_ = self._records.values()
        arguments: tuple[Any, ...] = channels, shapes, lanes, sensors, *self._desk, *task, row, end
        return loop.run(*arguments)

    def _recover(self, task: Task, row: int) -> None:
        """A channel whose arithmetic has overflowed forgets all that it learned, and warms up from this row."""
        fresh, at = self._fresh(), min(row, len(task.contexts) - 1)
        once = self.task(task.time[row : row + 1], task.values[row : row + 1], task.timed, task.contexts[at : at + 1])
        fresh._loop(once, 0, 1)
        count, sensors = len(self.channels), self.records()
        for place, channel in enumerate(each(Channel, self._records["channels"])):
            if channel.answer.overflowed:
                self._replace(fresh, own := self.part(place), place)
                lines = [place, count + place, *(2 * count + sensor.known.output for sensor in sensors[own])]
                task.table[lines, row], task.status[0, row] = once.table[lines, 0], once.status[0, 0]
                task.traces[row : row + 1, own] = np.nan

    def set_unit(self, index: int, scale: float, zero: float) -> None:
        settings.set_unit(each(Sensor, self._records["sensors"][index : index + 1])[0].known, scale, zero)

    def start_afresh(self, inputs: Collection[int], place: int) -> None:
        """Forget these inputs of a channel; and the channel too, unless it rests on another's proven calibration."""
        fresh, own, sensors = self._fresh(), self.part(place), self.records()
        for index in inputs:
            self._replace(fresh, slice(index, index + 1), None)
        if not any(sensor.calibration.age >= PROVEN and not sensor.known.reference for sensor in sensors[own]):
            self._replace(fresh, own, place)

    def _fresh(self) -> Self:
        """A new one that reads in the same units."""
        fresh = type(self)(self.spec, self.inputs)
        fresh._records["sensors"]["known"] = self._records["sensors"]["known"]
        return fresh

    def _replace(self, fresh: Self, inputs: slice, channel: int | None) -> None:
        for name, records in self._records.items():
            if (part := inputs if name in _BY_INPUT else channel) is not None:
                records[part] = fresh._records[name][part]

    def _run_with_outputs(self, task: Task, first: int, end: int) -> None:
        """Row by row, which keeps the extra outputs' cost and compilation away from sessions without them."""
        records, asked, sections = self._records, self.spec.outputs, [path[0] for path in self.outputs]
        channels, shapes, lanes, sensors, *_ = records.values()
        lines = {name: task.table[sections.index(name) :] for name in set(sections)}
        ahead, small, period = blank(Lane, MODES), np.zeros((4, 3)), (self.spec.period or 0.0) if task.timed else 1.0
        for row in range(first, end):
            self._advance(task, row, row + 1)
            if asked.predict:
                outputs.forecast(channels, shapes, lanes, ahead, asked.predict, period, lines["prediction"], row)
            if "smoothed" in lines:
                outputs.smooth(channels, lanes, records["pasts"], small, lines["smoothed"], row)
            if "local" in lines:
                own = records["own"], records["own_lanes"]
                outputs.filter_locally(channels, shapes, lanes, sensors, *own, lines["local"], row)
        if asked.predict:  # the prediction is made of the same readings, in the same shares
            weights = slice(2 * len(channels), 2 * len(channels) + len(sensors)), slice(first, end)
            lines["prediction"][weights] = task.table[weights]

    def rewind(self, estimates: Vector) -> None:
        channels, shapes, lanes, sensors, *_ = self._records.values()
        rewind.run(channels, shapes, lanes, sensors, estimates)

    def call_afresh(self, channels: Collection[str]) -> None:
        for name, channel in zip(self.channels, each(Channel, self._records["channels"]), strict=True):
            if name in channels:
                level.call_afresh(channel.level)

    def carry(self, old: Self, kept: Sequence[Column]) -> None:
        """Take over what another remembers of these columns, and of their channels."""
        channels = list(dict.fromkeys(channel for _, channel in kept))
        by_input = _places(old.inputs, kept), _places(self.inputs, kept)
        by_channel = _places(old.channels, channels), _places(self.channels, channels)
        targets = self.save()
        for name, field in old.save().items():
            if name in targets and field.shape[1:] == targets[name].shape[1:]:
                source, target = by_input if name.partition(".")[0] in _BY_INPUT else by_channel
                targets[name][target] = field[source]

    def copy(self) -> Self:
        twin = copy.copy(self)  # the desk holds nothing between rows, and copies never run at once
        twin._records = {name: duplicate(records) for name, records in self._records.items()}
        return twin

    def save(self) -> Arrays:
        """Views."""
        views = {path: view for name, it in self._records.items() for path, view in fields(it, name).items()}
        return {path: view for path, view in views.items() if not path.startswith(_SETTINGS)}

    def load(self, arrays: Arrays) -> None:
        if migration.is_version_1(arrays):
            migration.from_version_1(arrays, self._records)
            return
        for name, view in self.save().items():
            view[...] = arrays[name].reshape(view.shape)

    def describe(self, place: int) -> tuple[dict[str, Any], dict[int, dict[str, Any]]]:
        """What was learned of a channel's signal, and of each of its inputs that has reported."""
        (channel, shapes), part = self.channel(place), self.part(place)
        sensors = enumerate(each(Sensor, self._records["sensors"][part]), part.start)
        found = {index: learned.describe_sensor(channel, sensor) for index, sensor in sensors if sensor.repeats.seen}
        return learned.describe_signal(channel, shapes), found

    def describe_habits(self, inputs: list[int]) -> dict[str, Any]:
        return learned.describe_habits(each(Sensor, self._records["sensors"][inputs]))

    def least_noise(self, place: int) -> float:
        """Of a channel's sensors, on the signal's scale."""
        sensors = each(Sensor, self._records["sensors"][self.part(place)])
        return min((it.noise.lately / it.calibration.gain**2 for it in sensors if it.calibration.ready), default=0.0)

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


def _places(names: Sequence[Any], wanted: Sequence[Any]) -> list[int]:
    places = {name: place for place, name in enumerate(names)}
    return [places[name] for name in wanted]


def _blank_records(channels: int, inputs: int, asked: Outputs) -> dict[str, Any]:
    records = {
        "channels": blank(Channel, channels),
        "shapes": blank(Shape, channels, SHAPES),
        "lanes": blank(Lane, channels, LANES),
        "sensors": blank(Sensor, inputs),
    }
    if asked.smooth is not None:
        records["pasts"] = blank(Past, channels, asked.smooth + 1)
    if asked.local:
        records["own"], records["own_lanes"] = blank(Own, inputs), blank(Lane, inputs, MODES)
    return records


def _blank_desk(inputs: int) -> tuple[Any, Any, Any, Matrix, Matrix, Matrix]:
    views = blank(Evidence, 2, inputs), blank(Errors, 2, inputs)
    work = np.zeros((MODES, 3)), np.zeros((4, 3)), np.zeros((7, max(inputs, _LEAST_WORK)))
    return *views, np.zeros(inputs, bool), *work
