"""The gyroscopes turn a quaternion, and the state holds its error as a small turn in the level frame.

The specific force, turned into that frame, is integrated to a velocity that fades. An error of tilt makes that grow,
and real motion does not, so the filter is told that it is near 0: as near as it has lately been. At rest, a gyroscope
reads its bias. The magnetometers see only the turn from the level frame to north, so they cannot tilt the result.
"""

import math

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.attitude.rotations import Quaternion, Triple, about, product, rotate, square
from sensorfuse.models.extended.state import (
    MOVES,
    NOISE,
    NONE,
    OFFERED,
    SHOWN,
    SPARE,
    TERMS,
    Body,
    Channel,
    Filter,
    disturb,
    put,
)
from sensorfuse.robust import TINY

ANGULAR_RATE, SPECIFIC_FORCE, MAGNETIC_FIELD = range(3)  # the kinds of sensor
# The states. The velocity is in seconds of gravity, and the field in its usual strengths.
TILT, NORTHING, TWIST, BIAS, VELOCITY, FIELD, STATES = 0, 2, 3, 4, 7, 9, 11
WALK = 0  # the parameter: the density by which the turn to north wanders
OVERTURNED = 5.0  # seconds of gravity: a velocity that only a wrong tilt gives
BIAS_STD = math.radians(0.5)  # a second

_BIAS_TIME, _BIAS_WANDER = 1000.0, 0.03  # seconds, in which a bias wanders by so many degrees a second
_SCALE_ERROR = 0.001  # of a rate: its error in each second of turning
_FADING, _LASTING = 10.0, 1.0  # seconds: in which the velocity fades, and for which a real one lasts
_RISING, _CALMING = 0.3, 3.0  # seconds, in which its usual square follows upward and downward
_STILLEST = 0.001  # seconds of gravity
_HARDEST = 20.0  # gravities
_FIELD_WANDER = 1e-7  # the density, in strengths
_SMOOTHING, _RESTED = 0.5, 1.5  # seconds
_STILL_RATE, _STILL_FORCE = 2.0, 0.05  # degrees a second, and gravities
_UNWATCHED = 1.0  # radians a second, while no gyroscope reports
_STRENGTH_MEMORY = 3000.0  # readings


@tiny
def _value(it: Filter, first: int, axis: int) -> float:
    channel = it.channels[first + axis]
    return (channel.values.last - channel.known.offset) / channel.known.gain


@tiny
def reading(it: Filter, first: int) -> Triple:
    return _value(it, first, 0), _value(it, first, 1), _value(it, first, 2)


@inner
def _sense(it: Filter, kind: int, learns: bool) -> tuple[Triple, float, int]:
    """The weighted mean of a kind's latest readings, its variance, and the first channel of the best sensor."""
    x = y = z = total = most = 0.0
    best = NONE
    for first in range(0, len(it.channels), 3):
        channel, sound, noise = it.channels[first], True, TINY
        for own in it.channels[first : first + 3 * (channel.known.kind == kind)]:
            sound &= own.joined and own.live and own.known.floor < own.values.last < own.known.ceiling
            noise += own.white.value / own.known.gain**2 / 3
        if channel.known.kind == kind and sound:
            value, unit = reading(it, first), channel.strength if kind == SPECIFIC_FORCE else 1.0
            length = math.sqrt(square(value))
            if kind == SPECIFIC_FORCE and learns and channel.role == OFFERED:
                channel.strength += (min(length, 2 * unit) - unit) / min(channel.values.count, _STRENGTH_MEMORY)
            weight, scale = unit * unit / noise, 1 / max(unit, length / _HARDEST if kind == SPECIFIC_FORCE else 0.0)
            x, y, z, total = (
                x + weight * scale * value[0],
                y + weight * scale * value[1],
                z + weight * scale * value[2],
                total + weight,
            )
            best, most = (first, weight) if weight > most else (best, most)
    return ((x / total, y / total, z / total), 1 / total, best) if total else ((0.0, 0.0, 0.0), 0.0, NONE)


@tiny
def _orientation(body: Body, mean: Vector) -> Quaternion:
    own = body.rotation
    return product(about(mean[TILT], mean[TILT + 1], mean[TWIST]), (own[0], own[1], own[2], own[3]))


@inner
def move(it: Filter, place: int, body: Body, span: float) -> None:
    mean, core, inertia = it.gaussians[place, MEAN], it.core, it.core.inertia
    (rate, noise, gyroscope), (force, _, core.blamed) = (
        _sense(it, ANGULAR_RATE, False),
        _sense(it, SPECIFIC_FORCE, place != SPARE),
    )
    # A reading holds for its usual interval. Of the rest of a gap nothing is known.
    watched = min(span, 3 * it.channels[gyroscope].rhythm.interval) if gyroscope != NONE else 0.0
    x, y, z = (
        (rate[0] - mean[BIAS]) * watched,
        (rate[1] - mean[BIAS + 1]) * watched,
        (rate[2] - mean[BIAS + 2]) * watched,
    )
    turned = product(_orientation(body, mean), about(x, y, z))
    length = math.sqrt(turned[0] ** 2 + square((turned[1], turned[2], turned[3])))
    for part in range(4):
        body.rotation[part] = turned[part] / length
    mean[TILT] = mean[TILT + 1] = mean[TWIST] = 0.0
    level, kept = rotate(turned, force), math.exp(-span / _FADING)
    blur = noise * watched * it.channels[gyroscope].rhythm.interval + _SCALE_ERROR**2 * square(rate) * watched
    blur += (_UNWATCHED * (span - watched)) ** 2 if gyroscope != NONE else _UNWATCHED**2 * span
    for state in range(STATES):
        put(it, MOVES, state, state, kept if VELOCITY <= state < FIELD else 1.0)
    for axis in range(3):
        column, error = (
            rotate(turned, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))),
            TWIST if axis == 2 else axis,
        )
        for row in range(3):
            put(it, MOVES, TWIST if row == 2 else row, BIAS + axis, -watched * column[row])
        disturb(it, NOISE, (error, error), NONE, blur)
        disturb(it, NOISE, (BIAS + axis, BIAS + axis), NONE, math.radians(_BIAS_WANDER) ** 2 * span / _BIAS_TIME)
        if gyroscope != NONE and place != SPARE:
            it.caused[gyroscope, axis] += blur
    for axis in range(2):
        mean[VELOCITY + axis] = kept * mean[VELOCITY + axis] + watched * level[axis]
        put(it, MOVES, VELOCITY + axis, TILT + 1 - axis, watched * (1 - 2 * axis) * (core.blamed != NONE))
        disturb(it, NOISE, (FIELD + axis, FIELD + axis), NONE, _FIELD_WANDER * span * (mean[FIELD] > 0))
    disturb(it, NOISE, (NORTHING, NORTHING), WALK, it.parameters[WALK].variance.value * span)
    disturb(it, NOISE, (NORTHING, NORTHING), NONE, blur * (mean[FIELD] > 0))
    if place != SPARE:
        usual = (mean[VELOCITY] ** 2 + mean[VELOCITY + 1] ** 2) / 2 + _STILLEST**2
        inertia.agitation += (
            (usual - inertia.agitation) * span / (span + (_RISING if usual > inertia.agitation else _CALMING))
        )
        inertia.span, inertia.noise = span, noise
        _watch_rest(it, rate, force, gyroscope != NONE and it.channels[gyroscope].role == OFFERED)
        core.attention |= 2 * usual > OVERTURNED**2 and not core.rows % 64


@inner
def _watch_rest(it: Filter, rate: Triple, force: Triple, fresh: bool) -> None:
    inertia, apart, pushed, steady = it.core.inertia, 0.0, 0.0, 0.0
    share = inertia.span / (inertia.span + _SMOOTHING)
    for axis in range(3):
        inertia.rate[axis] += share * (rate[axis] - inertia.rate[axis])
        inertia.force[axis] += share * (force[axis] - inertia.force[axis])
        apart, pushed = (
            apart + (rate[axis] - inertia.rate[axis]) ** 2,
            pushed + (force[axis] - inertia.force[axis]) ** 2,
        )
        steady += inertia.rate[axis] ** 2
    limit = math.radians(_STILL_RATE) ** 2
    still = apart < limit + 20 * inertia.noise and steady < limit and pushed < _STILL_FORCE**2
    inertia.rested, inertia.fresh = (inertia.rested + inertia.span) * still, fresh


@inner
def constrain(it: Filter, place: int, index: int) -> tuple[float, float, float, float]:
    mean, inertia = it.gaussians[place, MEAN], it.core.inertia
    if index < 2 and it.core.blamed != NONE and inertia.span:
        return (
            -mean[put(it, TERMS, VELOCITY + index, 0, 1.0).state],
            inertia.agitation * max(_LASTING / inertia.span, 1.0),
            0.0,
            0.0,
        )
    if index >= 2 and inertia.rested > _RESTED and inertia.fresh:
        # A turn too slow to be noticed would pass for a bias, so rest tells no more than a second's readings do.
        apart = inertia.rate[index - 2] - mean[put(it, TERMS, BIAS + index - 2, 0, 1.0).state]
        return apart, (inertia.noise * inertia.span + apart * apart) * _RESTED / inertia.span + TINY, 0.0, 0.0
    return 0.0, 0.0, 0.0, 0.0


@inner
def see(it: Filter, place: int, channel: Channel) -> tuple[float, float, float]:
    """A magnetometer's three channels stand for the field's parts to the east, the north and upward."""
    mean, first, axis = it.gaussians[place, MEAN], channel.known.partner, channel.known.axis
    north = product(about(0.0, 0.0, mean[NORTHING]), _orientation(it.core.body, mean))
    field, strength = rotate(north, reading(it, first)), it.channels[first].strength
    if axis:
        seen = put(it, TERMS, FIELD + axis - 1, 0, strength).value * mean[FIELD + axis - 1]
    else:
        seen, _ = 0.0, put(it, TERMS, NORTHING, 0, strength * mean[FIELD])
    horizontal = math.hypot(field[0], field[1])
    found = (strength * mean[FIELD] * math.atan2(field[0], field[1]), horizontal, field[2])[axis]
    return channel.known.gain * found + channel.known.offset, seen, 0.0


@inner
def show(it: Filter, place: int, body: Body) -> None:
    mean, shown = it.gaussians[place, MEAN], it.work[SHOWN]
    w, x, y, z = q = product(about(0.0, 0.0, mean[NORTHING]), _orientation(body, mean))
    sign, cosine, sine = math.copysign(1.0, w), math.cos(mean[NORTHING]), math.sin(mean[NORTHING])
    up = NORTHING if mean[FIELD] > 0 else TWIST
    east, north, upward = (
        product((0.0, 0.5, 0.0, 0.0), q),
        product((0.0, 0.0, 0.5, 0.0), q),
        product((0.0, 0.0, 0.0, 0.5), q),
    )
    for part in range(4):
        shown[part] = sign * q[part]
        _list(it, part, (sign * east[part], sign * north[part], sign * upward[part]), (cosine, sine), up)
    ahead, left, rising = 1 - 2 * (y * y + z * z), 2 * (w * z + x * y), 2 * (w * y - x * z)
    level, unit = max(math.hypot(ahead, left), 1e-6), math.degrees(1.0)
    shown[4] = math.degrees(math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)))
    shown[5], shown[6] = math.degrees(math.atan2(rising, level)), math.degrees(math.atan2(left, ahead))
    ahead, left = unit * ahead / level, unit * left / level
    _list(it, 4, (ahead / level, left / level, 0.0), (cosine, sine), up)
    _list(it, 5, (-left, ahead, 0.0), (cosine, sine), up)
    _list(it, 6, (ahead * rising / level, left * rising / level, unit), (cosine, sine), up)


@tiny
def _list(it: Filter, estimate: int, slopes: Triple, northing: tuple[float, float], up: int) -> None:
    """From its slopes by turns about east, north and up."""
    put(it, TERMS, TILT, estimate, northing[0] * slopes[0] + northing[1] * slopes[1])
    put(it, TERMS, TILT + 1, estimate, northing[0] * slopes[1] - northing[1] * slopes[0])
    put(it, TERMS, up, estimate, slopes[2])
