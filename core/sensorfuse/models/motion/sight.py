"""What each kind of sensor sees."""

import math

from sensorfuse.arrays import Matrix
from sensorfuse.compiled import inner, tiny
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.extended.state import TAKEN, TERMS, Channel, Filter, Known, listed, put
from sensorfuse.models.motion import earth
from sensorfuse.models.motion.kinds import (
    ANGLE,
    BEARING,
    FORWARD_SPEED,
    FREE_SPACE,
    HEADING,
    LEVELS,
    NORTH,
    POSITION,
    SIGNAL,
    SPEED,
    TURN_RATE,
    TURNING,
)
from sensorfuse.robust import TINY, clip

_DECIBELS = 10 * FREE_SPACE / math.log(10)  # for each nat of distance
_BLUR, _SIGNAL_BLUR = 1.0, 0.003
_LASTING = 10.0  # how many times over the error of a speed's straight line counts, for each reading while it lasts
_UNINFORMED = 1e12
_LIVELIER = 4.0  # variances: such a surprise does teach
_NOTHING = (0.0, 0.0, 0.0, 0.0)
_REST, _SCALE, _COMPASS = 0.01, 0.01, 0.01
_MARGIN = 0.2  # of the receivers' extent
_MOVING = 10.0  # variances of the velocity, from which the course tells a first heading


@tiny
def unit(it: Filter, channel: Channel) -> float:
    known = channel.known
    if not (it.core.rules.geographic and known.kind == POSITION and known.axis < 2):
        return 1.0
    lat = channel.partner if known.axis else channel.values.last
    return earth.degree(lat if abs(lat) <= earth.POLE else it.core.body.frame.lat, known.axis)


@inner
def see(it: Filter, place: int, channel: Channel) -> tuple[float, float, float]:
    rules, known, gaussian, reading = it.core.rules, channel.known, it.gaussians[place], channel.values.last
    mean, frame, heading = gaussian[MEAN], it.core.body.frame, LEVELS * it.core.rules.axes
    if known.kind < SPEED:
        if rules.geographic and known.kind == POSITION and known.axis < 2:
            other = (frame.lat if known.axis else frame.lon) if math.isnan(channel.partner) else channel.partner
            lat, lon = (other, reading) if known.axis else (reading, other)
            reading = earth.offset(frame, lat, lon, frame.lat)[known.axis]
        return reading, mean[put(it, TERMS, known.kind * rules.axes + known.axis, 0, 1.0).state], 0.0
    if known.kind == TURN_RATE:
        return reading, put(it, TERMS, heading + TURNING, 0, math.degrees(1.0)).value * mean[heading + TURNING], 0.0
    speed = _is_speed(it, known)
    if known.kind == FORWARD_SPEED and it.core.body.found[1] and not speed:
        return reading, _forward(it, place, 0.0), 0.0
    if known.kind == HEADING and it.core.body.found[1]:
        return reading, put(it, TERMS, heading + ANGLE, 0, math.degrees(1.0)).value * mean[heading + ANGLE], 0.0
    if known.kind >= FORWARD_SPEED and not speed:  # it tells nothing by itself yet: see `_seek`
        return known.offset, 0.0, _UNINFORMED * (1 + reading * reading)
    at, reading = _anchor(it, known), abs(reading) if speed and known.kind != SPEED else reading
    if known.kind == BEARING:
        east = int(rules.geographic)
        seen, curvature = _angle(it, place, east, 1 - east, (at[east], at[1 - east]))
        # The mast's north is not the plane's.
        turn = math.degrees(earth.convergence(frame, known.at[0], known.at[1])) if rules.geographic else 0.0
        return reading, seen + turn, curvature
    # The second-order terms of anchors near one another are one error, and would hide what their differences tell.
    most = (
        (reading / known.gain) ** 2
        if speed
        else _SIGNAL_BLUR * it.estimates[0].limit
        if known.kind == SIGNAL
        else _BLUR * channel.white.value
    )
    length, curvature = _length(it, place, rules.axes * speed, at, most)
    if speed:
        curvature *= _repeats(it, place, channel.rhythm.interval)
    if known.kind != SIGNAL:
        return reading, length, curvature
    for term in listed(it, TERMS):
        term.value *= -_DECIBELS / length
    return reading, -_DECIBELS * math.log(length), curvature * (_DECIBELS / length) ** 2


@tiny
def _has(it: Filter, kind: int) -> bool:
    found = False
    for channel in it.channels:
        found |= channel.known.kind == kind and channel.joined and channel.live
    return found


@inner
def _is_speed(it: Filter, known: Known) -> bool:
    """With no sensor of the heading, a wheel too says only how fast the thing goes."""
    return known.kind == SPEED or (known.kind == FORWARD_SPEED and not (_has(it, TURN_RATE) or _has(it, HEADING)))


@inner
def _repeats(it: Filter, place: int, interval: float) -> float:
    """How many times an error of linearisation counts, since it lasts as long as that of the velocity."""
    gaussian, axes = it.gaussians[place], it.core.rules.axes
    return 1 + _LASTING * math.sqrt(gaussian[axes, axes] / (gaussian[2 * axes, 2 * axes] + TINY)) / (interval + TINY)


@tiny
def _anchor(it: Filter, known: Known) -> tuple[float, float, float]:
    if not it.core.rules.geographic or known.kind == SPEED or known.kind == FORWARD_SPEED:
        return known.at[0], known.at[1], known.at[2]
    frame = it.core.body.frame
    north, east = earth.offset(frame, known.at[0], known.at[1], (frame.lat + known.at[0]) / 2)
    return north, east, known.at[2]


@inner
def _length(it: Filter, place: int, first: int, at: tuple[float, float, float], most: float) -> tuple[float, float]:
    """Doubt across the line of sight lengthens it, to second order; and near 0 so does doubt along it.

    That doubt cannot be more than the square of the length that was read, which is `most`.
    """
    axes, gaussian, square, total, along = it.core.rules.axes, it.gaussians[place], 0.0, 0.0, 0.0
    for axis in range(len(at)):
        away = gaussian[MEAN, first + axis] - at[axis] if axis < axes else at[axis]
        square += away * away
        if axis < axes:
            total += gaussian[put(it, TERMS, first + axis, 0, away).state, first + axis]
    for one in listed(it, TERMS):
        for other in listed(it, TERMS):
            along += one.value * other.value / (square + TINY) * gaussian[one.state, other.state]
    blur = min(max(total - along, 0.0) + along * math.exp(-0.5 * square / (abs(along) + TINY)), most) + TINY
    length = math.sqrt(square + blur)
    for term in listed(it, TERMS):
        term.value /= length
    return length, 0.5 * blur * (blur / (square + blur))


@inner
def _angle(it: Filter, place: int, east: int, north: int, at: tuple[float, float]) -> tuple[float, float]:
    """Of two states, in degrees from the second towards the first."""
    gaussian = it.gaussians[place]
    right, ahead = gaussian[MEAN, east] - at[0], gaussian[MEAN, north] - at[1]
    square = right * right + ahead * ahead + TINY
    put(it, TERMS, east, 0, math.degrees(ahead / square))
    put(it, TERMS, north, 0, math.degrees(-right / square))
    along = _along(gaussian, east, north, right, ahead) / square
    across = max(gaussian[east, east] + gaussian[north, north] - along, 0.0)
    return math.degrees(math.atan2(right, ahead)), min(
        math.degrees(1.0) ** 2 * along / square * across / square, 180.0**2
    )


@tiny
def _along(gaussian: Matrix, one: int, other: int, first: float, second: float) -> float:
    return float(
        first**2 * gaussian[one, one] + 2 * first * second * gaussian[one, other] + second**2 * gaussian[other, other]
    )


@tiny
def worth(it: Filter, channel: Channel) -> float:
    """A speed says nothing of the motion across the course, which it would teach to be as calm as that along it."""
    kind = channel.known.kind
    if _is_speed(it, channel.known):
        return 1.0 * (channel.fault.innovation**2 > _LIVELIER * channel.fault.spread)
    return 1.0 * (it.core.body.found[1] > 0 or (kind != FORWARD_SPEED and kind != HEADING))


@inner
def _forward(it: Filter, place: int, aside: float) -> float:
    """List and return the velocity along the heading, or so many radians to the right of it."""
    rules, mean = it.core.rules, it.gaussians[place, MEAN]
    angle, east, north = LEVELS * rules.axes + ANGLE, rules.axes + rules.geographic, rules.axes + 1 - rules.geographic
    sine, cosine = math.sin(mean[angle] + aside), math.cos(mean[angle] + aside)
    put(it, TERMS, east, 0, sine)
    put(it, TERMS, north, 0, cosine)
    if aside:  # along the heading this slope is the slip, which is only noise
        put(it, TERMS, angle, 0, cosine * mean[east] - sine * mean[north])
    return float(sine * mean[east] + cosine * mean[north])


@inner
def constrain(it: Filter, place: int, index: int) -> tuple[float, float, float, float]:
    """A thing on wheels hardly slips sideways."""
    rules, mean, steered = it.core.rules, it.gaussians[place, MEAN], False
    if not rules.wheeled:
        return _among_receivers(it, place) if index else _NOTHING
    for channel in it.channels:
        steered |= channel.role == TAKEN and channel.known.kind >= FORWARD_SPEED
    if not it.core.body.found[1]:
        return _seek(it, place, index) if steered else _NOTHING
    if index or not steered:
        return _among_receivers(it, place) if index else _NOTHING
    # With the doubt of the velocity, which the error of the heading multiplies.
    gaussian, angle = it.gaussians[place], LEVELS * rules.axes + ANGLE
    doubt = gaussian[rules.axes, rules.axes] + gaussian[rules.axes + 1, rules.axes + 1]
    square = mean[rules.axes] ** 2 + mean[rules.axes + 1] ** 2
    doubt *= min(gaussian[angle, angle] + _REST, 1.0)
    if _has(it, FORWARD_SPEED) and (_has(it, TURN_RATE) or _has(it, HEADING)):
        return -_forward(it, place, math.pi / 2), doubt + TINY, square, 1.0
    return -_forward(it, place, math.pi / 2), doubt * _repeats(it, place, it.core.pace) + TINY, square, 1.0


@inner
def _seek(it: Filter, place: int, part: int) -> tuple[float, float, float, float]:
    """One part of what the heading's vector u is: a compass's, or v over a wheel's speed, or else along v."""
    rules, gaussian, speed, noise, wheeled = it.core.rules, it.gaussians[place], math.nan, 0.0, False
    mean, own = gaussian[MEAN], LEVELS * rules.axes + part
    velocity = rules.axes + (1 - part if rules.geographic else part)
    for channel in it.channels:
        known = channel.known
        value, wheeled = (
            (channel.values.last - known.offset) / known.gain,
            wheeled or (channel.live and known.kind == FORWARD_SPEED),
        )
        if channel.role == TAKEN and known.kind == HEADING:
            seen = math.cos(math.radians(value)) if part == NORTH else math.sin(math.radians(value))
            return (
                seen - mean[put(it, TERMS, own, 0, 1.0).state],
                math.radians(1.0) ** 2 * channel.white.value + _COMPASS,
                0.0,
                0.0,
            )
        if channel.role == TAKEN and known.kind == FORWARD_SPEED:
            speed, noise = value, channel.white.value / known.gain**2 + _SCALE * value**2
    doubt, square = gaussian[velocity, velocity], mean[rules.axes] ** 2 + mean[rules.axes + 1] ** 2
    if not wheeled and square > _MOVING * (gaussian[rules.axes, rules.axes] + gaussian[rules.axes + 1, rules.axes + 1]):
        speed, noise = math.sqrt(square), doubt
    if math.isnan(speed) or speed * speed < _MOVING * noise:
        return _NOTHING
    put(it, TERMS, velocity, 0, 1.0)
    put(it, TERMS, own, 0, -speed)
    return speed * mean[own] - mean[velocity], noise, 0.0, 0.0


@inner
def _among_receivers(it: Filter, place: int) -> tuple[float, float, float, float]:
    """From afar all strengths are alike, and any offset fits. So a thing that only they place stays near them."""
    axes, mean, taken = it.core.rules.axes, it.gaussians[place, MEAN], False
    for channel in it.channels:
        if channel.live and channel.known.locates and channel.known.kind != SIGNAL:
            return 0.0, 0.0, 0.0, 0.0
        taken |= channel.role == TAKEN and channel.known.kind == SIGNAL
    square = outside = size = 0.0
    for axis in range(axes * taken):
        low, high = math.inf, -math.inf
        for channel in it.channels:
            if channel.known.kind == SIGNAL:
                low, high = min(low, _anchor(it, channel.known)[axis]), max(high, _anchor(it, channel.known)[axis])
        outside, size = mean[axis] - clip(mean[axis], low, high), max(size, high - low)
        if outside:
            square += put(it, TERMS, axis, 0, outside).value ** 2
    for term in listed(it, TERMS):
        term.value /= math.sqrt(square)
    return -math.sqrt(square), (_MARGIN * size) ** 2, 0.0, 0.0
