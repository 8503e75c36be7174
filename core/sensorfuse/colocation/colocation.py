"""A session's calibration: it converts the readings, runs the fusions, and maps the one without the reference."""

import copy
from collections.abc import Sequence
from itertools import compress
from typing import Any, Self

import numpy as np

from sensorfuse.arrays import Arrays, Matrix, Vector
from sensorfuse.colocation import conversion, lines, mapping, pairs, passes
from sensorfuse.colocation.blend import blend
from sensorfuse.colocation.conversion import Conversion, Effect
from sensorfuse.colocation.mapping import EXPECTED, READ, VARIANCE, Mapping, Samples, Term
from sensorfuse.colocation.pairs import KEPT, Pairs
from sensorfuse.colocation.schedule import FEWEST, Schedule
from sensorfuse.engine import Column, held
from sensorfuse.models.level import migration, settings
from sensorfuse.models.level.estimator import Estimator, Task
from sensorfuse.models.level.state import Sensor
from sensorfuse.models.level.traces import FAULT, HELD
from sensorfuse.records import blank, duplicate, each, fields
from sensorfuse.spec import Spec
from sensorfuse.stopping import stop_if_wanted

_PREFIX, _REHEARSAL = "colocation.", "rehearsal."


def is_needed(spec: Spec) -> bool:
    given = any(sensor.effects for sensor in spec.sensors.values())
    return given or bool(_references(spec)) or any(channel.calibration for channel in spec.channels.values())


def _references(spec: Spec) -> dict[str, tuple[Any, Any]]:
    return {name: (it.gain, it.offset) for name, it in spec.sensors.items() if it.reference and not it.exclude}


def _without_references(spec: Spec) -> Spec:
    left_out = {"reference": False, "exclude": True}
    sensors = {name: it.model_copy(update=left_out) if it.reference else it for name, it in spec.sensors.items()}
    return spec.model_copy(update={"sensors": sensors, "outputs": type(spec.outputs)()})


class Colocation:
    def __init__(self, joint: Estimator, covariates: Sequence[str]) -> None:
        """`joint` is the fusion of all sensors."""
        spec, inputs, channels = joint.spec, len(joint.inputs), len(joint.channels)
        self._spec, self._inputs, self._channels, self.covariates = spec, joint.inputs, joint.channels, list(covariates)
        self._parts = [joint.part(place) for place in range(channels)]
        sampled, widest = bool(_references(spec)), max(part.stop - part.start for part in self._parts)
        self._is_reference = np.array([sensor in _references(spec) for sensor, _ in joint.inputs], bool)
        self._rehearsal = Estimator(_without_references(spec), joint.inputs) if sampled else None
        self.arrays: dict[str, Any] = {
            "conversions": blank(Conversion, inputs),
            "effects": blank(Effect, inputs, len(covariates)),
            "barred": np.zeros(inputs),
            "terms": blank(Term, inputs),
            "mappings": blank(Mapping, channels),
            "schedules": blank(Schedule, sampled * inputs),
            "pairs": blank(Pairs, sampled * inputs),
            "beside_pairs": np.full((sampled * inputs, len(covariates), KEPT), np.nan),
            "samples": blank(Pairs, sampled * channels),
            "beside_samples": np.full((sampled * channels, 3 * widest + len(covariates), KEPT), np.nan),
            "corrections": np.zeros((channels, 2, spec.outputs.smooth or 0)),
        }
        for place, name in enumerate(self._channels):
            if given := settings.given_calibration(spec, name):
                names = [sensor for sensor, _ in self._inputs[self._parts[place]]]
                mapping.give(self.mapping(place), self.terms(place), names, given)
        self._take_what_is_given(joint)

    def _take_what_is_given(self, joint: Estimator) -> None:
        for place, (column, sensor) in enumerate(zip(self._inputs, joint.records(), strict=True)):
            given = settings.given_calibration(self._spec, column[1])
            conversion.give_line(self.conversion(place), sensor.known)
            for name, effect in zip(self.covariates, self.effects(place), strict=True):
                span = given.covariates.get(name) if given else None
                conversion.give_effect(effect, settings.given_effect(self._spec, column, name), span)

    def run(self, joint: Estimator, task: Task, covariates: Matrix) -> None:
        """The task is traced. `covariates` has their held values in each row."""
        arrays, count, row = self.arrays, len(task.time), 0
        rehearsed = task
        if self._rehearsal:
            rehearsed = self._rehearsal.task(task.time, task.values.copy(), task.timed, task.contexts, traced=True)
        rows, due = (task.time, task.values, covariates, task.contexts), np.zeros(len(self._inputs), bool)
        said, mapped = np.empty((len(self._inputs), 3)), np.empty((len(self._channels), 3, count))
        while row < count:
            stop_if_wanted()
            known = *joint.settings(), arrays["conversions"]
            end = passes.prepare(*known, arrays["effects"], arrays["schedules"], due, *rows, row)
            joint.run(task, row, end)
            if self._rehearsal:
                self._leave_out_faults(rehearsed.values[row:end, : len(due)], task.traces[row:end])
                self._rehearsal.run(rehearsed, row, end)
            gathered = arrays["pairs"], arrays["beside_pairs"], arrays["samples"], arrays["beside_samples"]
            passes.finish(
                *known,
                arrays["mappings"],
                arrays["terms"],
                *gathered,
                *rows,
                task.table,
                task.traces,
                rehearsed.traces,
                said,
                mapped,
                row,
                end,
            )
            if due.any():
                with np.errstate(all="ignore"):
                    self._refit(joint, np.flatnonzero(due).tolist())
            row = end
        blend(task.table, joint.outputs, rehearsed.table, mapped, arrays["corrections"])

    def _leave_out_faults(self, values: Matrix, traces: Matrix) -> None:
        """Only the reference may tell which of the others is at fault: until it recovers, or at such a reading."""
        watched = np.zeros(values.shape, bool)
        for part in self._parts:
            if np.count_nonzero(~self._is_reference[part]) > 1:
                present = self._is_reference[part] & ~np.isnan(traces[:, part, HELD])
                watched[:, part] = present.any(axis=1, keepdims=True)
        barred = held(self.arrays["barred"], np.where(traces[:, :, FAULT] > 0, np.where(watched, 1.0, np.nan), 0.0))
        values[barred[1:] > 0], self.arrays["barred"][:] = np.nan, barred[-1]
        found = self.arrays["conversions"]
        for part in (part for part in self._parts if found["has_false"][part].any()):
            own, lined = values[:, part], found["error"][part] > 0
            false = found["has_false"][part] & (found["false_low"][part] <= own) & (own <= found["false_high"][part])
            own[false & (lined & ~false & ~np.isnan(own)).any(axis=1, keepdims=True)] = np.nan

    def _refit(self, joint: Estimator, due: list[int]) -> None:
        sensors = joint.records()
        for place, part in enumerate(self._parts):
            if own := [index for index in due if part.start <= index < part.stop]:
                # Noise that all the others share looks like the reference's. It is presumed no noisier than the best.
                noise = joint.least_noise(place)
                converted = [index for index in own if self._fit_line(index, sensors[index], noise)]
                said = self._said(place)
                for index in converted:  # what was expected of it in a wrong unit is worthless
                    said[index - part.start, EXPECTED] = said[index - part.start, READ]
                    said[index - part.start, VARIANCE] = 0.0
                if converted:
                    self.set_units(joint)
                    for fusion in filter(None, (joint, self._rehearsal)):
                        fusion.start_afresh(converted, place)
                self._fit_mapping(place, noise)

    def _fit_line(self, index: int, sensor: Sensor, noise: float) -> bool:
        """Returns whether its unit has changed."""
        stop_if_wanted()
        sample, effects = each(Pairs, self.arrays["pairs"][index : index + 1])[0], self.effects(index)
        if len(order := pairs.in_order(sample)) < FEWEST:
            return False
        readings, covariates = sample.readings[order], self.arrays["beside_pairs"][index][:, order]
        given = [effect.given for effect in effects]
        readings = readings - _shifts([effect for effect in effects if effect.given], covariates[given])
        learned = ~np.array(given, bool) & ~np.isnan(covariates).all(axis=1)
        line = lines.fit(sample.references[order], readings, covariates[learned], pairs.worth(sample))
        if line is None or not np.isfinite([line.reading, line.gain, line.error, *line.effects]).all():
            return False
        return conversion.take(self.conversion(index), list(compress(effects, learned)), line, sensor.known, noise)

    def _fit_mapping(self, place: int, noise: float) -> None:
        sample, part = each(Pairs, self.arrays["samples"][place : place + 1])[0], self._parts[place]
        order, beside = pairs.in_order(sample), self.arrays["beside_samples"][place]
        covariates, lined = (
            beside[len(beside) - len(self.covariates) :, order],
            self.arrays["conversions"]["error"][part] > 0,
        )
        said, precisions = self._said(place)[lined][:, :, order], []
        for own, index in zip(said, part.start + np.flatnonzero(lined), strict=True):
            line = self.conversion(index)
            own[:VARIANCE] = (own[:VARIANCE] - line.offset - _shifts(self.effects(index), covariates)) / line.gain
            own[VARIANCE] /= line.gain**2
            precisions.append(line.gain**2 / line.error)
        samples = Samples(sample.references[order], pairs.worth(sample), said, np.array(precisions), noise)
        mapping.fit(self.mapping(place), list(compress(self.terms(place), lined)), samples)

    def _said(self, place: int) -> Matrix:
        """A view of a channel's samples: sensors × 3 × places, in the sensors' own units."""
        count = self._parts[place].stop - self._parts[place].start
        said: Matrix = self.arrays["beside_samples"][place, : 3 * count].reshape(count, 3, KEPT)
        return said

    def set_units(self, joint: Estimator) -> None:
        for index, own in enumerate(each(Conversion, self.arrays["conversions"])):
            if own.converted:
                for fusion in filter(None, (joint, self._rehearsal)):
                    fusion.set_unit(index, own.scale, own.zero)

    def carry(self, old: Self | None, joint: Estimator, kept: Sequence[Column]) -> None:
        """Take over what is known of these columns. `joint` has done so already."""
        if self._rehearsal:
            self._rehearsal.carry(old._rehearsal if old and old._rehearsal else joint, kept)
        elif old and old._rehearsal:  # the mapping was fitted to that
            joint.carry(old._rehearsal, kept)
        if old is None:
            return
        names = [name for name in self.covariates if name in old.covariates]
        olds, news = ([it.covariates.index(name) for name in names] for it in (old, self))
        # Pairs with another reference, or on another scale, say nothing of this one.
        alike = _references(old._spec) == _references(self._spec) and all(
            column in kept for column in old._inputs if column[0] in _references(old._spec)
        )
        for column in kept:
            source, target = old._inputs.index(column), self._inputs.index(column)
            self.arrays["conversions"][target] = old.arrays["conversions"][source]
            self.arrays["barred"][target] = old.arrays["barred"][source]
            self.arrays["effects"][target, news] = old.arrays["effects"][source, olds]
            if alike and self._rehearsal:
                self.arrays["schedules"][target] = old.arrays["schedules"][source]
                self.arrays["pairs"][target] = old.arrays["pairs"][source]
                self.arrays["beside_pairs"][target, news] = old.arrays["beside_pairs"][source, olds]
        for name in {channel for _, channel in kept}:
            stands = settings.given_calibration(old._spec, name) == settings.given_calibration(self._spec, name)
            if stands:
                self._carry_mapping(old, name, kept, (olds, news) if alike and self._rehearsal else None)
        self._take_what_is_given(joint)
        self.set_units(joint)

    def _carry_mapping(
        self, old: Self, name: str, kept: Sequence[Column], covariates: tuple[list[int], ...] | None
    ) -> None:
        """`covariates` has their old places and their new; or is None if the samples are not to be carried."""
        was, place = old._channels.index(name), self._channels.index(name)
        self.arrays["mappings"][place] = old.arrays["mappings"][was]
        if not self._rehearsal:
            mapping.hand_over(self.mapping(place))
        if old.arrays["corrections"].shape[2] == self.arrays["corrections"].shape[2]:
            self.arrays["corrections"][place] = old.arrays["corrections"][was]
        if covariates:
            self.arrays["samples"][place] = old.arrays["samples"][was]
            olds, news = (
                np.array(at, int) - len(it.covariates) for at, it in zip(covariates, (old, self), strict=True)
            )
            self.arrays["beside_samples"][place, news] = old.arrays["beside_samples"][was, olds]
        for column in (column for column in kept if column[1] == name):
            source, target = old._inputs.index(column), self._inputs.index(column)
            self.arrays["terms"][target] = old.arrays["terms"][source]
            if covariates:
                self._said(place)[target - self._parts[place].start] = old._said(was)[source - old._parts[was].start]

    def unfused(self, joint: Estimator) -> Self:
        """A copy whose rehearsal has yet to begin, for a new `joint` fusion."""
        twin = self.copy()
        twin._rehearsal = self._rehearsal and Estimator(self._rehearsal.spec, self._inputs)
        twin.set_units(joint)
        return twin

    def rewind(self, estimates: Vector) -> None:
        if self._rehearsal:
            self._rehearsal.rewind(estimates)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.arrays = {name: duplicate(array) for name, array in self.arrays.items()}
        twin._rehearsal = self._rehearsal and self._rehearsal.copy()
        return twin

    def save(self) -> Arrays:
        views = {path: view for name, it in self.arrays.items() for path, view in fields(it, _PREFIX + name).items()}
        rehearsal = self._rehearsal.save() if self._rehearsal else {}
        return views | {_REHEARSAL + path: view for path, view in rehearsal.items()}

    def load(self, joint: Estimator, arrays: Arrays) -> None:
        for name, records in self.arrays.items():
            for path, view in fields(records, _PREFIX + name).items():
                view[...] = arrays[path].reshape(view.shape)
        self.set_units(joint)
        if self._rehearsal:
            own = {name.removeprefix(_REHEARSAL): it for name, it in arrays.items() if name.startswith(_REHEARSAL)}
            migration.load(self._rehearsal, own)

    def conversion(self, index: int) -> Conversion:
        return each(Conversion, self.arrays["conversions"][index : index + 1])[0]

    def effects(self, index: int) -> list[Effect]:
        return each(Effect, self.arrays["effects"][index])

    def mapping(self, place: int) -> Mapping:
        return each(Mapping, self.arrays["mappings"][place : place + 1])[0]

    def terms(self, place: int) -> list[Term]:
        return each(Term, self.arrays["terms"][self._parts[place]])


def _shifts(effects: list[Effect], covariates: Matrix) -> Any:
    """What the covariates added to each sample. One that was missing is taken to have been in its middle."""
    values = lines.without_codes(covariates)
    return sum(
        it.slope * np.nan_to_num(own, nan=(it.low + it.high) / 2) for it, own in zip(effects, values, strict=True)
    )
