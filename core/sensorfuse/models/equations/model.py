"""From a spec to the states and the program of its equations; and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sensorfuse.arrays import Arrays
from sensorfuse.engine import Column, Extra
from sensorfuse.errors import NEW_SESSION, BatchError, ChangeError, SpecError, suggest
from sensorfuse.models.equations import dynamics, start
from sensorfuse.models.equations.system import System
from sensorfuse.models.extended import settings
from sensorfuse.models.extended.learned import within_spec
from sensorfuse.models.extended.memory import Memory, give
from sensorfuse.models.extended.model import Errors, Start
from sensorfuse.models.extended.settings import LEAVE_OUT, PLAIN, refuse
from sensorfuse.models.extended.state import EQUATIONS, Known
from sensorfuse.spec import DEFAULT_CHANNEL, EquationsModel, Spec

MOST_CHANNELS, MOST_VARIABLES = 32, 24  # a reading costs about sensors × states² operations
_AWAITED = "the first few readings are still awaited"
_UNSEEN = (
    "no reading depends on them, or only on a combination of them; add a sensor, or a `rate` that ties them to others"
)


class Equations:
    states: Sequence[str]
    parameters: Sequence[str]
    estimates: Sequence[str]
    weighted: Sequence[str]
    controls: Sequence[str]

    def __init__(self, spec: Spec) -> None:
        assert isinstance(spec.model, EquationsModel)
        self.spec, self._model = spec, spec.model
        settings.check(spec)
        self._system = system = System(spec, spec.model)
        self.weighted, self.controls, self.estimates = list(spec.model.states), spec.model.inputs, list(system.shown)
        self.states = [f"model {name}{'^' * (name in system.logarithmic)}" for name in system.variables]
        self.parameters = [f"model {name}" for name in (*spec.model.states, *system.unknown)]
        self.program, self.scratch = system.program, dynamics.NOISES + 2 * len(self.weighted)
        if len(self.states) > MOST_VARIABLES:
            raise SpecError(
                f"model: has over {MOST_VARIABLES} states, inputs and constants to learn; use several sessions"
            )
        for name in set(spec.channels) - set(self.estimates):
            raise SpecError(
                f"channels: under `equations` they are the states and the derived; {suggest(name, self.estimates)}"
            )
        for name, sensor in spec.sensors.items():
            refuse(
                {"at": (sensor.at is not None, "write the place into what it `measures`; " + LEAVE_OUT)},
                f"sensors.{name}.",
            )
            if not sensor.measures and not sensor.channels and len(self.weighted) > 1 and name not in self.estimates:
                raise SpecError(
                    f"sensors.{name}.measures: is required, since there are several states; "
                    f'give a formula, such as "{self.weighted[0]}"'
                )
        try:
            self.check_columns([(name, it) for name in spec.sensors for it in self.channels_of(name)], (), "sensors")
        except BatchError as error:
            raise SpecError(str(error)) from None

    def _reads(self, column: Column) -> str | None:
        """The estimate that a sensor without a formula reads: the one that its channel or itself is named after."""
        sensor, channel = column
        if sensor in self.controls:
            return None
        names = (
            [channel] if channel != DEFAULT_CHANNEL else [channel, sensor, *self.weighted[: len(self.weighted) == 1]]
        )
        return next((name for name in names if name in self.estimates), None)

    def channels_of(self, sensor: str) -> list[str]:
        return self.spec.sensors.get(sensor, PLAIN).channels or [DEFAULT_CHANNEL]

    def may_send(self, column: Column) -> bool:
        return column[1] == DEFAULT_CHANNEL if column[0] in self._system.measured else self._reads(column) is not None

    def rank(self, column: Column) -> int:
        return self.estimates.index(column[1]) if column[1] in self.estimates else -1

    def check_columns(self, columns: Sequence[Column], extras: Sequence[Extra], field: str) -> None:
        if any(extra.kind == "covariate" for extra in extras):
            raise BatchError("covariates: `equations` takes none; name them under `inputs`, and send them as `control`")
        for sensor, channel in columns:
            if sensor in self._system.measured and channel != DEFAULT_CHANNEL:
                raise BatchError(
                    f"{field}.{sensor}: it `measures` one formula, so send a bare number, "
                    f"not the channel {channel!r:.60}"
                )
            if not self.may_send((sensor, channel)):
                fix = (
                    "send it as `control`"
                    if sensor in self.controls
                    else "say in the spec's `sensors` what it `measures`"
                )
                raise BatchError(
                    f"{field}.{sensor}: it is not known what this reads; {fix}, "
                    f"or name its channels after the states, {self.weighted}"
                )
            self.set_known(settings.scratch(), (sensor, channel), ())
        if len(set(columns)) > MOST_CHANNELS:
            raise BatchError(f"{field}: `equations` takes {MOST_CHANNELS} channels of all sensors together; use fewer")

    def check_change(self, old: Spec) -> None:
        assert isinstance(old.model, EquationsModel)
        for field in ("states", "inputs"):
            if list(getattr(old.model, field)) != list(getattr(self._model, field)):
                raise ChangeError(
                    f"model.{field}: their names cannot be changed once rows have been fused; {NEW_SESSION}"
                )

    def errors(self, column: Column) -> Errors:
        sensor, own = self.spec.sensors.get(column[0], PLAIN), str(column)
        slow = settings.slow_names(self.spec, column, own, "all")
        return Errors(own * (sensor.offset == "learn"), own * (sensor.gain == "learn"), *slow)

    def set_known(self, known: Known, column: Column, columns: Sequence[Column]) -> None:
        listed, system = self.channels_of(column[0]), self._system
        settings.set_known(known, self.spec, column, listed)
        known.kind, known.axis = system.measured.get(column[0]) or system.shown[self._reads(column) or ""]
        known.locates = known.holds = True
        for index, (name, places) in enumerate(system.shown.items()):
            if places == (known.kind, known.axis):
                known.stands_for = index if index < len(self.weighted) else known.stands_for
                if channel := self.spec.channels.get(name):
                    known.wrap, (known.low, known.high) = channel.wrap or 0, channel.range or (known.low, known.high)

    def meaning(self, column: Column) -> Any:
        return self.spec.sensors.get(column[0], PLAIN).measures

    def set_rules(self, memory: Memory) -> None:
        rules, system, parameters = memory.core.rules, self._system, memory.parameters
        rules.model, rules.moving = EQUATIONS, bool(system.rates)
        for estimate, name in zip(memory.estimates, self.estimates, strict=True):
            estimate.formula.first, estimate.formula.end = system.shown[name]
            estimate.rate.first, estimate.rate.end = system.rates.get(name, (0, 0))
            if channel := self.spec.channels.get(name):
                estimate.wrap, estimate.low = channel.wrap or 0, channel.range[0] if channel.range else 0
        for parameter, state in zip(parameters, self._model.states.values(), strict=False):
            given = (
                None if state.noise == "learn" else state.noise if state.noise is not None or not state.rate else 0.0
            )
            parameter.lively = rules.guard and given is None
            give(parameter, given)
        for place, (name, initial) in enumerate(system.unknown.items(), len(self.weighted)):
            parameters[place].pinned = 1.0 if name in system.logarithmic else initial**2 or 1.0
            if memory.core.running and not memory.covariance[place, place]:
                memory.set_state(place, initial * (name not in system.logarithmic), parameters[place].pinned)

    def attend(self, memory: Memory, time: float, given: Start | None) -> Start | None:
        return start.Starter(memory, self._system, self._model, time).attend(given)

    def describe(self, memory: Memory) -> dict[str, Any]:
        given, system, point = self.spec.to_dict(), self._system, memory.mean[: len(self.states)]
        found = dict(given["model"])
        found["states"] = {
            name: own | ({"noise": within_spec(it.usual)} if it.learned and it.usual else {})
            for (name, own), it in zip(found["states"].items(), memory.parameters, strict=False)
        }
        if memory.core.running and system.unknown:
            found["constants"] = found["constants"] | {
                name: within_spec(system.constant(name, point)) for name in system.unknown
            }
        with np.errstate(all="ignore"):
            unseen = start.unseen(system, self._model, [it for it in memory.channels if it.live], point)
        names = [name for name, hidden in zip(self.weighted, unseen | (not memory.core.running), strict=True) if hidden]
        diagnostics = {"undetermined": names} | (
            {"reason": _UNSEEN if memory.core.running else _AWAITED} if names else {}
        )
        return {"channels": given.get("channels", {}), "model": found, "diagnostics": diagnostics}

    def migrate(self, memory: Memory, arrays: Arrays) -> None:
        raise ValueError("no earlier format has this model")
