"""After a step: what the leader's slow errors say of the sensors, and of the level."""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level import guests, lags, settle
from sensorfuse.models.level.hear import is_working
from sensorfuse.models.level.reading import LEAST_GAIN, errors, outside
from sensorfuse.models.level.state import (
    BOUND,
    FRESH,
    LEADER,
    LEVEL,
    SEEN,
    SENSOR_STATES,
    SIGNAL_STATES,
    SILENCE,
    SLOW,
    SLOW_VARIANCE,
    VARIANCES,
    Channel,
    Filter,
    Sensor,
)
from sensorfuse.robust import TINY, clip, median, window
from sensorfuse.sensors import chain, values

_LEAST_SLOW = 0.3  # of a typical sensor's: the two that agree best can share their error
_WHITE_SHARE = 0.25  # of the white noise's variance, by which any sensor may wander
_TAIL, _BODY = 0.5, 3.0  # of the slow errors' Student's t
_COMMON = 0.5  # the share of the slow errors' weighted mean that is taken to be signal
_PARTED = 9.0  # usual variances, beyond which two sensors' slow errors widen the band
_ASTRAY = 16.0  # beyond which one sensor's reading speaks against the other's silence
_DRIFTED = 25.0  # and beyond which one of several has a fault
_HISTORY = 20.0  # readings that such a fault is taken to have lasted
_LATELY = 10.0  # ticks, over which the level's latest moves are taken
_GLIDE = 50.0  # ticks
_SHRINKING = 0.1  # of the level's range in `memory` rows


@inner
def usual_error(channel: Channel, noise: float) -> float:
    """The variance of the slow error that a sound sensor with this noise may have."""
    return channel.usual_slow + _WHITE_SHARE * max(noise, channel.usual_white)


@inner
def review(it: Filter, span: float) -> None:
    channel, gaussian, lasted = it.channel, it.gaussians[LEADER], it.hypotheses[LEADER].age > 0
    if lasted or outside(channel, gaussian[MEAN, LEVEL]) < channel.high - channel.low:
        channel.lately += (gaussian[MEAN, LEVEL] - channel.lately) * (span / (span + _LATELY * channel.tick))
    sound, faulty, anchored, astray = _survey(it, span)
    lags.compare(channel, it.sensors)
    channel.glide /= 1 + span / channel.tick / _GLIDE
    centre = median(it.work[1], sound) if sound > 1 and not anchored else 0.0
    for sensor in it.sensors:
        if not sensor.joined:
            continue
        fault, apart = it.faults[LEADER][sensor.seat], errors(gaussian, it.guests, sensor)[SLOW] - centre
        usual = usual_error(channel, min(sensor.noise, 2 * sensor.usual_noise * channel.usual_white))
        if sensor.role == SILENCE or (sensor.role == FRESH and sensor.values.run):
            outweighed = sensor.role == SILENCE and astray and sound + faulty == 2
            values.hold(sensor.values, fault.held * (not outweighed), sensor.role == SILENCE)
        sensor.wander = _wander(it, sensor, apart)
        if fault.spell > 1 and sound <= faulty and chain.is_shift(fault) and not (sensor.values.run or anchored):
            # With no majority, only the abrupt start of a fault can be laid to this sensor.
            crept = fault.mean * clip(1 - fault.first / fault.mean, 0.0, 1.0) / (sound + faulty)
            channel.crept, channel.parted = channel.crept + crept, channel.parted + crept**2 + usual
        elif sound == 2 and not (fault.spell or anchored):
            channel.parted += max(apart**2 - _PARTED * usual, 0.0) / 2
        elif sound > 2 and sensor.role == FRESH and not fault.spell and channel.rules.guard:
            own = usual + max(sensor.usual_slow - channel.usual_slow, 0.0)
            if apart**2 > max(_DRIFTED * own, channel.rules.tolerance**2):
                _blame(it, sensor, apart, centre)
                centre = 0.0
        if sensor.role > BOUND:
            sensor.age += 1
            if not (fault.spell or channel.contested):
                values.trust(sensor.values)
            settle.follow(it, sensor, usual, sound > 0)
    if lasted:  # a jump counts only then
        _cover(channel, gaussian[MEAN, LEVEL], span)


@inner
def _survey(it: Filter, span: float) -> tuple[int, int, bool, bool]:
    """Leaves the sound sensors' slow errors in `work[1]`.

    Returns their number, that of the faulty ones, whether a reference is sound, and whether a reading was astray.
    """
    channel, gaussian, slows = it.channel, it.gaussians[LEADER], it.work[1]
    sound, faulty, anchored, astray = 0, 0, False, False
    lowest, highest, common, precision = math.inf, -math.inf, 0.0, 0.0
    for sensor in it.sensors:
        if not sensor.joined:
            continue
        if not sensor.base:
            guests.update(it, sensor, span)
        fault, (offset, gain, slow, _) = it.faults[LEADER][sensor.seat], errors(gaussian, it.guests, sensor)
        said = (sensor.value - channel.pivot - offset) / max(1 + gain, LEAST_GAIN)
        lags.follow(channel, sensor, said, span)
        sensor.lagging, sensor.rejected = sensor.lag > 0, fault.spell > 0
        astray |= sensor.role == FRESH and (sensor.rejected or slow**2 > _ASTRAY * usual_error(channel, sensor.noise))
        if is_working(sensor, channel.time):
            faulty += sensor.rejected
            if not sensor.rejected:
                slows[sound], sound, anchored = slow, sound + 1, anchored or sensor.known.reference
                lowest, highest, weight = min(lowest, slow), max(highest, slow), 1 / (sensor.wander + TINY)
                precision += weight
                common += (slow - common) * (weight / precision)
    # Only the signal's habits can say that all sensors err alike, and they are not trusted that far.
    channel.crept = clip(0.0, lowest, highest) + _COMMON * common if sound and not anchored else 0.0
    channel.parted = 0.0
    return sound, faulty, anchored, astray


@inner
def _wander(it: Filter, sensor: Sensor, apart: float) -> float:
    """The posterior scale of a Student's t: a slow error that has grown large loses its hold on the level."""
    channel = it.channel
    least = _LEAST_SLOW * channel.usual_slow * min(sensor.relative, 1.0)
    slow = max(it.variances[VARIANCES * sensor.seat + SLOW_VARIANCE].value, least)
    return (slow + _TAIL * max(apart**2 - _BODY * slow, 0.0)) * (channel.seats > 1 and not sensor.known.reference)


@inner
def _blame(it: Filter, sensor: Sensor, apart: float, centre: float) -> None:
    """Make a slow error a fault, and give the level back what it had pulled away from the others."""
    mean = it.gaussians[LEADER, MEAN]
    chain.begin(it.faults[LEADER][sensor.seat], apart, _HISTORY)
    settle.restart(it, sensor, SLOW, centre, it.channel.usual_slow)
    mean[LEVEL] += centre
    for base in range(SIGNAL_STATES, it.channel.size, SENSOR_STATES):
        mean[base + SEEN] += centre
        mean[base + SLOW] -= centre


@inner
def _cover(channel: Channel, level: float, span: float) -> None:
    apart, rate = level - channel.mean, 1 / window(channel.steps, channel.rules.memory)
    channel.mean += rate * apart
    channel.variance += rate * ((1 - rate) * apart**2 - channel.variance)
    channel.stride += rate * ((level - channel.last) ** 2 * channel.tick / max(span, channel.pace) - channel.stride)
    channel.last, shrink = level, _SHRINKING / channel.rules.memory
    channel.low = min(level, channel.low + shrink * (level - channel.low))
    channel.high = max(level, channel.high + shrink * (level - channel.high))
