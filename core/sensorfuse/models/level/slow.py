"""The slow errors: their heavy tail, the part of them that is taken to be signal, and those that become faults."""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.tape import DECAY, LINK, UNLEARNED, write
from sensorfuse.models.level.hear import is_working
from sensorfuse.models.level.reading import errors
from sensorfuse.models.level.state import (
    FRESH,
    GUEST_STATES,
    LEADER,
    LEVEL,
    SEEN,
    SENSOR_STATES,
    SIGNAL_STATES,
    SLOW,
    SLOW_VARIANCE,
    VARIANCES,
    Channel,
    Filter,
    Sensor,
)
from sensorfuse.robust import TINY, clip
from sensorfuse.sensors import chain

_LEAST_SLOW = 0.3  # of a typical sensor's variance: the two that agree best can share their error
_WHITE_SHARE = 0.25  # of the white noise's variance, by which any sensor may wander
_UNCHECKED = 0.05  # of the signal's variance: that of the error that sensors share, before spot checks have shown it
_TAIL, _BODY = 0.5, 3.0  # of their Student's t
_COMMON = 0.5  # the share of their weighted mean that is taken to be signal
_SHARED = 0.8  # how far that mean's weights are made equal, among sensors whose errors are mostly slow
_ALIKE = 15.0  # usual slow variances, beyond which a sensor is not among those
_MOSTLY, _OWN = 2.0, 2.0  # white variances in a slow one that is; and standard deviations, up to which one counts


@inner
def usual_error(channel: Channel, noise: float) -> float:
    """The variance of the slow error that a sound sensor with this noise may have."""
    return channel.usual_slow + _WHITE_SHARE * max(noise, channel.usual_white)


@inner
def variance(it: Filter, sensor: Sensor, apart: float) -> float:
    """The posterior scale of a Student's t: a slow error that has grown large loses its hold on the level."""
    channel, known = it.channel, sensor.known
    learned = it.variances[VARIANCES * sensor.seat + SLOW_VARIANCE].value
    if sensor.spot:
        return learned + (channel.usual_white + _UNCHECKED * channel.variance) / (sensor.age + 1)
    if known.steady:
        return learned * (channel.seats > 1)
    if not math.isnan(known.slow_variance):
        return known.slow_variance / known.scale**2
    least = _LEAST_SLOW * channel.usual_slow * min(sensor.relative, 1.0)
    slow = max(learned, least)
    return (slow + _TAIL * max(apart**2 - _BODY * slow, 0.0)) * (channel.seats > 1)


@inner
def common_error(it: Filter, sound: int) -> float:
    """What the estimate takes back of the errors of so many sound sensors.

    Only the signal's habits can say that all sensors err alike, and they are not trusted that far. Nor is agreement,
    since real sensors share the causes of their slow errors.
    """
    channel, gaussian = it.channel, it.gaussians[LEADER]
    least, most, earliest, latest = math.inf, -math.inf, math.inf, -math.inf
    weighted = precision = plain = 0.0
    for sensor in it.sensors:
        if is_working(sensor, channel.time) and not sensor.rejected:
            offset, gain, slow, seen = errors(gaussian, it.guests, sensor)
            left = sensor.value - channel.pivot - offset - (1 + gain) * seen - slow
            jitter = it.faults[LEADER][sensor.seat].jitter * left * (sensor.role == FRESH)
            least, most, earliest, latest = (
                min(least, slow),
                max(most, slow),
                min(earliest, jitter),
                max(latest, jitter),
            )
            weight = 1 / (sensor.wander + TINY)
            precision += weight
            weighted += (slow - weighted) * (weight / precision)
    for sensor in it.sensors:
        if is_working(sensor, channel.time) and not sensor.rejected:
            apart, reach = errors(gaussian, it.guests, sensor)[SLOW] - weighted, _OWN * math.sqrt(sensor.usual_slow)
            plain += clip(apart, -reach, reach) * _outweighs(_ALIKE * channel.usual_slow, sensor.usual_slow) / sound
    channel.common = weighted
    common = (1 - _COMMON) * clip(0.0, least, most) + _COMMON * weighted
    common += _SHARED * _outweighs(channel.usual_slow, _MOSTLY * channel.usual_white) * plain
    return common * (not channel.anchored) + clip(0.0, earliest, latest) if sound else 0.0


@inner
def _outweighs(one: float, other: float) -> float:
    """From 0 to 1, as the one variance passes the other."""
    return 1 / (1 + (other / (one + TINY)) ** 2)


@inner
def blame(it: Filter, sensor: Sensor, apart: float, centre: float) -> None:
    """Make a slow error a fault, and give the level back what it had pulled away from the others."""
    channel, leader, state = it.channel, it.hypotheses[LEADER], sensor.base + SLOW
    chain.begin(it.faults[LEADER][sensor.seat], apart, chain.HISTORY)
    own, size = (it.gaussians[LEADER], channel.size) if sensor.base else (it.guests[sensor.seat], GUEST_STATES)
    joint.transform(own, state, 0.0, state, 0.0, size)
    own[MEAN, state], own[state, state], channel.contested = centre, channel.usual_slow, False
    if sensor.base:
        write(it.tape, LINK, 0, leader.head, 0.0, 0.0)
        write(it.tape, DECAY, state, UNLEARNED, channel.usual_slow, 0.0)
        leader.head = it.tape.cursor.operations
    _shift(it, centre)


@inner
def hand_to_level(it: Filter, sound: int) -> None:
    """A large error that all sound sensors share is a move of the level. `work[1]` holds their slow errors."""
    least, most, reach = math.inf, -math.inf, _OWN * math.sqrt(it.channel.usual_slow)
    for index in range(sound):
        least, most = min(least, it.work[1, index]), max(most, it.work[1, index])
    shared = clip(0.0, least - reach, most + reach) if sound and not it.channel.anchored else 0.0
    if shared:
        _shift(it, shared)
        for index in range(sound):
            it.work[1, index] -= shared


@inner
def _shift(it: Filter, by: float) -> None:
    """Move so much from the slow errors to the level."""
    mean = it.gaussians[LEADER, MEAN]
    mean[LEVEL] += by
    for base in range(SIGNAL_STATES, it.channel.size, SENSOR_STATES):
        mean[base + SEEN] += by
        mean[base + SLOW] -= by
