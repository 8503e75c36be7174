"""Bounds on the parameters that are plain without the likelihood, and that keep it from a misfit's false comfort."""

import math
from typing import Annotated

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.motion.tuning import LARGEST, MOTION, TIME_CONSTANT, WANDER, Parameter, Tuning
from sensorfuse.records import Record, Records
from sensorfuse.robust import TINY
from sensorfuse.sensors.faults import GATE

_BRIEFEST = (
    0.2  # τ, in the times that the track averages over: at a shorter one, nothing would show a longer to be better
)
_LONGEST = 1e5  # τ and that time, in rows
_BRISKNESS_MEMORY = 200.0  # rows
_ROOMY = 4.0  # times the mean square of the accelerations that do occur
_LOUD, _FEW_BENDS = 2.0, 16.0  # times the roughness; and the bends that would add 1 to that for their own doubt
_NUDGE = 1.05  # for a noise that the readings show so little of that they could not show it to be larger
_WANDER_MEMORY = 10.0  # of its time constants
_TELLING = 0.15  # of the position's variance
_ADRIFT = 0.1  # of that


class Roughness(Record):
    """How much a channel's readings bend from one to the next, as a value of its noise parameter."""

    mean: float
    bends: int  # that this rests on
    run: int  # readings in a row that were believed, and have the same parameter
    units: Annotated[Vector, 2]  # the variances of the last two, if that parameter were 1


@tiny
def note_bend(roughness: Roughness, changes: tuple[float, float], before: float, unit: float, memory: float) -> None:
    """Of a believed reading and the two before it. `before` is the earlier wait's share of both."""
    roughness.run += 1
    if roughness.run >= 3:
        bend, units = changes[1] * before - changes[0] * (1 - before), roughness.units
        roughness.bends += 1
        square = bend * bend / (before**2 * unit + units[1] + (1 - before) ** 2 * units[0])
        roughness.mean += (square - roughness.mean) / min(roughness.bends, memory)
    roughness.units[0], roughness.units[1] = roughness.units[1], unit


@tiny
def loudest(roughness: Roughness) -> float:
    """White noise shows in a sensor's own readings. Without this bound, a track gone astray would blame the sensor."""
    return roughness.mean * (_LOUD + _FEW_BENDS / roughness.bends) if roughness.bends > 3 else 0.0


@tiny
def keep_adrift(tuning: Tuning, drift: int, noise: int, axis: int, covariance: Matrix) -> None:
    """Real biases move. Once a sensor's white noise tells in the position, its drift is to tell a little too."""
    white, walk = tuning.covariances[noise, axis, axis], tuning.covariances[drift, axis, axis]
    whole = covariance[axis, axis]
    for index in range(len(tuning.parameters)):  # a wander would otherwise grow on the very drift that it hides
        whole -= tuning.covariances[index, axis, axis] * (tuning.parameters[index].kind == WANDER)
    tells = white > _TELLING * whole and walk > 0
    tuning.parameters[drift].least = tuning.parameters[drift].value * _ADRIFT * (white / walk) if tells else 0.0


@tiny
def note_motion(parameter: Parameter, square: float, length: float) -> None:
    """After a row with this squared acceleration. A smooth motion shows only σ²/τ, and both would grow for ever."""
    parameter.freedom += (parameter.shown - parameter.freedom) / min(length, _BRISKNESS_MEMORY)
    parameter.shown = 0.0
    parameter.most += (_ROOMY * square - parameter.most) / (length if parameter.most else 1)


@tiny
def note_wander(parameter: Parameter, square: float, span: float) -> None:
    """After a row with this squared error. The likelihood sets how fast a wander moves, and this how far it goes."""
    factor = 1 + (min(square / parameter.value, GATE**2) - 1) * min(span / parameter.lasts, 1.0) / _WANDER_MEMORY
    if factor > 1 or parameter.lasts > span:
        parameter.value, parameter.lasts = parameter.value * factor, parameter.lasts * factor


@inner
def briskness(parameters: Records[Parameter]) -> float:
    """The motion's degrees of freedom that show in a row: about one over the rows that the track averages."""
    found = 1 / _LONGEST
    for parameter in parameters:
        found = max(found, parameter.freedom if parameter.kind == MOTION else 0.0)
    return found


@tiny
def is_beyond(parameter: Parameter, slack: float) -> bool:
    return 0 < parameter.most < parameter.value / (1 + slack) or parameter.least > parameter.value * (1 + slack)


@inner
def confine(parameters: Records[Parameter], doubt: Matrix, pace: float) -> float:
    """Keep what is pending within each parameter's bounds, and return the largest of it.

    What a bound holds back is first taken for a reading of that parameter, so that those which go with it stay too.
    """
    longest = 0.0
    for again in range(2):
        for index in range(len(parameters) - 1, -1, -1):
            parameter = parameters[index]
            if not doubt[index, index]:
                parameter.pending = 0.0
                continue
            low, high = max(parameter.least, TINY), parameter.most or LARGEST
            if parameter.kind == TIME_CONSTANT:
                low, high = _BRIEFEST * pace / briskness(parameters), _LONGEST * pace
            elif parameter.freedom < parameter.least_freedom:
                low = parameter.value * (_NUDGE if 2 * parameter.freedom < parameter.least_freedom else 1.0)
            now = math.log(parameter.value)
            allowed = min(max(parameter.pending, math.log(low) - now), math.log(max(high, TINY)) - now)
            held = (allowed - parameter.pending) / doubt[index, index]
            for other in range(0 if again else len(parameters)):
                parameters[other].pending += held * doubt[other, index]
            parameter.pending, longest = allowed, max(longest, abs(allowed) * again)
    return longest
