"""How a track starts, from the sensors' latest readings, and starts again when it is lost."""

import math
from collections.abc import Sequence

import numpy as np

from sensorfuse.arrays import Mask, Vector
from sensorfuse.models.extended import hear, joining
from sensorfuse.models.extended.memory import Memory, wake
from sensorfuse.models.extended.model import Start
from sensorfuse.models.extended.state import NONE, Channel
from sensorfuse.models.motion import earth, fix
from sensorfuse.models.motion.dynamics import TURN_TIME, push_of
from sensorfuse.models.motion.fix import Fix
from sensorfuse.models.motion.kinds import (
    ACCELERATION,
    BEARING,
    EAST,
    FORWARD_SPEED,
    FREE_SPACE,
    LEVELS,
    NORTH,
    POSITION,
    RANGE,
    SIGNAL,
    SPEED,
    STEERING,
    SWERVING,
    TIME_CONSTANT,
    TURN_RATE,
    TURNING,
)
from sensorfuse.robust import TINY

_DIFFUSE = 1e6  # times the variance that a reading gives, for what is wholly unknown
_LOOSE = 25.0  # and for what a curved sensor needs a guess of
_LASTS, _LASTING = (
    5.0,
    (1.0, 1000.0),
)  # intervals of a sensor: the time constant at first, and at the least and the most
_BRIDGED = 40  # readings of a lone receiver, for which other sensors are believed against it
_PATIENCE = 8  # attempts to start, after which it waits no longer for all sensors
# Prior standard deviations:
_RANGE_GAIN, _RANGE_OFFSET = 0.025, 0.003  # the second as a share of the anchors' extent
_SPEED_GAIN, _ANY_GAIN, _LOSS_GAIN = 0.02, 0.3, 0.1
_STRENGTH = 6.0  # decibels
_TURN_RATE, _TURN_BIAS = 0.3, 1.0  # radians a second, and degrees
_CROSSING = 40.0
_SWERVING, _LEAST_SWERVING = 0.07, 0.01
_REACH = 1.5
_MISFIT = 0.03  # of a range, in a first fix
_SLIP = 0.05  # radians


def is_witness(channel: Channel) -> bool:
    """Whether it can tell the place by itself."""
    known = channel.known
    expected = channel.live or (channel.joined and not channel.rhythm.readings)
    return expected and known.locates and not (known.kind == POSITION and known.offset_state != NONE)


class Starter:
    def __init__(self, memory: Memory, limits: Sequence[tuple[float, float]], time: float) -> None:
        self._memory, self._limits, self._time = memory, limits, time
        self._core, self._rules, self._channels = memory.core, memory.core.rules, memory.channels
        self._axes, self._frame = self._rules.axes, self._core.body.frame

    def attend(self, given: Start | None) -> Start | None:
        memory, core, self._checked = self._memory, self._core, False
        if given:
            self._resume(given)
        witnesses = [it for it in self._channels if is_witness(it)]
        unfixed, core.undetermined = fix.survey([it.known for it in witnesses], self._limits)
        aided = any(it.live and not it.known.locates for it in self._channels)
        self._checked = len(witnesses) > self._axes and not core.undetermined
        core.redundant, core.checked = self._checked or aided, self._checked
        found, carried, was = None, False, np.full(self._axes, np.nan)
        if (astray := [it for it in witnesses if joining.is_astray(it)]) and self._is_lost(
            witnesses, astray, unfixed, aided
        ):
            was, level = self._here(), slice(self._axes, 2 * self._axes)
            speeds, doubts = memory.mean[level].copy(), np.diag(memory.covariance)[level].copy()
            carried = {it.known.kind for it in self._channels if it.live} == {POSITION, ACCELERATION}
            joining.let_go(memory, min(it.doubted_at for it in astray))
        running, wanted = core.running, ~unfixed & ~self._placed()
        fresh = [it for it in self._channels if joining.is_fresh(memory, it, self._time)]
        if wanted.any():
            found = self._place([it for it in fresh if is_witness(it)], len(witnesses), wanted)
        for channel in self._channels:
            if channel.joined:
                joining.reopen(memory, channel)
            elif joining.is_fresh(memory, channel, self._time) or (
                joining.is_told(channel) and not channel.known.locates
            ):
                self._join(channel)
        for axis in range(self._axes * bool(found and carried)):  # the place has jumped, and the aids know the rest
            memory.set_state(self._axes + axis, speeds[axis], _LOOSE * doubts[axis])
            memory.estimates[self._axes + axis].hidden = math.inf
        if found is None and (running or not core.running):
            return None
        point, variances = self._here(), np.diag(memory.covariance)[: LEVELS * self._axes].copy()
        point[~self._placed()] = np.nan
        return Start(core.started_at, core.time, point, variances, point - was)

    def _placed(self) -> Mask:
        return np.array([it.hidden > 0 for it in self._memory.estimates[: self._axes]])

    def _here(self) -> Vector:
        point = self._memory.mean[: self._axes].copy()
        if self._rules.geographic:
            point[:2] = earth.place(self._frame, point[0], point[1])
        return point

    def _is_lost(self, witnesses: list[Channel], astray: list[Channel], unfixed: Mask, aided: bool) -> bool:
        """Whether more of the latest readings agree on another place than with the track."""
        sudden = all(hear.is_sudden(it) and it.fault.spell < _BRIDGED for it in astray)
        if aided and sudden and not self._checked:
            return False
        if all(it.known.kind == POSITION for it in witnesses):
            axes = [[it.fault.spell > 1 for it in witnesses if it.known.axis == one.known.axis] for one in astray]
            return any(np.mean(doubted) > 0.5 for doubted in axes)
        sound = sum(it.fault.spell <= 1 for it in witnesses)
        usable = [it for it in witnesses if it.known.kind != SIGNAL and it.rhythm.readings]
        if unfixed.any() or fix.survey([it.known for it in usable], self._limits)[1]:
            return not sound
        found = self._solve(usable)
        return not sound or (found is not None and found.fitting > max(sound, self._axes - (not self._checked)))

    def _place(self, fresh: list[Channel], witnesses: int, wanted: Mask) -> Fix | None:
        memory, core = self._memory, self._core
        wanted = wanted & ~fix.survey([it.known for it in fresh], self._limits)[0]
        direct = {it.known.axis for it in fresh if it.known.kind == POSITION} >= set(np.flatnonzero(wanted))
        if not wanted.any() or (not direct and len(fresh) < witnesses and core.tries < _PATIENCE):
            return None
        if not direct and any(it.known.kind in (RANGE, SIGNAL) for it in fresh) and not (wanted | self._placed()).all():
            return None
        if self._rules.geographic and wanted[:2].any():
            if not wanted[:2].all():
                return None
            self._frame.lat, self._frame.lon = self._somewhere(fresh)
        sharp = [it for it in fresh if it.known.kind != SIGNAL]
        if direct:
            found: Fix | None = self._directly(fresh)
        elif fix.survey([it.known for it in sharp], self._limits)[0][wanted].any():
            found = self._among_receivers([it for it in fresh if it.known.kind == SIGNAL])
        else:
            found = self._solve(sharp)
        if found is None:
            core.undetermined = core.undetermined or fix.AMBIGUOUS
            return None
        pace = min(joining.interval(it, self._time) for it in fresh)
        loose = _LOOSE if self._rules.guard or not direct else 1.0
        for axis in np.flatnonzero(wanted).tolist():
            variance = found.variances[axis]
            rates = [
                abs(it.change / it.known.gain) / (it.wait or math.inf)
                for it in fresh
                if it.known.kind in (POSITION, RANGE)
            ]
            speed = max(rates) ** 2 * _LOOSE if direct else np.median(rates or [0.0]) ** 2
            if not sharp:
                self._wake(
                    axis, (found.size / (_CROSSING * pace) ** 2) ** 2, (found.size / (_CROSSING * pace)) ** 2, pace
                )
            if not self._is_awake(axis):
                self._wake(
                    axis,
                    variance / pace**4 / (1 if direct else _LOOSE),
                    (_DIFFUSE if direct else 1) * variance / pace**2 + speed,
                    pace,
                )
            memory.set_state(
                axis,
                found.point[axis],
                variance * loose if direct else min(variance * loose, max(variance, found.size**2 / _LOOSE)),
            )
            memory.estimates[axis].hidden = math.inf
            memory.estimates[axis].limit = 0.0 if direct else (2 * found.size) ** 2
        return found

    def _somewhere(self, fresh: list[Channel]) -> tuple[float, float]:
        """A latitude and a longitude near the place."""
        direct = {it.known.axis: it.values.last for it in fresh if it.known.kind == POSITION}
        anchors = [it.known.at for it in fresh if it.known.kind != POSITION]
        return (direct[0], direct[1]) if {0, 1} <= set(direct) else (anchors[0][0], anchors[0][1])

    def _value(self, channel: Channel) -> float:
        known, value = channel.known, channel.values.last
        if self._rules.geographic and known.kind == POSITION and known.axis < 2:
            other = (
                (self._frame.lat if known.axis else self._frame.lon) if math.isnan(channel.partner) else channel.partner
            )
            value = earth.offset(self._frame, *((other, value) if known.axis else (value, other)), self._frame.lat)[
                known.axis
            ]
        return (value - known.offset) / known.gain

    def _variance(self, channel: Channel) -> float:
        """Of its latest reading as one of the present. The older it is, the less it says."""
        moved = channel.change / (channel.wait or math.inf) * (self._core.time - channel.rhythm.heard_at)
        return (hear.white(channel) + moved * moved) / channel.known.gain**2

    def _anchor(self, channel: Channel) -> Vector:
        at = channel.known.at.copy()
        if self._rules.geographic and channel.known.kind != POSITION:
            at[:2] = earth.offset(self._frame, at[0], at[1], (self._frame.lat + at[0]) / 2)
        return at

    def _directly(self, fresh: list[Channel]) -> Fix:
        point, variances = np.zeros((2, self._axes))
        for axis in range(self._axes):
            own = [it for it in fresh if it.known.kind == POSITION and it.known.axis == axis]
            if own:
                middle = sorted(own, key=self._value)[(len(own) - 1) // 2]
                point[axis], variances[axis] = self._value(middle), self._variance(middle)
        return Fix(point, variances, len(fresh), math.inf)

    def _among_receivers(self, fresh: list[Channel]) -> Fix:
        """Strengths tell no distance until their offset is known, but the strongest are the nearest."""
        anchors, strengths = (
            np.array([self._anchor(it)[: self._axes] for it in fresh]),
            np.array([self._value(it) for it in fresh]),
        )
        size = float(np.linalg.norm(np.ptp(anchors, axis=0)))
        point = np.average(anchors, axis=0, weights=10 ** ((strengths - strengths.max()) / (10 * FREE_SPACE)))
        return Fix(point, np.full(self._axes, size**2 / _LOOSE), len(fresh), size)

    def _solve(self, fresh: list[Channel]) -> Fix | None:
        kinds, axes = (np.array([getattr(it.known, name) for it in fresh]) for name in ("kind", "axis"))
        values, variances = (np.array([read(it) for it in fresh]) for read in (self._value, self._variance))
        unit = np.where(kinds == BEARING, math.radians(1.0), 1.0)
        anchors = np.array([self._anchor(it) for it in fresh])
        misfit = (
            _MISFIT * np.minimum(values, np.linalg.norm(np.ptp(anchors, axis=0))) * (kinds == RANGE) * self._checked
        )
        variances = variances * unit**2 + misfit**2
        if not np.isfinite([values, variances]).all():
            return None
        readings = fix.Readings(kinds, axes, anchors, values * unit, variances)
        limits = [
            (-math.inf, math.inf) if self._rules.geographic and axis < 2 else it for axis, it in enumerate(self._limits)
        ]
        return fix.solve(readings, limits, int(self._rules.geographic))

    def _is_awake(self, axis: int) -> bool:
        return self._memory.estimates[2 * self._axes + axis].hidden > 0

    def _wake(self, axis: int, acceleration: float, velocity: float, pace: float) -> None:
        """With these variances. The first is only a guess, for a motion of which nothing has been learned."""
        memory, parameters = self._memory, self._memory.parameters
        wake(parameters[TIME_CONSTANT], _LASTS * pace, _LASTING[0] * pace, _LASTING[1] * pace)
        lasts, push = parameters[TIME_CONSTANT].variance.value, push_of(self._rules, axis)
        wake(parameters[push], 2 * (parameters[push].pinned or acceleration + TINY) / lasts)
        memory.set_state(axis, 0.0, 0.0)
        memory.set_state(self._axes + axis, 0.0, velocity)
        memory.set_state(2 * self._axes + axis, 0.0, parameters[push].variance.value * lasts / 2, push)
        memory.estimates[self._axes + axis].hidden, memory.estimates[2 * self._axes + axis].hidden = (
            velocity / 2,
            math.inf,
        )
        self._core.running = True

    def _join(self, channel: Channel) -> None:
        known, placed = channel.known, self._placed()
        if channel.values.count and POSITION < known.kind < SPEED and not self._is_awake(known.axis):
            pace, variance = joining.interval(channel, self._time), hear.white(channel) / known.gain**2
            scaled = (variance + self._value(channel) ** 2) * pace ** (2 * known.kind - 4)
            self._wake(
                known.axis,
                scaled,
                _DIFFUSE * (variance + self._value(channel) ** 2) * pace ** (2 * known.kind - 2),
                pace,
            )
        seen = (
            [known.axis]
            if known.kind < SPEED
            else [0, 1]
            if known.kind == BEARING or known.kind >= FORWARD_SPEED
            else range(self._axes)
        )
        if not all(self._is_awake(axis) if POSITION < known.kind < SPEED else placed[axis] for axis in seen):
            return
        if known.kind >= FORWARD_SPEED:
            self._steer(channel)
        joining.join(self._memory, channel, self._time)
        self._calibrate(channel)

    def _steer(self, channel: Channel) -> None:
        memory, first = self._memory, LEVELS * self._axes
        if not memory.covariance[first + TURNING, first + TURNING]:
            wake(memory.parameters[STEERING], 2 * _TURN_RATE**2 / TURN_TIME)
            wake(memory.parameters[SWERVING], _SWERVING**2, _LEAST_SWERVING**2, 1.0)
            self._core.body.found[:] = 0
            for part, variance in ((EAST, 0.5), (NORTH, 0.5), (TURNING, _TURN_RATE**2)):
                memory.set_state(first + part, 0.0, variance)
            memory.estimates[-1].hidden, self._core.slip.value = 45.0**2, self._core.slip.value or _SLIP**2

    def _calibrate(self, channel: Channel) -> None:
        """Open its offset and its gain, unless a sensor that shares them has."""
        memory, known = self._memory, channel.known
        if not channel.values.count:
            joining.reopen(memory, channel)
            return
        spread, mean, gain = (
            10 * math.sqrt(min(channel.values.last**2, channel.values.before**2) + hear.white(channel)),
            0.0,
            _ANY_GAIN,
        )
        if known.kind == RANGE:
            anchors = np.array(
                [self._anchor(it) for it in self._channels if it.known.kind == RANGE and is_witness(it)] or [known.at]
            )
            shared = memory.states[known.offset_state] == "offset range"
            spread = _RANGE_OFFSET * np.linalg.norm(np.ptp(anchors, axis=0)) * self._checked if shared else spread / 10
            if memory.states[known.gain_state] == "gain range":
                gain, channel.reach = _RANGE_GAIN * self._checked, _REACH * np.linalg.norm(np.ptp(anchors, axis=0))
        elif known.kind == SIGNAL:
            distance = math.dist(self._anchor(channel), np.pad(memory.mean[: self._axes], (0, 3 - self._axes)))
            distance = math.hypot(distance, math.sqrt(memory.covariance[0, 0]))
            mean, spread, gain = (
                channel.values.last + known.gain * 10 * FREE_SPACE * math.log10(distance),
                2 * _STRENGTH,
                _LOSS_GAIN,
            )
        elif known.kind in (TURN_RATE, SPEED, FORWARD_SPEED):
            spread, gain = _TURN_BIAS * abs(known.gain) if known.kind == TURN_RATE else spread, _SPEED_GAIN
        elif known.kind == POSITION and channel.values.count:
            mean, spread = (
                known.gain * (self._value(channel) - memory.mean[known.axis]),
                math.sqrt(_DIFFUSE * hear.white(channel)),
            )
        joining.calibrate(memory, channel, mean, spread, gain)

    def _resume(self, start: Start) -> None:
        """At once, from where a first run found the place a little later."""
        memory, axes, early = self._memory, self._axes, start.time - self._time
        point = start.point.copy()
        if self._rules.geographic and not np.isnan(point[:2]).any():
            (self._frame.lat, self._frame.lon), point[:2] = point[:2], 0.0
        for axis in range(axes):
            place, velocity, acceleration = start.variances[axis::axes]
            if acceleration:
                self._wake(axis, acceleration, velocity, self._core.pace)
            if not np.isnan(point[axis]):
                direct = any(it.known.stands_for == axis for it in self._channels)
                memory.set_state(
                    axis, point[axis], place * (_DIFFUSE if direct else 1.0) + velocity * early**2 * (not direct)
                )
                memory.estimates[axis].hidden = math.inf
        for channel in self._channels:
            if channel.judged:
                self._join(channel)
