"""The `auto` model behind the engine interface: it lays out the records and hands them to the compiled loop."""

import copy
from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np

from sensorfuse.arrays import Arrays, Codes, Matrix
from sensorfuse.auto import level, loop, migration, outputs, settings
from sensorfuse.auto.calibrate import Errors
from sensorfuse.auto.channel import Channel
from sensorfuse.auto.dynamics import Lane
from sensorfuse.auto.learned import describe_habits, describe_sensor, describe_signal, gather
from sensorfuse.auto.outputs import Own, Past
from sensorfuse.auto.signal import LANES, MODES
from sensorfuse.auto.state import Sensor
from sensorfuse.auto.tuning import SHAPES, Shape
from sensorfuse.engine import Column, Extra, Output, OutputPath, Rows
from sensorfuse.errors import BatchError
from sensorfuse.records import blank, duplicate, each, fields
from sensorfuse.sensors.verdict import Evidence
from sensorfuse.spec import DEFAULT_CHANNEL, Outputs, Spec

_BY_INPUT = ("sensors", "own", "own_lanes")  # the other arrays have an entry for each channel
_SETTINGS = ("channels.rules.", "sensors.known.")
_LEAST_WORK = 32  # numbers, for a Gauss-Newton step beside the modes' densities
_REPEATED = ("reference", "exclude", "timeout", "range", "reports")  # the settings that `learned` passes on


class AutoEngine:
    extras: tuple[Extra, ...] = ()

    def __init__(self, spec: Spec, columns: Sequence[Column]) -> None:
        # The order depends on the names alone, not on who came first, so neither does the rounding.
        self._spec = spec
        self.sensors = (*spec.sensors, *sorted({sensor for sensor, _ in columns} - set(spec.sensors)))
        joined = sorted({channel for _, channel in columns} - set(spec.channels))
        self._channels = (*spec.channels, *joined) or (DEFAULT_CHANNEL,)
        owners = {name: place for place, name in enumerate(self.sensors)}
        places = {name: place for place, name in enumerate(self._channels)}
        self.inputs = tuple(sorted(columns, key=lambda column: (places[column[1]], owners[column[0]])))
        weighted = {column: place for place, column in enumerate(sorted(self.inputs, key=lambda c: owners[c[0]]))}
        self.outputs = self._name_outputs(list(weighted))
        self._plain = spec.outputs == Outputs()
        self._records = _blank_records(len(self._channels), len(self.inputs), spec.outputs)
        self._desk = _blank_desk(len(self.inputs))
        ends = np.searchsorted([places[channel] for _, channel in self.inputs], np.arange(len(self._channels) + 1))
        for place, channel in enumerate(each(Channel, self._records["channels"])):
            settings.set_rules(channel.rules, spec, self._channels[place], (ends[place], ends[place + 1]))
        for sensor, column in zip(each(Sensor, self._records["sensors"]), self.inputs, strict=True):
            settings.set_known(sensor.known, spec, column, (owners[column[0]], weighted[column]))

    @classmethod
    def from_spec(cls, spec: Spec) -> Self:
        settings.check(spec)
        return cls(spec, _declared(spec))

    def run(self, rows: Rows, timed: bool) -> Output:
        table = np.empty((len(self.outputs), len(rows.time)))
        status = np.empty((1 + len(self.sensors), len(rows.time)), np.int8)
        if self._plain:
            self._advance(rows, timed, table, status, 0, len(rows.time))
        else:
            self._run_with_outputs(rows, timed, table, status)
        return Output(table, status)

    def _advance(self, rows: Rows, timed: bool, table: Matrix, status: Codes, row: int, end: int) -> None:
        channels, shapes, lanes, sensors, *_ = self._records.values()
        while (
            row := loop.run(channels, shapes, lanes, sensors, *self._desk, *rows, timed, table, status, row, end)
        ) < end:
            self._start_afresh(rows, timed, table, status, row)
            row += 1

    def _start_afresh(self, rows: Rows, timed: bool, table: Matrix, status: Codes, row: int) -> None:
        """A channel whose arithmetic has overflowed forgets all that it learned, and warms up from this row."""
        fresh = type(self)(self._spec, self.inputs)
        once = np.empty((len(table), 1)), np.empty((len(status), 1), np.int8)
        first = Rows(rows.time[row : row + 1], rows.values[row : row + 1])
        channels, shapes, lanes, blanks, *_ = fresh._records.values()
        loop.run(channels, shapes, lanes, blanks, *fresh._desk, *first, timed, *once, 0, 1)
        count, sensors = len(self._channels), each(Sensor, self._records["sensors"])
        for place, channel in enumerate(each(Channel, self._records["channels"])):
            own = slice(channel.rules.first, channel.rules.end)
            if channel.answer.overflowed:
                for name, records in self._records.items():
                    part = own if name in _BY_INPUT else place
                    records[part] = fresh._records[name][part]
                lines = [place, count + place, *(2 * count + sensor.known.output for sensor in sensors[own])]
                table[lines, row], status[0, row] = once[0][lines, 0], once[1][0, 0]

    def _run_with_outputs(self, rows: Rows, timed: bool, table: Matrix, status: Codes) -> None:
        """Row by row, which keeps the extra outputs' cost and compilation away from sessions without them."""
        records, asked, sections = self._records, self._spec.outputs, [path[0] for path in self.outputs]
        channels, shapes, lanes, sensors, *_ = records.values()
        lines = {name: table[sections.index(name) :] for name in set(sections)}
        ahead, small, period = blank(Lane, MODES), np.zeros((4, 3)), (self._spec.period or 0.0) if timed else 1.0
        for row in range(len(rows.time)):
            self._advance(rows, timed, table, status, row, row + 1)
            if asked.predict:
                outputs.forecast(channels, shapes, lanes, ahead, asked.predict, period, small, lines["prediction"], row)
            if "smoothed" in lines:
                outputs.smooth(channels, lanes, records["pasts"], small, lines["smoothed"], row)
            if "local" in lines:
                own = records["own"], records["own_lanes"]
                outputs.filter_locally(channels, shapes, lanes, sensors, *own, small, lines["local"], row)
        if asked.predict:  # the prediction is made of the same readings, in the same shares
            weights = slice(2 * len(channels), 2 * len(channels) + len(sensors))
            lines["prediction"][weights] = table[weights]

    def admit(self, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> Self:
        if extras:
            raise BatchError(f"{extras[0].kind}: this model does not take it; leave it out")
        return self._carried(self._spec, [*self.inputs, *columns], self.inputs)

    def revised(self, spec: Spec) -> Self:
        """A new engine under a changed `auto` spec, with all that was learned and still applies; or `SpecError`."""
        settings.check(spec)
        columns = list(dict.fromkeys([*self.inputs, *_declared(spec)]))
        kept = [column for column in self.inputs if settings.reads_alike(self._spec, spec, column)]
        engine = self._carried(spec, columns, kept)
        engine._call_afresh(
            {channel for sensor, channel in columns if _says(self._spec, sensor) != _says(spec, sensor)}
        )
        return engine

    def reset(self, sensor: str) -> Self:
        """A new engine to which this sensor is new."""
        return self._forgetting(sensor, self.inputs)

    def without(self, sensor: str) -> Self:
        """A new engine without this sensor. One that the spec names stays there, as new."""
        declared = _declared(self._spec)
        return self._forgetting(sensor, [it for it in self.inputs if it[0] != sensor or it in declared])

    def _forgetting(self, sensor: str, columns: Sequence[Column]) -> Self:
        engine = self._carried(self._spec, columns, [column for column in columns if column[0] != sensor])
        engine._call_afresh({channel for name, channel in self.inputs if name == sensor})
        return engine

    def _call_afresh(self, channels: Collection[str]) -> None:
        for name, channel in zip(self._channels, each(Channel, self._records["channels"]), strict=True):
            if name in channels:
                level.call_afresh(channel.level)

    def _carried(self, spec: Spec, columns: Sequence[Column], kept: Sequence[Column]) -> Self:
        """A new engine for these columns that remembers the `kept` ones, and their channels."""
        new = type(self)(spec, columns)
        channels = list(dict.fromkeys(channel for _, channel in kept))
        by_input = _places(self.inputs, kept), _places(new.inputs, kept)
        by_channel = _places(self._channels, channels), _places(new._channels, channels)
        targets = new.save()
        for name, field in self.save().items():
            if name in targets and field.shape[1:] == targets[name].shape[1:]:
                source, target = by_input if name.partition(".")[0] in _BY_INPUT else by_channel
                targets[name][target] = field[source]
        return new

    def copy(self) -> Self:
        twin = copy.copy(self)  # the desk holds nothing between rows, and copies never run at once
        twin._records = {name: duplicate(records) for name, records in self._records.items()}
        return twin

    def learned(self) -> dict[str, Any]:
        channels = dict(zip(self._channels, each(Channel, self._records["channels"]), strict=True))
        heard: dict[str, dict[str, Sensor]] = {name: {} for name in self.sensors}
        for (name, channel), record in zip(self.inputs, each(Sensor, self._records["sensors"]), strict=True):
            if record.repeats.seen:
                heard[name][channel] = record
        given = self._spec.to_dict()
        sensors = {name: given.get("sensors", {}).get(name, {}) for name in self.sensors}
        for name, records in heard.items():
            if records:
                found = gather({key: describe_sensor(channels[key], record) for key, record in records.items()})
                stated = {key: sensors[name][key] for key in _REPEATED if key in sensors[name]}
                sensors[name] = found | describe_habits(list(records.values())) | stated
        signals = {
            name: describe_signal(channel, each(Shape, shapes))
            for (name, channel), shapes in zip(channels.items(), self._records["shapes"], strict=True)
        }
        return {
            "channels": {name: given.get("channels", {}).get(name, {}) for name in self._channels},
            "model": {"kind": "auto", "signal": signals},
            "sensors": sensors,
        }

    def save(self) -> Arrays:
        views = {path: view for name, it in self._records.items() for path, view in fields(it, name).items()}
        return {path: view for path, view in views.items() if not path.startswith(_SETTINGS)}

    def load(self, arrays: Arrays) -> None:
        if migration.is_version_1(arrays):
            migration.from_version_1(arrays, self._records)
            return
        for name, view in self.save().items():
            view[...] = arrays[name].reshape(view.shape)

    def _name_outputs(self, weighted: list[Column]) -> tuple[OutputPath, ...]:
        estimates = [(key, name) for key in ("estimate", "std") for name in self._channels]
        fused: list[OutputPath] = [*estimates, *(("weights", *column) for column in weighted)]
        asked, paths = self._spec.outputs, list(fused)
        if asked.predict:
            paths += [("prediction", *path) for path in fused]
        if asked.smooth is not None:
            paths += [("smoothed", *path) for path in estimates]
        if asked.local:
            paths += [("local", sensor, key, channel) for sensor, channel in weighted for key in ("estimate", "std")]
        return tuple(paths)


def _declared(spec: Spec) -> list[Column]:
    return [(name, channel) for name, sensor in spec.sensors.items() for channel in sensor.channels or ()]


def _says(spec: Spec, name: str) -> tuple[Any, ...]:
    """The settings that decide a sensor's say in the level."""
    sensor = spec.sensors.get(name)
    return (sensor.exclude, sensor.reference, sensor.offset, sensor.gain) if sensor else (False, False, None, None)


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
