"""A session's calibration: it converts the readings, runs the filter, and maps its results to the reference."""

import copy
import math
from collections.abc import Sequence
from itertools import compress
from typing import Any, Self

import numpy as np

from sensorfuse.arrays import Arrays, Matrix
from sensorfuse.colocation import conversion, lines, mapping, pairs, passes
from sensorfuse.colocation.blend import blend
from sensorfuse.colocation.conversion import Conversion, Effect
from sensorfuse.colocation.mapping import EXPECTED, READ, VARIANCE, Mapping, Samples, Term
from sensorfuse.colocation.pairs import KEPT, Pairs
from sensorfuse.colocation.schedule import FEWEST, Schedule
from sensorfuse.engine import Column
from sensorfuse.models.level import settings
from sensorfuse.models.level.estimator import Estimator, Task
from sensorfuse.models.level.state import Sensor
from sensorfuse.records import blank, duplicate, each, fields
from sensorfuse.spec import Spec
from sensorfuse.stopping import stop_if_wanted

_PREFIX = "colocation."
_GATHERED = ("schedules", "pairs", "beside_pairs", "samples", "beside_samples")


def is_needed(spec: Spec) -> bool:
    given = any(sensor.effects for sensor in spec.sensors.values())
    return given or bool(_references(spec)) or any(channel.calibration for channel in spec.channels.values())


def _references(spec: Spec) -> dict[str, tuple[Any, Any]]:
    return {name: (it.gain, it.offset) for name, it in spec.sensors.items() if it.reference and not it.exclude}


class Colocation:
    def __init__(self, joint: Estimator, covariates: Sequence[str]) -> None:
        """`joint` is the fusion of all sensors."""
        spec, inputs, channels = joint.spec, len(joint.inputs), len(joint.channels)
        self._spec, self._inputs, self._channels, self.covariates = spec, joint.inputs, joint.channels, list(covariates)
        self._parts = [joint.part(place) for place in range(channels)]
        sampled, widest = bool(_references(spec)), max(part.stop - part.start for part in self._parts)
        self._sampled = sampled
        self.arrays: dict[str, Any] = {
            "conversions": blank(Conversion, inputs),
            "effects": blank(Effect, inputs, len(covariates)),
            "terms": blank(Term, inputs),
            "mappings": blank(Mapping, channels),
            "hints": blank(Effect, channels, len(covariates)),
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
                for covariate, hint in zip(self.covariates, self.hints(place), strict=True):
                    conversion.give_effect(hint, given.effects.get(covariate, 0.0), given.covariates.get(covariate))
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
        rows, due = (task.time, task.values, covariates, task.contexts), np.zeros(len(self._inputs), bool)
        said, mapped = np.empty((len(self._inputs), 3)), np.empty((len(self._channels), 3, count))
        while row < count:
            stop_if_wanted()
            known = *joint.settings(), arrays["conversions"]
            end = passes.prepare(*known, arrays["effects"], arrays["schedules"], due, *rows, row)
            joint.run(task, row, end)
            gathered = arrays["pairs"], arrays["beside_pairs"], arrays["samples"], arrays["beside_samples"]
            passes.finish(
                *known,
                arrays["mappings"],
                arrays["terms"],
                arrays["hints"],
                *gathered,
                *rows,
                task.table,
                task.traces,
                said,
                mapped,
                row,
                end,
            )
            if due.any():
                with np.errstate(all="ignore"):
                    self._refit(joint, np.flatnonzero(due).tolist())
            row = end
        blend(task.table, joint.outputs, mapped, arrays["corrections"])

    def _refit(self, joint: Estimator, due: list[int]) -> None:
        sensors = joint.records()
        for place, part in enumerate(self._parts):
            if own := [index for index in due if part.start <= index < part.stop]:
                # Noise that all the others share looks like the reference's. It is presumed no noisier than the best.
                noise = joint.least_noise(place)
                spot = any(sensor.spot for sensor in sensors[part])
                converted = [index for index in own if self._fit_line(index, sensors[index], noise, spot)]
                said = self._said(place)
                for index in converted:  # what was expected of it in a wrong unit is worthless
                    said[index - part.start, EXPECTED] = said[index - part.start, READ]
                    said[index - part.start, VARIANCE] = 0.0
                if converted:
                    self.set_units(joint)
                    joint.start_afresh(converted, place)
                self._fit_mapping(place, sensors[part], noise)

    def _fit_line(self, index: int, sensor: Sensor, noise: float, spot: bool) -> bool:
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
        # Between spot checks nothing would mend a step, so there the effects turn about the covariates' last values.
        now = np.where(np.isnan(covariates[learned, -1]) | (not spot), line.centres, covariates[learned, -1])
        return conversion.take(self.conversion(index), list(compress(effects, learned)), line, sensor.known, noise, now)

    def _fit_mapping(self, place: int, sensors: list[Sensor], noise: float) -> None:
        sample, part = each(Pairs, self.arrays["samples"][place : place + 1])[0], self._parts[place]
        order, beside = pairs.in_order(sample), self.arrays["beside_samples"][place]
        covariates, reference = beside[len(beside) - len(self.covariates) :, order], sample.references[order]
        lined = self.arrays["conversions"]["error"][part] > 0
        shared = max(sensor.wander * sensor.known.steady for sensor in sensors)
        said, variances = self._said(place)[lined][:, :VARIANCE, order], np.empty((3, lined.sum()))
        for at, index in enumerate(part.start + np.flatnonzero(lined)):
            line, sensor = self.conversion(index), sensors[index - part.start]
            said[at] = (said[at] - line.offset - _shifts(self.effects(index), covariates)) / line.gain
            own = np.array([sensor.noise, sensor.wander + shared]) * sensor.known.scale**2
            variances[:, at] = np.array([line.error, *own]) / line.gain**2
        read = said[:, READ]
        read[(read - reference) ** 2 > mapping.GROSS**2 * variances[0, :, None]] = np.nan
        usable = (~np.isnan(read)).any(axis=0)
        kept = (it[..., usable] for it in (reference, pairs.worth(sample), said[:, EXPECTED], read))
        samples = Samples._make([*kept, lines.without_codes(covariates)[:, usable], *variances, noise])
        mapping.fit(self.mapping(place), list(compress(self.terms(place), lined)), self.hints(place), samples)

    def conclude(self, joint: Estimator) -> Self:
        """A copy that has fitted all pairs, and takes no more."""
        twin = self.copy()
        with np.errstate(all="ignore"):
            twin._refit(joint, np.flatnonzero(self.arrays["schedules"]["new"]).tolist())
        twin.arrays |= {name: twin.arrays[name][:0] for name in _GATHERED}
        return twin

    def _said(self, place: int) -> Matrix:
        """A view of a channel's samples: sensors × 3 × places, in the sensors' own units."""
        count = self._parts[place].stop - self._parts[place].start
        said: Matrix = self.arrays["beside_samples"][place, : 3 * count].reshape(count, 3, KEPT)
        return said

    def set_units(self, joint: Estimator) -> None:
        for index, own in enumerate(each(Conversion, self.arrays["conversions"])):
            if own.converted:
                joint.set_unit(index, own.scale, own.zero)

    def carry(self, old: Self | None, joint: Estimator, kept: Sequence[Column]) -> None:
        """Take over what is known of these columns. `joint` has done so already."""
        if old is None:
            return
        names = [name for name in self.covariates if name in old.covariates]
        olds, news = ([it.covariates.index(name) for name in names] for it in (old, self))
        gone, sensors = [name not in names for name in old.covariates], joint.records()
        # Pairs with another reference, or on another scale, say nothing of this one.
        alike = _references(old._spec) == _references(self._spec) and all(
            column in kept for column in old._inputs if column[0] in _references(old._spec)
        )
        for column in kept:
            source, target = old._inputs.index(column), self._inputs.index(column)
            self.arrays["conversions"][target] = old.arrays["conversions"][source]
            self.arrays["effects"][target, news] = old.arrays["effects"][source, olds]
            if math.isnan(sensors[target].known.offset):
                line, (shift, _) = self.conversion(target), conversion.usual(compress(old.effects(source), gone))
                line.base, line.offset = line.base + shift, line.offset + shift
            if alike and self._sampled:
                self.arrays["schedules"][target] = old.arrays["schedules"][source]
                self.arrays["pairs"][target] = old.arrays["pairs"][source]
                self.arrays["beside_pairs"][target, news] = old.arrays["beside_pairs"][source, olds]
        for name in {channel for _, channel in kept}:
            stands = settings.given_calibration(old._spec, name) == settings.given_calibration(self._spec, name)
            if stands:
                self._carry_mapping(old, name, kept, (olds, news), alike and self._sampled)
        self._take_what_is_given(joint)
        self.set_units(joint)

    def _carry_mapping(
        self, old: Self, name: str, kept: Sequence[Column], covariates: tuple[list[int], ...], sampled: bool
    ) -> None:
        """`covariates` has their old places and their new. The samples are carried too if `sampled`."""
        was, place = old._channels.index(name), self._channels.index(name)
        self.arrays["mappings"][place] = old.arrays["mappings"][was]
        self.arrays["hints"][place, covariates[1]] = old.arrays["hints"][was, covariates[0]]
        gone, own = [it not in self.covariates for it in old.covariates], self.mapping(place)
        shift, doubt = conversion.usual(compress(old.hints(was), gone))
        lost = sum(
            term.share
            * math.sqrt(conversion.usual(compress(old.effects(index), gone))[1])
            / abs(old.conversion(index).gain)
            for index, term in enumerate(old.terms(was), old._parts[was].start)
            if term.share and old.conversion(index).gain
        )
        own.offset, own.variance = own.offset + shift, own.variance + doubt + lost**2
        if not self._sampled:
            mapping.hand_over(self.mapping(place))
        if old.arrays["corrections"].shape[2] == self.arrays["corrections"].shape[2]:
            self.arrays["corrections"][place] = old.arrays["corrections"][was]
        if sampled:
            self.arrays["samples"][place] = old.arrays["samples"][was]
            olds, news = (
                np.array(at, int) - len(it.covariates) for at, it in zip(covariates, (old, self), strict=True)
            )
            self.arrays["beside_samples"][place, news] = old.arrays["beside_samples"][was, olds]
        for column in (column for column in kept if column[1] == name):
            source, target = old._inputs.index(column), self._inputs.index(column)
            self.arrays["terms"][target] = old.arrays["terms"][source]
            if sampled:
                self._said(place)[target - self._parts[place].start] = old._said(was)[source - old._parts[was].start]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.arrays = {name: duplicate(array) for name, array in self.arrays.items()}
        return twin

    def save(self) -> Arrays:
        return {path: view for name, it in self.arrays.items() for path, view in fields(it, _PREFIX + name).items()}

    def load(self, joint: Estimator, arrays: Arrays) -> None:
        for name, records in self.arrays.items():
            for path, view in fields(records, _PREFIX + name).items():
                if path in arrays or not (name == "hints" or path.endswith(".leverages")):  # format 2 lacks these
                    view[...] = arrays[path].reshape(view.shape)
        for name in ("pairs", "samples"):
            for place, oldest in enumerate(arrays.get(f"{_PREFIX}{name}.next", ())):
                pairs.unroll(each(Pairs, self.arrays[name])[place], self.arrays["beside_" + name][place], int(oldest))
        self.set_units(joint)

    def conversion(self, index: int) -> Conversion:
        return each(Conversion, self.arrays["conversions"][index : index + 1])[0]

    def effects(self, index: int) -> list[Effect]:
        return each(Effect, self.arrays["effects"][index])

    def hints(self, place: int) -> list[Effect]:
        return each(Effect, self.arrays["hints"][place])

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
