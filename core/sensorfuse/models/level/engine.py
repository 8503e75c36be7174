"""The `auto` model behind the engine interface: the estimator, with what comes beside the readings."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sensorfuse.arrays import Arrays, Matrix
from sensorfuse.colocation import colocation
from sensorfuse.colocation.colocation import Colocation
from sensorfuse.colocation.learned import describe_line, describe_mapping
from sensorfuse.engine import Column, Extra, Output, Rows, held, named
from sensorfuse.models.level import migration, settings
from sensorfuse.models.level.estimator import Estimator, Task
from sensorfuse.models.level.hear import STATED
from sensorfuse.models.level.learned import gather
from sensorfuse.spec import Spec
from sensorfuse.status import ROW_NO_DATA, SILENT, UNSEEN
from sensorfuse.stopping import pieces

_PIECE = 4096  # rows: the traces of a calibration take 200 bytes a reading
# The settings that `learned` passes on.
_REPEATED = ("reference", "exclude", "timeout", "range", "reports", "std_scale", "codes", "slow_error")


class AutoEngine:
    def __init__(self, spec: Spec, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> None:
        self._spec, self.estimator = spec, Estimator(spec, columns)
        self.sensors, self.inputs, self.outputs = self.estimator.sensors, self.estimator.inputs, self.estimator.outputs
        self._stating = [place for place, column in enumerate(self.inputs) if Extra("std", *column) in extras]
        in_spec = (name for sensor in spec.sensors.values() for name in sensor.effects or ())
        self._covariates = sorted({*named(extras, "covariate"), *in_spec})
        stated = (Extra("std", *self.inputs[place]) for place in self._stating)
        self.extras = (*stated, *(Extra("covariate", name) for name in self._covariates))
        self._held = np.full(len(self._covariates), np.nan)
        self._colocation = Colocation(self.estimator, self._covariates) if colocation.is_needed(spec) else None
        self._status = ROW_NO_DATA  # of the last row
        self._codes = {at: it for at, column in enumerate(self.inputs) if (it := settings.given_codes(spec, column))}
        self._no_contexts = np.zeros((1, len(self.inputs), 3))

    @classmethod
    def from_spec(cls, spec: Spec) -> Self:
        settings.check(spec)
        return cls(spec, _declared(spec))

    def run(self, rows: Rows, timed: bool) -> Output:
        if self._colocation and len(rows.time) > _PIECE:
            parts = [
                self.run(Rows(*(it[start:stop] for it in rows)), timed)
                for start, stop in pieces(len(rows.time), _PIECE)
            ]
            return Output._make(np.hstack(field) for field in zip(*parts, strict=True))
        if self.extras or self._colocation or self._codes:
            task = self.trace(rows, timed, traced=self._colocation is not None)
        else:
            task = self.estimator.task(*rows, timed, self._no_contexts)
            self.estimator.run(task, 0, len(rows.time))
            self._told(rows, task)
        return Output(task.table, task.status)

    def trace(self, rows: Rows, timed: bool, *, traced: bool = True) -> Task:
        """`run`, with what it made of each sensor."""
        contexts, covariates = self._beside(rows)
        rows = Rows(rows.time, rows.values.copy()) if self._codes else rows
        for place, codes in self._codes.items():  # an infinity is outside every range
            rows.values[np.isin(rows.values[:, place], codes), place] = np.inf
        task = self.estimator.task(*rows, timed, contexts, traced=traced)
        if self._colocation:
            self._colocation.run(self.estimator, task, covariates)
        else:
            self.estimator.run(task, 0, len(rows.time))
        return self._told(rows, task)

    @property
    def has_reference(self) -> bool:
        return any(sensor.reference for sensor in self._spec.sensors.values())

    def unfused(self) -> Self:
        """A new engine that knows only what the reference has shown."""
        new = type(self)(self._spec, self.inputs, self.extras)
        if self._colocation:
            new._colocation = self._colocation.conclude(self.estimator)
            new._colocation.set_units(new.estimator)
        return new

    def rewind(self, table: Matrix) -> None:
        """Make ready to see the rows again that gave this table."""
        estimates = table[: len(self.estimator.channels)]
        firsts = estimates[np.arange(len(estimates)), np.isfinite(estimates).argmax(axis=1)]
        self.estimator.rewind(firsts)
        self._held = np.full_like(self._held, np.nan)

    def _told(self, rows: Rows, task: Task) -> Task:
        """A row that brings only covariates is no missed reading: it keeps the status, unless all are silent."""
        status = task.status
        if self._covariates:
            given = ~np.isnan(rows.values)
            bare = given[:, -len(self._covariates) :].any(axis=1) & ~given[:, : len(self.inputs)].any(axis=1)
            bare &= ~np.isin(status[1:], (SILENT, UNSEEN)).all(axis=0)
            status[0] = held(np.array([self._status]), np.where(bare, np.nan, status[0])[:, None])[1:, 0]
        if len(rows.time):
            self._status = int(status[0, -1])
        return task

    def _beside(self, rows: Rows) -> tuple[Matrix, Matrix]:
        """The readings' contexts with the stated stds filled in, and the covariates as they hold in each row."""
        contexts, first = np.zeros((len(rows.time), len(self.inputs), 3)), len(self.inputs) + len(self._stating)
        if self._stating:
            contexts[:, self._stating, STATED] = rows.values[:, len(self.inputs) : first]
        if not self._covariates:
            return contexts, np.empty((len(rows.time), 0))
        covariates = held(self._held, rows.values[:, first:])
        self._held = covariates[-1].copy()
        return contexts, covariates[1:]

    def admit(self, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> Self:
        return self._carried(self._spec, [*self.inputs, *columns], self.inputs, [*self.extras, *extras])

    def revised(self, spec: Spec) -> Self:
        """A new engine under a changed `auto` spec, with all that was learned and still applies; or `SpecError`."""
        settings.check(spec)
        columns = list(dict.fromkeys([*self.inputs, *_declared(spec)]))
        kept = [column for column in self.inputs if settings.reads_alike(self._spec, spec, column)]
        engine = self._carried(spec, columns, kept, self.extras)
        changed = {channel for sensor, channel in columns if _says(self._spec, sensor) != _says(spec, sensor)}
        engine.estimator.call_afresh(changed)
        return engine

    def reset(self, sensor: str) -> Self:
        """A new engine to which this sensor is new."""
        return self._forgetting(sensor, self.inputs)

    def without(self, sensor: str) -> Self:
        """A new engine without this sensor, or else covariate. A sensor that the spec names stays there, as new."""
        if sensor not in self.sensors:
            others = [extra for extra in self.extras if extra != Extra("covariate", sensor)]
            return self._carried(self._spec, self.inputs, self.inputs, others)
        declared = _declared(self._spec)
        return self._forgetting(sensor, [it for it in self.inputs if it[0] != sensor or it in declared])

    def _forgetting(self, sensor: str, columns: Sequence[Column]) -> Self:
        engine = self._carried(self._spec, columns, [it for it in columns if it[0] != sensor], self.extras)
        engine.estimator.call_afresh({channel for name, channel in self.inputs if name == sensor})
        return engine

    def _carried(self, spec: Spec, columns: Sequence[Column], kept: Sequence[Column], extras: Sequence[Extra]) -> Self:
        """A new engine for these columns that remembers the `kept` ones, and their channels."""
        new = type(self)(spec, columns, extras)
        last = dict(zip(self._covariates, self._held, strict=True))
        new._held[:] = [last.get(name, np.nan) for name in new._covariates]
        new._status = self._status
        new.estimator.carry(self.estimator, kept)
        if self._colocation and not new._colocation:  # the units that a reference showed outlive it
            new._colocation = Colocation(new.estimator, new._covariates)
        if new._colocation:
            new._colocation.carry(self._colocation, new.estimator, kept)
        return new

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.estimator, twin._colocation = self.estimator.copy(), self._colocation and self._colocation.copy()
        return twin

    def learned(self) -> dict[str, Any]:
        """A calibration rests on all pairs, also on those since its last regression."""
        estimator, given = self.estimator.copy() if self._colocation else self.estimator, self._spec.to_dict()
        colocation = self._colocation and self._colocation.conclude(estimator)
        channels, signals = {}, {}
        heard: dict[str, dict[str, Any]] = {name: {} for name in self.sensors}
        for place, name in enumerate(estimator.channels):
            (signals[name], described), channels[name] = (
                estimator.describe(place),
                given.get("channels", {}).get(name, {}),
            )
            if colocation:
                channels[name] = channels[name] | describe_mapping(colocation, estimator, place)
            for index, fused in described.items():
                found = describe_line(colocation, index, fused) if colocation else fused
                heard[self.inputs[index][0]][name] = found, index
        sensors = {name: given.get("sensors", {}).get(name, {}) for name in self.sensors}
        for name, parts in heard.items():
            if parts:
                stated = {key: sensors[name][key] for key in _REPEATED if key in sensors[name]}
                habits = estimator.describe_habits([index for _, index in parts.values()])
                sensors[name] = gather({key: found for key, (found, _) in parts.items()}) | habits | stated
        return {"channels": channels, "model": {"kind": "auto", "signal": signals}, "sensors": sensors}

    def save(self) -> Arrays:
        arrays = self.estimator.save() | (self._colocation.save() if self._colocation else {})
        arrays["status"] = np.array([self._status])
        return arrays | {"covariates": self._held} if self._covariates else arrays

    def load(self, arrays: Arrays) -> None:
        migration.load(self.estimator, arrays)
        if migration.is_version_1(arrays):
            if self._colocation:
                self._colocation.carry(None, self.estimator, self.inputs)
            return
        if not self._colocation and "colocation.conversions.gain" in arrays:
            self._colocation = Colocation(self.estimator, self._covariates)
        self._status = int(arrays["status"][0])
        if self._covariates:
            self._held = arrays["covariates"].reshape(self._held.shape).copy()
        if self._colocation:
            self._colocation.load(self.estimator, arrays)


def _declared(spec: Spec) -> list[Column]:
    return [(name, channel) for name, sensor in spec.sensors.items() for channel in sensor.channels or ()]


def _says(spec: Spec, name: str) -> tuple[Any, ...]:
    """The settings that decide a sensor's say in the level."""
    sensor = spec.sensors.get(name)
    return (sensor.exclude, sensor.reference, sensor.offset, sensor.gain) if sensor else (False, False, None, None)
