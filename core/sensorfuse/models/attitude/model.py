"""From a spec to the attitude's sensors, and how it starts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sensorfuse.arrays import Arrays, Vector
from sensorfuse.engine import Column, Extra
from sensorfuse.errors import BatchError, SpecError, suggest
from sensorfuse.models.attitude import dynamics
from sensorfuse.models.attitude.dynamics import (
    ANGULAR_RATE,
    BIAS,
    FIELD,
    MAGNETIC_FIELD,
    NORTHING,
    SPECIFIC_FORCE,
    TILT,
    VELOCITY,
    WALK,
)
from sensorfuse.models.attitude.rotations import about, product, rotate
from sensorfuse.models.extended import joining, settings
from sensorfuse.models.extended.learned import within_spec
from sensorfuse.models.extended.memory import Memory, give, wake
from sensorfuse.models.extended.model import Errors, Start
from sensorfuse.models.extended.settings import LEAVE_OUT, refuse
from sensorfuse.models.extended.state import ATTITUDE, Channel, Known
from sensorfuse.sensors import chain
from sensorfuse.spec import INERTIAL, INERTIAL_AXES, Spec

MOST_SENSORS = 12
_FASTEST = 100.0  # radians a second: no gyroscope reads more
_FIRST_TILT, _LOST_TILT = 0.2, 1.0  # radians: standard deviations
_FIRST_SPEED = 0.02  # seconds of gravity
_FIRST_FIELD, _FIRST_WALK = 0.1, 1e-6
_NEW_FIELD = 20.0  # seconds, after which a steady disturbance is the field
_AWAITED = "the first few readings of a gyroscope and an accelerometer are still awaited"


class Attitude:
    controls: Sequence[str] = ()
    weighted: Sequence[str] = ("roll", "pitch", "yaw")
    estimates: Sequence[str] = ("qw", "qx", "qy", "qz", *weighted)
    states: Sequence[str] = tuple(f"model {state}" for state in range(dynamics.STATES))
    parameters: Sequence[str] = ("model walk",)
    program, scratch = settings.NO_PROGRAM, 0

    def __init__(self, spec: Spec) -> None:
        self.spec, self._kinds = spec, {name: INERTIAL.index(it.measures or "") for name, it in spec.sensors.items()}
        settings.check(spec)
        if missing := {ANGULAR_RATE, SPECIFIC_FORCE} - set(self._kinds.values()):
            raise SpecError(f'sensors: `attitude` needs one that measures "{INERTIAL[min(missing)]}"; add it')
        if len(spec.sensors) > MOST_SENSORS:
            raise SpecError(f"sensors: `attitude` takes {MOST_SENSORS}; use fewer")
        refuse({"channels": (bool(spec.channels), "`attitude` has no settings for them; " + LEAVE_OUT)}, "")
        for name, sensor in spec.sensors.items():
            turning, magnetic = (self._kinds[name] == kind for kind in (ANGULAR_RATE, MAGNETIC_FIELD))
            refused = {
                "unit": (
                    turning and sensor.unit not in ("rad/s", "deg/s"),
                    'a gyroscope needs it; give "rad/s" or "deg/s"',
                ),
                "at": (sensor.at is not None, LEAVE_OUT),
                "channels": (sensor.channels not in (None, list(INERTIAL_AXES)), "they are x, y and z; " + LEAVE_OUT),
                "gain": (sensor.gain == "learn", "`attitude` learns no gains; give the numbers, or leave it out"),
                "offset": (sensor.offset == "learn" and not turning, "only a gyroscope's is learned; give the numbers"),
                "slow_error": (
                    sensor.slow_error is not None and not magnetic,
                    "only a magnetometer has it; " + LEAVE_OUT,
                ),
            }
            refuse(refused, f"sensors.{name}.")

    def channels_of(self, sensor: str) -> list[str]:
        return list(INERTIAL_AXES)

    def may_send(self, column: Column) -> bool:
        return column[0] in self._kinds and column[1] in INERTIAL_AXES

    def rank(self, column: Column) -> int:
        return INERTIAL_AXES.index(column[1])

    def check_columns(self, columns: Sequence[Column], extras: Sequence[Extra], field: str) -> None:
        if any(extra.kind == "covariate" for extra in extras):
            raise BatchError("covariates: `attitude` takes none; correct the readings for them before sending")
        for sensor, channel in columns:
            if sensor not in self._kinds:
                raise BatchError(
                    f"{field}.{sensor}: the spec does not say what it `measures`; {suggest(sensor, self._kinds)}"
                )
            if channel not in INERTIAL_AXES:
                raise BatchError(f"{field}.{sensor}: it has no channel {channel!r:.60}; send x, y and z")

    def check_change(self, old: Spec) -> None:
        pass

    def errors(self, column: Column) -> Errors:
        magnetic = self._kinds[column[0]] == MAGNETIC_FIELD
        return Errors("", "", *settings.slow_names(self.spec, column, column[0], "field")) if magnetic else Errors()

    def set_known(self, known: Known, column: Column, columns: Sequence[Column]) -> None:
        settings.set_known(known, self.spec, column, list(INERTIAL_AXES))
        known.kind, known.axis = self._kinds[column[0]], self.rank(column)
        known.partner = columns.index((column[0], INERTIAL_AXES[0])) if columns else 0
        known.drives, known.locates, known.holds = known.kind != MAGNETIC_FIELD, known.kind == SPECIFIC_FORCE, True
        if known.kind == ANGULAR_RATE:
            known.gain *= math.degrees(1.0) if self.spec.sensors[column[0]].unit == "deg/s" else 1.0
            known.low, known.high = (known.offset + sign * _FASTEST * abs(known.gain) for sign in (-1, 1))

    def meaning(self, column: Column) -> Any:
        return self._kinds[column[0]]

    def set_rules(self, memory: Memory) -> None:
        memory.core.rules.model, memory.core.rules.constraints = ATTITUDE, 5
        give(memory.parameters[WALK], None)

    def attend(self, memory: Memory, time: float, given: Start | None) -> Start | None:
        core, channels, mean = memory.core, memory.channels, memory.mean
        sensors = [channels[first : first + 3] for first in range(0, len(channels), 3)]
        if core.running and np.hypot(*mean[VELOCITY:FIELD]) > dynamics.OVERTURNED:
            joining.let_go(memory, core.time)
        bias, running = np.nan_to_num(mean[BIAS:VELOCITY]), core.running
        fresh = [
            own for own in sensors if all(it.white.value if given else joining.is_fresh(memory, it, time) for it in own)
        ]
        fresh = [own for own in fresh if given or own[0].known.kind == ANGULAR_RATE or _vector(own).any()]
        forces = [own for own in fresh if own[0].known.kind == SPECIFIC_FORCE]
        if not running and forces and any(own[0].known.kind == ANGULAR_RATE for own in fresh):
            self._begin(memory, given.point if given else _levelled(_vector(forces[0])), bias)
        for own in fresh if core.running else ():
            disturbed = any(joining.is_astray(it) and core.time - it.doubted_at > _NEW_FIELD for it in own)
            if own[0].known.kind == MAGNETIC_FIELD and (disturbed or not mean[FIELD]) and own[0].values.count:
                self._find_north(memory, own)
            for channel in own if own[0].values.count or own[0].known.drives else ():
                if not channel.joined:
                    channel.strength = channel.strength or float(np.linalg.norm(_vector(own)))
                    joining.join(memory, channel, time)
        kinds = {own[0].known.kind for own in sensors if all(it.live or given for it in own)}
        core.undetermined, core.redundant, core.checked = int(not kinds >= {ANGULAR_RATE, SPECIFIC_FORCE}), True, True
        if running or not core.running:
            return None
        return Start(core.started_at, core.time, core.body.rotation.copy(), np.zeros(0), np.full(1, np.nan))

    def _begin(self, memory: Memory, rotation: Vector, bias: Vector) -> None:
        memory.mean[:] = 0.0
        memory.core.body.rotation[:], memory.core.running = rotation, True
        memory.core.inertia.agitation, memory.core.inertia.rested, memory.core.inertia.span = _FIRST_SPEED**2, 0.0, 0.0
        for axis in range(3):
            memory.set_state(BIAS + axis, bias[axis], dynamics.BIAS_STD**2)
        for axis in range(2):
            memory.set_state(TILT + axis, 0.0, _FIRST_TILT**2)
            memory.set_state(VELOCITY + axis, 0.0, _FIRST_SPEED**2)
            memory.estimates[axis].limit = _LOST_TILT**2
        memory.records["estimates"]["hidden"] = math.inf

    def _find_north(self, memory: Memory, own: list[Channel]) -> None:
        strength = float(np.linalg.norm(vector := _vector(own)))
        east, north, up = rotate(tuple(memory.core.body.rotation), tuple(vector / strength))
        memory.set_state(NORTHING, math.atan2(east, north), (2 * _FIRST_TILT) ** 2)
        memory.set_state(FIELD, max(math.hypot(east, north), 0.01), _FIRST_FIELD**2)
        memory.set_state(FIELD + 1, up, _FIRST_FIELD**2)
        wake(memory.parameters[WALK], _FIRST_WALK, 0.01 * _FIRST_WALK, 100 * _FIRST_WALK)
        for channel in own:
            channel.strength = strength
            chain.end(channel.fault)

    def describe(self, memory: Memory) -> dict[str, Any]:
        running, bias, sensors = memory.core.running, memory.mean[BIAS:VELOCITY], {}
        for first in range(0, len(memory.inputs), 3):
            own = memory.channels[first : first + 3]
            if own[0].joined and own[0].known.kind == ANGULAR_RATE:
                offsets = [
                    within_spec(it.known.offset + it.known.gain * part) for it, part in zip(own, bias, strict=True)
                ]
                sensors[memory.inputs[first][0]] = {"offset": offsets}
        found = (
            {"undetermined": []}
            if running and not memory.core.undetermined
            else {"undetermined": list(self.weighted), "reason": _AWAITED}
        )
        return {"channels": {}, "model": {"kind": "attitude"}, "sensors": sensors, "diagnostics": found}

    def migrate(self, memory: Memory, arrays: Arrays) -> None:
        raise ValueError("no earlier format has this model")


def _vector(own: list[Channel]) -> Vector:
    return np.array([(it.values.last - it.known.offset) / it.known.gain for it in own])


def _levelled(force: Vector) -> Vector:
    """The orientation in which this points up, with a yaw of 0."""
    roll, pitch = math.atan2(force[1], force[2]), math.atan2(-force[0], math.hypot(force[1], force[2]))
    return np.array(product(about(0.0, pitch, 0.0), about(roll, 0.0, 0.0)))
