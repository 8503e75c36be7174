"""From a spec to the motion's states, its sensors' errors and their settings; and back."""

import math
from collections.abc import Sequence
from typing import Any

from sensorfuse.arrays import Arrays
from sensorfuse.engine import Column, Extra
from sensorfuse.errors import NEW_SESSION, BatchError, ChangeError, SpecError, suggest
from sensorfuse.models.extended import settings
from sensorfuse.models.extended.learned import within_spec
from sensorfuse.models.extended.memory import Memory, give
from sensorfuse.models.extended.model import Errors, Start
from sensorfuse.models.extended.settings import LEAVE_OUT, PLAIN, refuse
from sensorfuse.models.extended.state import MOTION, NONE, Known
from sensorfuse.models.motion import fix, migration, start
from sensorfuse.models.motion.dynamics import push_of
from sensorfuse.models.motion.earth import FULL_CIRCLE, POLE
from sensorfuse.models.motion.kinds import (
    ACCELERATION,
    ANCHORED,
    BEARING,
    FORWARD_SPEED,
    FREE_SPACE,
    HEADING,
    KINDS,
    POSITION,
    RANGE,
    SIGNAL,
    SPEED,
    STEERING,
    SWERVING,
    TIME_CONSTANT,
    TURN_RATE,
    VELOCITY,
)
from sensorfuse.spec import DEFAULT_CHANNEL, MOST_AXES, Channel, MotionModel, Sensor, Spec

MOST_CHANNELS, MOST_OFFSETS = 128, 16  # a reading costs about parameters × states² operations
_DETOURS, _SHADOWS, _DRIFTS = 0.01, 0.01, 0.002  # priors of slow variances, in white ones
_SUFFIXES = ("", "_velocity", "_acceleration")
_SHORTEST, _LONGEST = 1e-12, 1e12  # time constants that a spec takes
_ANYWHERE = Channel()


class Motion:
    states: Sequence[str]
    parameters: Sequence[str]
    estimates: Sequence[str]
    weighted: Sequence[str]
    controls: Sequence[str] = ()
    program, scratch = settings.NO_PROGRAM, 0

    def __init__(self, spec: Spec) -> None:
        assert isinstance(spec.model, MotionModel)
        self.spec, self._model, self.weighted = spec, spec.model, spec.model.axis_names
        kinds, moving = {self._kind(name) for name in spec.sensors}, [a + it for it in _SUFFIXES for a in self.weighted]
        self._wheeled = max(kinds, default=POSITION) >= FORWARD_SPEED
        self._joined = self._model.geographic or bool(kinds & {*ANCHORED}) or self._wheeled
        self.estimates = [*moving, *["heading"] * self._wheeled]
        self.states = [
            f"model {it}" for it in (*range(len(moving)), *("east", "north", "turning")[: 3 * self._wheeled])
        ]
        self.parameters = [f"model {it}" for it in ("time", "steering", "swerving", *range(len(self.weighted)))]
        noise = self._model.noise
        self._noises = noise if isinstance(noise, list) else [noise] * len(self.weighted)
        self._check()

    def _kind(self, sensor: str) -> int:
        return KINDS.index(self.spec.sensors.get(sensor, PLAIN).measures or KINDS[POSITION])

    def _check(self) -> None:
        spec, axes = self.spec, self.weighted
        settings.check(spec)
        if len(set(self.estimates)) < len(self.estimates):
            raise SpecError("model.axes: two states would share a name; rename one")
        if len(self._noises) != len(axes):
            raise SpecError(
                f"model.noise: has {len(self._noises)} entries; give one for each axis, or one number for all"
            )
        for name, channel in spec.channels.items():
            if name not in axes:
                raise SpecError(f"channels: under `motion` they are the axes; {suggest(name, axes)}")
            if self._joined and channel.wrap is not None:
                raise SpecError(f"channels.{name}.wrap: the axes of a place in space cannot be angles; " + LEAVE_OUT)
        for name, sensor in spec.sensors.items():
            self._check_sensor(name, sensor)
        try:
            self.check_columns([(name, it) for name in spec.sensors for it in self.channels_of(name)], (), "sensors")
        except BatchError as error:
            raise SpecError(str(error)) from None

    def _check_sensor(self, name: str, sensor: Sensor) -> None:
        kind, axes, at = self._kind(name), len(self.weighted), sensor.at or []
        least, most = (2, axes) if kind == BEARING else (axes, min(axes + 1, MOST_AXES))
        flat = (kind == BEARING or kind >= FORWARD_SPEED) and axes < 2
        refused = {
            "measures": (flat, f'a {KINDS[kind]} needs two axes; along one, use "position" or "velocity"'),
            "at": (kind not in ANCHORED and bool(at), 'only a "range", a "bearing" or a "signal_strength" has it'),
            "path_loss": (kind != SIGNAL and sensor.path_loss is not None, 'only a "signal_strength" has it'),
            "gain": (kind == SIGNAL and sensor.gain is not None, "a signal's gain is its `path_loss`; give that"),
        }
        refuse(refused, f"sensors.{name}.")
        if sensor.gain == "learn" and kind in (POSITION, BEARING, HEADING):
            raise SpecError(
                f"sensors.{name}.gain: a {KINDS[kind]} has no gain to learn; give the number, or leave it out"
            )
        if kind in ANCHORED and not least <= len(at) <= most:
            place = ", ".join(self.weighted[:least])
            raise SpecError(
                f"sensors.{name}.at: a {KINDS[kind]} needs the place that it is measured from, as [{place}]"
            )
        if kind in ANCHORED and self._model.geographic and abs(at[0]) > POLE:
            raise SpecError(f"sensors.{name}.at: a latitude lies between -90 and 90; give [lat, lon] in degrees")
        if sensor.gain not in (None, 1, [1, 1]) and self._model.geographic and kind == POSITION:
            gains = sensor.gain if isinstance(sensor.gain, list) else [sensor.gain] * MOST_AXES
            if any(
                it != 1 and axis in self.weighted[:2] for it, axis in zip(gains, self.channels_of(name), strict=False)
            ):
                raise SpecError(f"sensors.{name}.gain: a latitude or longitude has none; send degrees")

    def _possible(self, sensor: str) -> list[str]:
        return [DEFAULT_CHANNEL] if self._kind(sensor) >= SPEED else list(self.weighted)

    def channels_of(self, sensor: str) -> list[str]:
        return self.spec.sensors.get(sensor, PLAIN).channels or self._possible(sensor)

    def may_send(self, column: Column) -> bool:
        possible = self._possible(column[0])
        return column[1] in possible or (column[1] == DEFAULT_CHANNEL and len(possible) == 1)

    def rank(self, column: Column) -> int:
        return self.weighted.index(column[1]) if column[1] in self.weighted else -1

    def check_columns(self, columns: Sequence[Column], extras: Sequence[Extra], field: str) -> None:
        if any(extra.kind != "std" for extra in extras):
            raise BatchError("covariates: `motion` takes none; correct the readings for them before sending")
        for sensor, channel in columns:
            if not self.may_send((sensor, channel)):
                possible, kind = self._possible(sensor), KINDS[self._kind(sensor)]
                form = "a bare number" if possible == [DEFAULT_CHANNEL] else f"channels named by the axes, {possible}"
                sent = "a bare number" if channel == DEFAULT_CHANNEL else f"the channel {channel!r:.60}"
                raise BatchError(
                    f"{field}.{sensor}: a {kind} sensor sends {form}, not {sent}; "
                    "send that, or say in the spec's `sensors` what it `measures`"
                )
            self.set_known(settings.scratch(), (sensor, channel), ())
        if len(set(columns)) > MOST_CHANNELS:
            raise BatchError(f"{field}: `motion` takes {MOST_CHANNELS} channels of all sensors together; use fewer")
        if sum(self.errors(column).offset == str(column) for column in set(columns)) > MOST_OFFSETS:
            raise BatchError(
                f"{field}: `motion` learns the offsets of at most {MOST_OFFSETS} channels; "
                "give some sensors their `offset`, or use fewer"
            )

    def check_change(self, old: Spec) -> None:
        assert isinstance(old.model, MotionModel)
        changed = {
            "axes": old.model.axis_names != self.weighted,
            "geographic": old.model.geographic != self._model.geographic,
        }
        for field in filter(changed.get, changed):
            raise ChangeError(f"model.{field}: cannot be changed once rows have been fused; {NEW_SESSION}")

    def errors(self, column: Column) -> Errors:
        """Sensors of one kind are presumed alike: they share their slow errors' size, and anchors their calibration."""
        sensor, kind, own = self.spec.sensors.get(column[0], PLAIN), self._kind(column[0]), str(column)
        plain = self.spec.guard is False and sensor.noise is not None
        offset = (
            own
            if kind in (VELOCITY, ACCELERATION, TURN_RATE)
            else KINDS[kind] * (kind == SIGNAL or (kind == RANGE and not plain))
        )
        gain = (
            own * (not plain)
            if kind in (SPEED, FORWARD_SPEED)
            else KINDS[kind] * (kind == SIGNAL or (kind == RANGE and not plain))
        )
        offset = own if sensor.offset == "learn" else offset * (sensor.offset is None)
        gain = own if sensor.gain == "learn" else gain * (sensor.gain is None and sensor.path_loss is None)
        axis = max(self.rank(column), 0)
        group = f"{KINDS[kind]} {0 if self._joined and axis < 2 else axis}"
        return Errors(offset, gain, *settings.slow_names(self.spec, column, group, KINDS[kind]))

    def set_known(self, known: Known, column: Column, columns: Sequence[Column]) -> None:
        sensor, kind, axis = self.spec.sensors.get(column[0], PLAIN), self._kind(column[0]), max(self.rank(column), 0)
        listed = self.channels_of(column[0])
        settings.set_known(
            known, self.spec, (column[0], listed[0] if len(self._possible(column[0])) == 1 else column[1]), listed
        )
        known.kind, known.axis, known.at[: len(sensor.at or ())] = kind, axis, sensor.at or ()
        known.locates, known.holds = kind == POSITION or kind in ANCHORED, kind not in (RANGE, BEARING)
        known.wrap, known.scaled = FULL_CIRCLE * (kind in (BEARING, HEADING)), kind != SIGNAL
        known.gain = (sensor.path_loss or FREE_SPACE) / FREE_SPACE if kind == SIGNAL else known.gain
        known.slow_share = {RANGE: _DETOURS, SIGNAL: _SHADOWS}.get(kind, known.slow_share if known.locates else _DRIFTS)
        if kind != POSITION:
            return
        own, widest = self.spec.channels.get(self.weighted[axis], _ANYWHERE), math.inf
        known.wrap, known.stands_for = own.wrap or 0, NONE if sensor.offset == "learn" else axis
        if self._model.geographic and axis < 2:
            widest, partner = (POLE, FULL_CIRCLE)[axis], (column[0], self.weighted[1 - axis])
            known.partner, known.wrap = columns.index(partner) if partner in columns else NONE, FULL_CIRCLE * axis
        low, high = own.range or (-widest, widest)
        known.low, known.high = max(low, -widest), min(high, widest)

    def meaning(self, column: Column) -> Any:
        return self._kind(column[0]), self.spec.sensors.get(column[0], PLAIN).at

    def set_rules(self, memory: Memory) -> None:
        rules, parameters, estimates = memory.core.rules, memory.parameters, memory.estimates
        rules.model, rules.axes, rules.geographic = MOTION, len(self.weighted), self._model.geographic
        rules.constraints = 2 * (self._wheeled or SIGNAL in map(self._kind, self.spec.sensors))
        rules.wheeled, rules.planar = self._wheeled, self._joined and len(set(self._noises[:2])) == 1
        give(parameters[TIME_CONSTANT], self._model.time_constant)
        parameters[STEERING].learned, parameters[STEERING].lively, parameters[SWERVING].learned = (
            True,
            rules.guard,
            True,
        )
        for axis, (name, noise) in enumerate(zip(self.weighted, self._noises, strict=True)):
            own, channel = parameters[push_of(rules, axis)], self.spec.channels.get(name, _ANYWHERE)
            own.learned, own.lively, own.pinned = noise is None, rules.guard, noise or 0.0
            estimates[axis].wrap, estimates[axis].low = channel.wrap or 0, channel.range[0] if channel.range else 0
        if rules.geographic:
            estimates[1].wrap, estimates[1].low = FULL_CIRCLE, -FULL_CIRCLE / 2
        estimates[-1].wrap = FULL_CIRCLE if self._wheeled else estimates[-1].wrap

    def attend(self, memory: Memory, time: float, given: Start | None) -> Start | None:
        return start.Starter(memory, self._limits(), time).attend(given)

    def _limits(self) -> list[tuple[float, float]]:
        ranges = (self.spec.channels.get(name, _ANYWHERE).range for name in self.weighted)
        return [(it[0], it[1]) if it else (-math.inf, math.inf) for it in ranges]

    def describe(self, memory: Memory) -> dict[str, Any]:
        given, parameters, rules = self.spec.to_dict(), memory.parameters, memory.core.rules
        found, lasts = dict(given["model"]), parameters[TIME_CONSTANT].variance.value
        pushes = [parameters[push_of(rules, axis)] for axis in range(rules.axes)]
        if lasts:
            found["time_constant"] = min(max(lasts, _SHORTEST), _LONGEST)
        if lasts and all(it.usual for it in pushes):
            found["noise"] = [it.pinned or within_spec(it.usual * lasts / 2) for it in pushes]
        losses = {
            sensor: {"path_loss": max(FREE_SPACE * float(1 + memory.mean[it.known.gain_state]), _SHORTEST)}
            for (sensor, _), it in zip(memory.inputs, memory.channels, strict=True)
            if it.joined and it.known.kind == SIGNAL and it.known.gain_state != NONE
        }
        channels = {name: given.get("channels", {}).get(name, {}) for name in self.weighted}
        return {"channels": channels, "model": found, "sensors": losses, "diagnostics": self._diagnostics(memory)}

    def _diagnostics(self, memory: Memory) -> dict[str, Any]:
        unfixed, _ = fix.survey([it.known for it in memory.channels if start.is_witness(it)], self._limits())
        unknown = [
            name for axis, name in enumerate(self.weighted) if unfixed[axis] or not memory.estimates[axis].hidden
        ]
        return (
            {"undetermined": unknown, "reason": fix.REASONS[memory.core.undetermined]}
            if unknown
            else {"undetermined": []}
        )

    def migrate(self, memory: Memory, arrays: Arrays) -> None:
        migration.load(memory, self._limits(), arrays)
