"""A sensor's first readings, which give the scale of its noise, and its entry into the filter."""

import math

from sensorfuse.arrays import Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level import priors
from sensorfuse.models.level.hear import is_expected, most_noise
from sensorfuse.models.level.settings import ORDINARY
from sensorfuse.models.level.state import (
    ABSENT,
    DAMPING,
    FIRST_CHANGES,
    GAIN,
    LEADER,
    LEVEL,
    OFFSET,
    PUSH,
    SEATS,
    SENSOR_STATES,
    SIGNAL_STATES,
    SLOPE,
    SWING,
    VARIANCES,
    WALK,
    WATCHED,
    Channel,
    Filter,
    Sensor,
)
from sensorfuse.records import Records
from sensorfuse.robust import TINY, least_variance, median, select
from sensorfuse.sensors import values

_LONGEST_WAIT = 200  # readings of one sensor, for which the start awaits a majority of those that report on change
_SPIKE = 20.0  # times the lower of the middle squares, beyond which the upper is a spike
_FAR = 10.0  # median distances from the median
_UNKNOWN = 0.01  # of its value: the std of a reading of which nothing else is known
_UNSHARED = 4.0  # from the square of a change in its distance from the mean, to that of its own change
_COPIED = 1e-14  # of the square of a change: less is rounding
_FEW_CHANGES = 20  # readings, after which one change will do


@inner
def first_noise(sensor: Sensor, work: Vector) -> float:
    """What the spec gives or the sensor states; or else the median square of its first changes; or else 0."""
    known = sensor.known
    if sensor.usual_stated:
        return sensor.usual_stated * (1.0 if math.isnan(known.std_scale) else known.std_scale**2)
    if not math.isnan(known.noise):
        return known.noise / known.scale**2 + least_variance(sensor.value)
    count = min(sensor.values.changes, FIRST_CHANGES)
    for index in range(count):
        work[index] = sensor.first_squares[index]
    if not count:
        return 0.0
    return min(select(work, count, count // 2), _SPIKE * select(work, count, (count - 1) // 2)) + TINY


@inner
def _is_noise_learned(sensor: Sensor) -> bool:
    return math.isnan(sensor.known.noise) and not sensor.usual_stated


@inner
def is_waiting(sensor: Sensor) -> bool:
    return sensor.values.count > 0 and not (sensor.joined or sensor.known.excluded or sensor.rhythm.silent)


@inner
def _plain_mean(channel: Channel, sensors: Records[Sensor], work: Vector) -> None:
    """With no filter to go by, the answer is the mean of the waiting sensors' last values, without far ones."""
    count, stated, rank = 0, True, ORDINARY
    for sensor in sensors:
        rank = max(rank, sensor.known.authority * is_waiting(sensor))
    for sensor in sensors:
        if is_waiting(sensor) and sensor.known.authority == rank:
            work[count], count = sensor.value, count + 1
            stated &= sensor.usual_stated > 0 or not math.isnan(sensor.known.noise)
    middle = median(work, count)
    for index in range(count):
        work[index] = abs(work[index] - middle)
    reach = _FAR * select(work, count, count // 2) if channel.rules.guard else math.inf
    total = mean = scatter = noise = used = 0.0
    for sensor in sensors:
        sensor.past_weight = 0.0
        if is_waiting(sensor) and sensor.known.authority == rank and abs(sensor.value - middle) <= reach:
            own = first_noise(sensor, work) * sensor.stated
            weight, apart = 1 / own if stated else 1.0, sensor.value - middle - mean
            total, used, noise = total + weight, used + 1, noise + weight * (weight * own)
            mean += weight / total * apart
            scatter += weight * apart * (sensor.value - middle - mean)
            sensor.weight = sensor.past_weight = weight
    channel.estimate = middle + mean
    error = max(scatter / total / max(used - 1, 1), noise / total / total)
    channel.error = channel.besides = error or (_UNKNOWN * channel.estimate) ** 2 + TINY
    for sensor in sensors:
        sensor.past_weight /= total


@inner
def _carry_references(sensors: Records[Sensor]) -> None:
    """Until the filter starts, a reference that has not reported is taken to have moved as the others have."""
    moved = others = 0.0
    for sensor in sensors:
        if is_waiting(sensor) and not sensor.known.steady:
            others += 1
            moved += sensor.values.change / sensor.known.scale * (sensor.role == WATCHED and not sensor.values.run)
    for sensor in sensors:
        if sensor.known.steady and sensor.role == ABSENT and others and not sensor.rhythm.on_change:
            sensor.value += moved / others


@inner
def watch(it: Filter, time: float) -> bool:
    """Let in the sensors whose noise has shown. Returns whether there were any."""
    channel, gaussian = it.channel, it.gaussians[LEADER]
    working, ready, waiting, quiet, most = False, 0, 0, 0, 0
    for sensor in it.sensors:
        working |= is_expected(sensor, time)
        if is_waiting(sensor):
            quiet += sensor.rhythm.on_change and not _is_ready(channel, sensor)
            ready, waiting, most = ready + _is_ready(channel, sensor), waiting + 1, max(most, sensor.values.count)
    founding, first = not channel.seats, channel.seats
    if founding:
        _carry_references(it.sensors)
    if waiting and not working:
        _plain_mean(channel, it.sensors, it.work[1])
    for sensor in it.sensors:
        if sensor.role == WATCHED:
            own, left = sensor.values, sensor.value - channel.estimate
            if own.changes and not own.run:
                # What its peers share of a change is no noise; unless they share all, as copies do.
                square, unshared = (
                    (own.change / sensor.known.scale) ** 2,
                    _UNSHARED * (left - sensor.first_residual) ** 2,
                )
                shared = _COPIED * square < unshared < square
                sensor.first_squares[(own.changes - 1) % FIRST_CHANGES] = unshared if shared else square
            sensor.first_residual, sensor.first_noise = left, first_noise(sensor, it.work[1])
    patience = _LONGEST_WAIT if quiet >= ready else 2 * FIRST_CHANGES
    if not ready or (founding and ready < waiting and most < patience):
        return False
    if founding:
        channel.pivot, channel.time, channel.tick = channel.estimate, time, channel.pace
    elif not working:  # nothing ties the successors to those before them
        gaussian[MEAN, LEVEL] = channel.low = channel.high = channel.mean = channel.estimate - channel.pivot
        joint.transform(gaussian, LEVEL, 0.0, LEVEL, 0.0, channel.size)
        gaussian[LEVEL, LEVEL], it.hypotheses[LEADER].head, channel.abrupt = channel.error, -1, True
        for sensor in it.sensors:
            sensor.retired, sensor.share = sensor.joined, 0.0
    for sensor in it.sensors:
        met = sensor.role == WATCHED and (sensor.confirmed or not working)
        if is_waiting(sensor) and (_is_ready(channel, sensor) or sensor.known.steady) and (founding or met):
            _seat(it, sensor)
            if sensor.known.reference and not founding:  # it sets the level, from this very row
                channel.estimate = sensor.value
    if founding:
        _found(it)
    channel.contested &= channel.seats == first
    return channel.seats > first


@inner
def _is_ready(channel: Channel, sensor: Sensor) -> bool:
    own = sensor.values
    if channel.seats and sensor.known.authority != ORDINARY:
        return True
    coarse = own.changes > 0 and own.count >= _FEW_CHANGES and own.run > 0 and not values.is_long_run(own)
    return channel.rows > 1 and (own.changes >= FIRST_CHANGES - 1 or coarse)


@inner
def _seat(it: Filter, sensor: Sensor) -> None:
    channel, gaussian, known = it.channel, it.gaussians[LEADER], sensor.known
    seat, level, noise = channel.seats, gaussian[MEAN, LEVEL], first_noise(sensor, it.work[1]) or channel.usual_white
    noise = noise or math.inf  # a reference that is yet to change gets that of the others
    if _is_noise_learned(sensor) and sensor.values.run and 0 < sensor.values.changes < FIRST_CHANGES - 1:
        noise /= 12  # its few changes were steps of its rounding
    sensor.first_noise = noise
    for other in it.sensors:
        if other.joined or (is_waiting(other) and _is_ready(channel, other)):
            its = other.noise if other.joined else min(first_noise(other, it.work[1]), most_noise(other))
            if its and _is_noise_learned(sensor) and (sensor.rhythm.on_change or not _is_ready(channel, sensor)):
                noise = min(noise, its)
    if _is_noise_learned(sensor):
        noise = min(noise, most_noise(sensor))
    sensor.joined, sensor.seat, sensor.noise, sensor.expected = True, seat, noise, sensor.value
    sensor.phase.value = sensor.value - channel.pivot
    sensor.usual_slow = priors.SLOW * noise
    channel.seats, sensor.usual_noise = channel.seats + 1, 1.0
    for kind in range(VARIANCES):
        it.variances[VARIANCES * seat + kind].value = (noise, noise, priors.SLOW * noise, priors.JITTER)[kind]
    own, base = it.guests[seat], 0
    if seat < SEATS:
        own, base = gaussian, SIGNAL_STATES + SENSOR_STATES * seat
        sensor.base, channel.size = base, base + SENSOR_STATES
    gain = priors.GAIN_STD**2 * (not channel.rules.wrap)
    own[MEAN, base + OFFSET] = sensor.value - channel.pivot - level
    own[base + OFFSET, base + OFFSET] = priors.DIFFUSE * (noise + gaussian[LEVEL, LEVEL]) + gain * level**2
    own[base + OFFSET, base + GAIN] = own[base + GAIN, base + OFFSET] = -gain * level
    own[base + GAIN, base + GAIN] = gain
    # What the spec says of two sensors holds between them, whatever the gauge.
    for other in it.sensors:
        if 0 < other.base < base:
            for state in range(2):
                if not math.isnan(
                    known.gain + other.known.gain if state == GAIN else known.offset + other.known.offset
                ):
                    joint.transform(gaussian, base + state, 0.0, other.base + state, 1.0, channel.size)
                    gaussian[MEAN, base + state] = gaussian[MEAN, other.base + state]


@inner
def _found(it: Filter) -> None:
    """Start the signal."""
    channel, gaussian, own = it.channel, it.gaussians[LEADER], it.hypotheses[LEADER]
    tick, noise, stride = channel.tick, math.inf, math.inf
    for sensor in it.sensors:
        if sensor.joined:
            noise, stride = min(noise, sensor.noise), min(stride, (sensor.values.change / sensor.known.scale) ** 2)
    gaussian[LEVEL, LEVEL], gaussian[SLOPE, SLOPE] = priors.DIFFUSE * noise + stride, priors.SLOPE * noise / tick**2
    gaussian[SWING, SWING] = gaussian[LEVEL, LEVEL]
    own.shape[DAMPING] = math.log(priors.DAMPING)
    own.shape[WALK], own.shape[PUSH] = (
        math.log(priors.WALK * max(noise, stride)),
        math.log(priors.PUSH * max(noise, stride)),
    )
    for sensor in it.sensors:
        if sensor.joined and sensor.known.reference and _is_noise_learned(sensor):  # presumed as good as the best
            sensor.noise, sensor.usual_slow = noise, priors.SLOW * noise
            for kind in range(2):
                it.variances[VARIANCES * sensor.seat + kind].value = noise
    own.agility, own.head = priors.AGILITY, -1
    channel.usual_white, channel.usual_slow = noise, priors.SLOW * noise
