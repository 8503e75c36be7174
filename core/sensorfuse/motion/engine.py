"""The `motion` model behind the engine interface: it lays out the records and hands them to the compiled loop."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sensorfuse.arrays import Arrays, Codes, Mask, Matrix, Vector
from sensorfuse.engine import Column, Extra, Output, OutputPath, Rows
from sensorfuse.errors import NEW_SESSION, BatchError, ChangeError
from sensorfuse.motion import settings, step
from sensorfuse.motion.learned import describe
from sensorfuse.motion.memory import Memory
from sensorfuse.motion.settings import model_of
from sensorfuse.motion.sight import Sight
from sensorfuse.motion.start import Attendant
from sensorfuse.motion.track import Desk
from sensorfuse.motion.update import PARAMETER_VECTORS, STATE_VECTORS
from sensorfuse.records import blank
from sensorfuse.spec import Spec
from sensorfuse.status import ROW_DEGRADED, UNSEEN
from sensorfuse.stopping import piece_length, pieces

_NO_NOTES = np.empty((0, 0))
_OPERATIONS = 8  # for a reading, by parameter and entry of the covariance


class Notes(NamedTuple):
    """What a smoother needs of a run, by row."""

    roles: Codes  # by channel; absent for what is no measurement
    liveliness: Vector
    undetermined: Mask
    unseen: Matrix  # by axis, as a standard deviation in its units
    losses: list[float]  # the times at which the track was lost
    restarts: list[float]  # and placed again


class MotionEngine:
    def __init__(self, spec: Spec, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> None:
        # The order depends on the names alone, not on who came first, so neither does the rounding.
        self.spec, axes = spec, model_of(spec).axis_names
        self.sensors = (*spec.sensors, *sorted({sensor for sensor, _ in columns} - set(spec.sensors)))
        owners, ranks = ({name: place for place, name in enumerate(names)} for names in (self.sensors, axes))
        self.inputs = tuple(sorted(columns, key=lambda column: (owners[column[0]], ranks.get(column[1], -1))))
        self.extras = tuple(stated for it in self.inputs if (stated := Extra("std", *it)) in extras)
        self.outputs = _name_outputs(spec, self.sensors)
        self.memory = Memory(len(axes), len(self.inputs))
        self._desks, self._sights = blank(Desk, 1), blank(Sight, len(self.inputs))
        self._work = np.empty((0, 0)), np.empty((0, 0))
        self._apply_spec()

    @classmethod
    def from_spec(cls, spec: Spec) -> Self:
        settings.check(spec)
        return cls(spec, _declared(spec))

    def _apply_spec(self) -> None:
        """Write what the spec says into the memory, which keeps what it has learned of the rest."""
        spec, memory = self.spec, self.memory
        table: list[Column | Extra] = [*self.inputs, *self.extras]
        settings.set_rules(memory.track.rules, spec)
        for channel, column in zip(memory.channels, self.inputs, strict=True):
            settings.set_known(channel.known, spec, column, table, self.sensors.index(column[0]))
            for place, given in (
                (channel.places.noise, channel.known.noise),
                (channel.places.scale, channel.known.std_scale**2),
            ):
                if place:
                    memory.prescribe(place, given)
        for place, given in enumerate([model_of(spec).time_constant or math.nan, *settings.accelerations(spec)]):
            memory.prescribe(place, given)

    def run(self, rows: Rows, timed: bool) -> Output:
        return self._run(rows, _NO_NOTES, [])

    def run_noting(self, rows: Rows) -> tuple[Output, Notes]:
        count, axes = len(self.inputs), len(model_of(self.spec).axis_names)
        table, restarts = np.zeros((len(rows.time), count + 2 + axes)), list[tuple[float, float]]()
        output = self._run(rows, table, restarts)
        columns = (
            table[:, :count].astype(np.int8),
            table[:, count].copy(),
            table[:, count + 1] > 0,
            table[:, count + 2 :].copy(),
        )
        return output, Notes(*columns, [lost for lost, _ in restarts], [found for _, found in restarts])

    def _run(self, rows: Rows, notes: Matrix, restarts: list[tuple[float, float]]) -> Output:
        count = len(rows.time)
        output = Output(np.empty((len(self.outputs), count)), np.empty((1 + len(self.sensors), count), np.int8))
        for row, end in pieces(count, piece_length(_OPERATIONS * self.memory.covariances.size * len(self.inputs))):
            while (row := self._advance(rows, output, notes, row, end)) < end:
                if self._desks["paused"][0]:
                    with np.errstate(all="ignore"):
                        (attendant := Attendant(self.memory, self._desks, self._sights)).attend()
                    if not math.isnan(attendant.lost_since):
                        restarts.append((attendant.lost_since, rows.time[row]))
                else:  # the arithmetic has failed, so the track starts afresh from the next row
                    if self.memory.is_sound():
                        self.memory.let_go()
                    else:
                        self.memory = type(self)(self.spec, self.inputs, self.extras).memory
                    output.table[:, row], output.status[0, row], output.status[1:, row] = math.nan, ROW_DEGRADED, UNSEEN
                    restarts.append((rows.time[row], rows.time[row]))
                    row += 1
        return output

    def _advance(self, rows: Rows, output: Output, notes: Matrix, row: int, end: int) -> int:
        arrays, (states, parameters) = self.memory.arrays, self._work
        if (states.shape[1], parameters.shape[1]) != (lengths := (self.memory.means.shape[1], len(self.memory.doubt))):
            self._work = np.zeros((STATE_VECTORS, lengths[0])), np.zeros((PARAMETER_VECTORS, lengths[1]))
        return step.run(*arrays, self._desks, self._sights, *self._work, *rows, *output, notes, row, end)

    def admit(self, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> Self:
        if any(extra.kind != "std" for extra in extras):
            raise BatchError("covariates: `motion` takes none; correct the readings for them before sending")
        settings.check_columns(self.spec, [*self.inputs, *columns])
        return self._carried(self.spec, [*self.inputs, *columns], self.inputs, extras)

    def revised(self, spec: Spec) -> Self:
        settings.check(spec)
        old, new = model_of(self.spec), model_of(spec)
        for field, changed in (
            ("axes", old.axis_names != new.axis_names),
            ("geographic", old.geographic != new.geographic),
        ):
            if changed:
                raise ChangeError(f"model.{field}: cannot be changed once rows have been fused; {NEW_SESSION}")
        still = [it for it in self.inputs if settings.may_send(spec, it)]
        columns = list(dict.fromkeys([*still, *_declared(spec)]))
        try:
            settings.check_columns(spec, columns, "sensors")
        except BatchError as error:
            raise ChangeError(str(error)) from None
        return self._unsurveyed(spec, columns, [it for it in still if settings.reads_alike(self.spec, spec, it)])

    def reset(self, sensor: str) -> Self:
        return self._unsurveyed(self.spec, self.inputs, [it for it in self.inputs if it[0] != sensor])

    def without(self, sensor: str) -> Self:
        others, declared = [it for it in self.inputs if it[0] != sensor], _declared(self.spec)
        return self._unsurveyed(self.spec, list(dict.fromkeys([*others, *declared])), others)

    def _unsurveyed(self, spec: Spec, columns: Sequence[Column], kept: Sequence[Column]) -> Self:
        engine = self._carried(spec, columns, kept, ())
        engine.memory.track.surveyed = False
        return engine

    def _carried(self, spec: Spec, columns: Sequence[Column], kept: Sequence[Column], extras: Sequence[Extra]) -> Self:
        """A new engine for these columns that remembers the track and the `kept` ones."""
        new = type(self)(spec, columns, [*self.extras, *extras])
        sources, targets = ([engine.inputs.index(it) for it in kept] for engine in (self, new))
        new.memory = self.memory.with_channels(len(columns), sources, targets)
        new._apply_spec()
        return new

    def copy(self) -> Self:
        twin = copy.copy(self)  # the desk holds nothing between rows, and copies never run at once
        twin.memory = self.memory.copy()
        return twin

    def learned(self) -> dict[str, Any]:
        return describe(self.spec, self.sensors, self.inputs, self.memory)

    def save(self) -> Arrays:
        return self.memory.save()

    def load(self, arrays: Arrays) -> None:
        self.memory.load(arrays)


def _declared(spec: Spec) -> list[Column]:
    return [(name, channel) for name, sensor in spec.sensors.items() for channel in sensor.channels or ()]


def _name_outputs(spec: Spec, sensors: Sequence[str]) -> tuple[OutputPath, ...]:
    states, axes = settings.state_names(spec), model_of(spec).axis_names
    paths: list[OutputPath] = [(key, name) for key in ("estimate", "std") for name in states]
    paths += [("weights", sensor, axis) for sensor in sensors for axis in axes]
    if spec.outputs.predict:
        paths += [("prediction", *path) for path in paths]
    if spec.outputs.covariance:
        paths += [("covariance", one, other) for one in states for other in states]
    return tuple(paths)
