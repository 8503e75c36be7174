"""The filter's whole state. Its states and parameters have names, by which they are carried to another layout."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sensorfuse.arrays import Arrays, Matrix, Vector
from sensorfuse.engine import Column, Extra
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.simd import aligned
from sensorfuse.models.extended.model import Model
from sensorfuse.models.extended.state import NONE, RIVAL, SPARE, STATE, Channel, Core, Estimate, Parameter
from sensorfuse.records import blank, duplicate, each, fields
from sensorfuse.spec import Sensor, SlowError

DEFAULT_MEMORY = 2000
_SETTINGS = (
    "core.rules.",
    "channels.known.",
    "parameters.learned",
    "parameters.lively",
    "parameters.drifts",
    "parameters.pinned",
    "estimates.formula.",
    "estimates.rate.",
    "estimates.wrap",
    "estimates.low",
)


class Memory:
    def __init__(self, model: Model, sensors: Sequence[str], inputs: Sequence[Column], extras: Sequence[Extra]) -> None:
        self.inputs, errors = inputs, [model.errors(column) for column in inputs]
        states, parameters = dict.fromkeys(model.states), dict.fromkeys(model.parameters)
        names = [
            (it.offset and "offset " + it.offset, it.gain and "gain " + it.gain, it.slow_variance and f"slow {column}")
            for column, it in zip(inputs, errors, strict=True)
        ]
        # By name, so that a new sensor changes the order of no others, nor the rounding.
        states |= dict.fromkeys(sorted({name for own in names for name in own if name}))
        parameters |= dict.fromkeys(sorted({"time " + it.slow_time for it in errors if it.slow_variance}))
        for name in sorted({it.slow_variance for it in errors if it.slow_variance}):
            parameters |= dict.fromkeys(["slow " + name, "stated " + name])
        self.states, self.parameter_names, self.estimate_names = list(states), list(parameters), model.estimates
        self.records: dict[str, Any] = {
            "core": blank(Core, 1),
            "channels": blank(Channel, len(inputs)),
            "parameters": blank(Parameter, len(parameters)),
            "estimates": blank(Estimate, len(model.estimates)),
        }
        self.gaussians = aligned(3 + len(parameters), 1 + len(states), len(states))
        self.caused = np.zeros((len(inputs), len(model.weighted)))
        table: list[Column | Extra] = [*inputs, *extras]
        for column, channel, own, named in zip(inputs, self.channels, errors, names, strict=True):
            known = channel.known
            known.owner, known.partner, known.stands_for = sensors.index(column[0]), NONE, NONE
            known.stated = table.index(stated) if (stated := Extra("std", *column)) in table else NONE
            known.offset_state, known.gain_state, known.slow_state = (
                self.states.index(it) if it else NONE for it in named
            )
            if own.slow_variance:
                known.slow_time = self.parameter_names.index("time " + own.slow_time)
                known.slow_variance = self.parameter_names.index("slow " + own.slow_variance)
            model.set_known(known, column, inputs)
        self.prescribe(model)

    def prescribe(self, model: Model) -> None:
        """Write what the spec says. All that it leaves out stays as it was learned."""
        spec, rules, parameters = model.spec, self.core.rules, self.parameters
        rules.own, rules.size, rules.estimates, rules.weighted = map(
            len, (model.states, self.states, model.estimates, model.weighted)
        )
        rules.guard, rules.memory, rules.period = (
            spec.guard is not False,
            spec.memory or DEFAULT_MEMORY,
            spec.period or 0,
        )
        rules.controls = len(model.controls)
        rules.ahead, rules.covariance = spec.outputs.predict or 0, spec.outputs.covariance
        for (name, _), channel in zip(self.inputs, self.channels, strict=True):
            known, slow = channel.known, spec.sensors.get(name, Sensor()).slow_error or SlowError()
            for variance, given in ((channel.white, known.noise), (channel.scale, known.std_scale**2)):
                variance.value = variance.value if math.isnan(given) or not channel.values.count else given
            if known.slow_state != NONE:
                give(parameters[known.slow_time], slow.time_constant)
                give(parameters[known.slow_variance], slow.std and slow.std**2)
                give(parameters[known.slow_variance + 1], None)
                for own in parameters[known.slow_variance : known.slow_variance + 2]:
                    own.drifts = own.learned and not known.locates and known.gain_state == NONE
        model.set_rules(self)
        rules.agile = any(it.lively for it in parameters)

    @property
    def core(self) -> Core:
        return each(Core, self.records["core"])[0]

    @property
    def channels(self) -> list[Channel]:
        return each(Channel, self.records["channels"])

    @property
    def parameters(self) -> list[Parameter]:
        return each(Parameter, self.records["parameters"])

    @property
    def estimates(self) -> list[Estimate]:
        return each(Estimate, self.records["estimates"])

    @property
    def mean(self) -> Vector:
        mean: Vector = self.gaussians[STATE, MEAN]
        return mean

    @property
    def covariance(self) -> Matrix:
        return self.gaussians[STATE, :MEAN, : len(self.states)]

    def set_state(self, state: int, mean: float, variance: float, parameter: int = NONE) -> None:
        """Forget all that was known of it. The variance may be the doing of a parameter."""
        self.gaussians[:, state], self.gaussians[:, :, state] = 0.0, 0.0
        self.mean[state], self.gaussians[[STATE, 1 + parameter], state, state] = mean, variance
        self.core.contested, self.core.chance = False, 0.0

    def carry(self, old: Self, kept: Sequence[Column]) -> None:
        """Take over the model's state, and what is known of these columns."""
        olds, news = ([it.inputs.index(column) for column in kept] for it in (old, self))
        for name, view in self._fields("channels").items():
            view[news] = old._fields("channels")[name][olds]
        self.caused[news] = old.caused[olds]
        theirs = old.records["channels"]["known"][olds]
        slow = theirs[theirs["slow_state"] != NONE]
        states = [*range(old.core.rules.own), *theirs["offset_state"], *theirs["gain_state"], *slow["slow_state"]]
        parameters = [place for place, name in enumerate(old.parameter_names) if name.startswith("model ")]
        parameters += [*slow["slow_time"], *slow["slow_variance"], *(slow["slow_variance"] + 1)]
        gone = np.delete(old.records["channels"]["known"], olds)  # what one of those shared was learned from it too
        states = list(set(states) - {*gone["offset_state"], *gone["gain_state"]})
        pooled = gone[gone["slow_state"] != NONE]
        parameters = list(set(parameters) - {*pooled["slow_variance"], *(pooled["slow_variance"] + 1)})
        self.records["channels"]["joined"][news] &= ~np.isin(theirs["slow_variance"], pooled["slow_variance"]) | (
            theirs["slow_state"] == NONE
        )
        rows = _matched(old.states, self.states, states)
        layers = _matched(old.parameter_names, self.parameter_names, parameters)
        estimates = _matched(old.estimate_names, self.estimate_names, range(len(old.estimate_names)))
        for part, (sources, targets) in (("core", ([0], [0])), ("parameters", layers), ("estimates", estimates)):
            for name, view in self._fields(part).items():
                view[targets] = old._fields(part)[name][sources]
        source, target = (
            np.ix_([STATE, RIVAL, *np.add(1, a).astype(int)], [*b, MEAN], b) for a, b in zip(layers, rows, strict=True)
        )
        self.gaussians[target] = old.gaussians[source]

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin.records, twin.caused = {name: duplicate(it) for name, it in self.records.items()}, self.caused.copy()
        twin.gaussians = aligned(*self.gaussians.shape)
        twin.gaussians[...] = self.gaussians
        return twin

    def _fields(self, part: str) -> Arrays:
        views = fields(self.records[part], part)
        return {
            path: it for path, it in views.items() if not path.startswith((*_SETTINGS, "core.counts", "core.blamed"))
        }

    def save(self) -> Arrays:
        arrays = {path: view for part in self.records for path, view in self._fields(part).items()}
        return arrays | {"gaussians": self.gaussians[:SPARE, :, : len(self.states)], "caused": self.caused}

    def load(self, arrays: Arrays) -> None:
        for name, view in self.save().items():
            view[...] = arrays[name].reshape(view.shape)
        if (self.records["channels"]["count"] < 0).any():
            raise ValueError("a count is negative")


def give(parameter: Parameter, value: float | None) -> None:
    """It is learned if there is no value."""
    parameter.learned = value is None
    if value is not None:
        parameter.usual, parameter.least, parameter.most = value, 0.0, math.inf
        parameter.variance.value = parameter.variance.value if parameter.lively and parameter.age else value


def wake(parameter: Parameter, value: float, least: float = 0.0, most: float = math.inf) -> None:
    """Give it a first guess, unless it has a value."""
    if not parameter.variance.value:
        parameter.variance.value, parameter.usual, parameter.least, parameter.most = value, value, least, most


def _matched(old: Sequence[str], new: Sequence[str], places: Sequence[int]) -> tuple[list[int], list[int]]:
    """Those of the old places whose names are among the new, and their places there."""
    sources = [place for place in sorted(set(places) - {NONE}) if old[place] in new]
    return sources, [new.index(old[place]) for place in sources]
