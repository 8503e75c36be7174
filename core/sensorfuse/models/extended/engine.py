"""The filter behind the engine interface: it lays out the records and hands them to the compiled loop."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sensorfuse.arrays import Arrays, Matrix
from sensorfuse.engine import Column, Extra, Output, OutputPath, Rows
from sensorfuse.errors import BatchError, ChangeError
from sensorfuse.kalman.simd import aligned, whole_packs
from sensorfuse.models.extended import joining, loop, settings
from sensorfuse.models.extended.learned import describe
from sensorfuse.models.extended.memory import Memory
from sensorfuse.models.extended.model import Model, Start
from sensorfuse.models.extended.notes import Mark, Notes, Reading
from sensorfuse.models.extended.state import RING, ROWS, Body, Entry
from sensorfuse.records import blank
from sensorfuse.spec import Spec
from sensorfuse.stopping import piece_length, pieces

_NO_NOTES = Notes(blank(Mark, 0), blank(Entry, 0, 0), blank(Reading, 0, 0), np.empty((0, 0, 0)), np.empty((0, 0, 0)))
_NO_SCHEDULE = np.empty((0, 0))


class ExtendedEngine:
    def __init__(self, model: Model, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> None:
        # The order depends on the names alone, not on who came first, so neither does the rounding.
        self.model, spec = model, model.spec
        self.sensors = (*spec.sensors, *sorted({sensor for sensor, _ in columns} - set(spec.sensors)))
        owners = {name: place for place, name in enumerate(self.sensors)}
        self.inputs = tuple(sorted(columns, key=lambda column: (owners[column[0]], model.rank(column))))
        stated = (Extra("std", *it) for it in self.inputs if Extra("std", *it) in extras)
        self.extras = (*stated, *(Extra("control", name) for name in model.controls))
        self.outputs = _name_outputs(model, self.sensors)
        self.memory = Memory(model, self.sensors, self.inputs, self.extras)
        own, size = len(model.states), len(self.memory.states)
        # These hold nothing between rows, and copies never run at once.
        self._entries = blank(
            Entry,
            3,
            (own + 2) * own * (1 + len(model.parameters)) + 5 * len(self.inputs) + 3 * len(model.estimates) * own,
        )
        self._work = aligned(ROWS + own, max(size, RING, len(model.estimates)))
        self._program, self._scratch = model.program, np.zeros((model.scratch, max(own, 4), own))
        self._body, self._cells = blank(Body, 1), np.zeros(len(self.outputs))

    @classmethod
    def from_model(cls, model: Model) -> Self:
        return cls(model, _declared(model))

    def run(self, rows: Rows, timed: bool) -> Output:
        return self.run_noting(rows, _NO_NOTES, _NO_SCHEDULE, {}, [])

    def run_noting(
        self, rows: Rows, notes: Notes, schedule: Matrix, given: dict[int, Start], found: list[Start]
    ) -> Output:
        """The state starts afresh at the `given` rows. Starts that the model finds by itself go to `found`."""
        count, memory = len(rows.time), self.memory
        output = Output(np.empty((len(self.outputs), count)), np.empty((1 + len(self.sensors), count), np.int8))
        for row, last in pieces(count, piece_length(memory.gaussians.size * (2 + len(self.inputs)))):
            while row < last:
                if row in given:
                    self._attend(rows.time[row], given[row])
                end = min((it for it in given if row < it < last), default=last) if given else last
                while (
                    row := loop.run(*self._arrays(self._body, self._cells, *notes, schedule, *rows, *output, row, end))
                ) < end:
                    found += filter(None, [self._attend(rows.time[row], None)])
        return output

    def _arrays(self, *rest: Any) -> tuple[Any, ...]:
        memory = self.memory
        return (
            *memory.records.values(),
            memory.gaussians,
            memory.caused,
            self._entries,
            self._work,
            self._program,
            self._scratch,
            *rest,
        )

    def _attend(self, time: float, start: Start | None) -> Start | None:
        with np.errstate(all="ignore"):
            joining.look_over(self.memory)
            if start:
                joining.let_go(self.memory, time)
                self.memory.core.time = time
            start = self.model.attend(self.memory, time, start)
            joining.close(self.memory)
        return start

    def blank_notes(self, rows: int) -> Notes:
        own, size, readings = (
            len(self.model.states),
            len(self.memory.states),
            len(self.inputs) + self.memory.core.rules.constraints,
        )
        vectors, gaussians = aligned(rows, 1 + 2 * readings, size), aligned(rows, 1 + size, size)
        return Notes(
            blank(Mark, rows),
            blank(Entry, rows, own * own * (2 + len(self.model.parameters))),
            blank(Reading, rows, readings),
            vectors,
            gaussians,
        )

    def noted_numbers(self) -> int:
        """In a row."""
        size = len(self.memory.states)
        return whole_packs(size) * (size + 2 * len(self.inputs)) + 2 * len(self.model.states) ** 2 * (
            2 + len(self.model.parameters)
        )

    def run_back(self, notes: Notes, adjoint: Matrix) -> tuple[Matrix, Matrix]:
        """The smoothed estimates and their stds, and then their covariance if the spec asks for it; and the scores."""
        count, twin = len(self.model.estimates), self.copy()
        table = np.full((count * (2 + count * self.model.spec.outputs.covariance), len(notes.marks)), np.nan)
        twin.memory.records["estimates"]["hidden"], twin.memory.records["estimates"]["parted"] = np.inf, 0.0
        scores = np.zeros((2, len(notes.marks), len(self.model.parameters) + len(self.inputs)))
        loop.run_back(*twin._arrays(self._cells, *notes, adjoint, table, scores))
        return table, scores

    def admit(self, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> Self:
        self.model.check_columns([*self.inputs, *columns], extras, "readings")
        return self._carried(self.model, list(dict.fromkeys([*self.inputs, *columns])), self.inputs, extras)

    def revised(self, spec: Spec) -> Self:
        model = type(self.model)(spec)
        model.check_change(self.model.spec)
        still = [it for it in self.inputs if model.may_send(it)]
        columns = list(dict.fromkeys([*still, *_declared(model)]))
        try:
            model.check_columns(columns, (), "sensors")
        except BatchError as error:
            raise ChangeError(str(error)) from None
        return self._changed(model, columns, [it for it in still if _meaning(self.model, it) == _meaning(model, it)])

    def reset(self, sensor: str) -> Self:
        return self._changed(self.model, self.inputs, [it for it in self.inputs if it[0] != sensor])

    def without(self, sensor: str) -> Self:
        others = [it for it in self.inputs if it[0] != sensor]
        return self._changed(self.model, list(dict.fromkeys([*others, *_declared(self.model)])), others)

    def _changed(self, model: Model, columns: Sequence[Column], kept: Sequence[Column]) -> Self:
        engine = self._carried(model, columns, kept, ())
        engine.memory.core.attention = engine.memory.core.running
        return engine

    def _carried(
        self, model: Model, columns: Sequence[Column], kept: Sequence[Column], extras: Sequence[Extra]
    ) -> Self:
        """A new engine for these columns that remembers the state and the `kept` ones."""
        new = type(self)(model, columns, [*self.extras, *extras])
        new.memory.carry(self.memory, kept)
        new.memory.prescribe(model)
        return new

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.memory = self.memory.copy()
        return twin

    def learned(self) -> dict[str, Any]:
        return describe(self.model, self.sensors, self.memory)

    def save(self) -> Arrays:
        return self.memory.save()

    def load(self, arrays: Arrays) -> None:
        if "gaussians" in arrays:
            self.memory.load(arrays)
        else:
            self.model.migrate(self.memory, arrays)


def _declared(model: Model) -> list[Column]:
    """The columns that are there before they are sent: those that the spec lists, and all of an attitude's."""
    sensors, fixed = model.spec.sensors, model.spec.model.kind == "attitude"
    return [(name, it) for name in sensors if fixed or sensors[name].channels for it in model.channels_of(name)]


def _meaning(model: Model, column: Column) -> tuple[Any, ...]:
    model.set_known(known := settings.scratch(), column, ())
    return model.meaning(column), known.offset, known.gain, model.errors(column)[:2]


def _name_outputs(model: Model, sensors: Sequence[str]) -> tuple[OutputPath, ...]:
    paths: list[OutputPath] = [(key, name) for key in ("estimate", "std") for name in model.estimates]
    paths += [("weights", sensor, name) for sensor in sensors for name in model.weighted]
    if model.spec.outputs.predict:
        paths += [("prediction", *path) for path in paths]
    if model.spec.outputs.covariance:
        paths += [("covariance", one, other) for one in model.estimates for other in model.estimates]
    return tuple(paths)
