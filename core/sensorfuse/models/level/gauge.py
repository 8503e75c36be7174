"""Whose calibration sets the level. No reading can tell, so it is the sensors' common one.

That is the mean of a random-effects model of their offsets, or their median if one is far from the rest. A reference,
or a sensor whose offset is given, sets it alone.
"""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level import dynamics
from sensorfuse.models.level.reading import errors
from sensorfuse.models.level.settings import ORDINARY
from sensorfuse.models.level.state import GAIN, LEADER, LEVEL, SLOW_VARIANCE, VARIANCES, Filter, Sensor
from sensorfuse.robust import TINY, clip, median, select
from sensorfuse.sensors import values

WARM_UP_ROUNDS = 20
_FAR, _FAR_SWINGS = 4.0, 3.0  # typical offsets, and standard deviations of the signal
_UNROUNDED = 0.005  # of a step's square, that stays in a long mean
_SURELY = 3.0  # standard errors, by which an offset must be far
_HYSTERESIS = 200.0  # steps, over which a choice of the median hardens
_CHANCE_SCATTER = 8.0  # error variances of the offsets or the gains, which their scatter may have by chance


@inner
def share_level(it: Filter) -> None:
    channel, gaussian, offsets, work = it.channel, it.gaussians[LEADER], it.work[1], it.work[2]
    rank, count, error, mean, level, shift = ORDINARY, 0, 0.0, 0.0, gaussian[MEAN, LEVEL], 0.0
    doubts, gains, mean_gain, gain_error = it.work[0], it.work[3], 0.0, 0.0
    for sensor in it.sensors:
        rank = max(rank, sensor.known.authority) if sensor.joined and not sensor.retired else rank
    for sensor in it.sensors:
        if not sensor.joined:
            continue
        offset, gain, _, _ = errors(gaussian, it.guests, sensor)
        shift += sensor.share * (offset - sensor.settled + gain * level)
        apart = sensor.expected - channel.estimate
        if abs(apart) < abs(apart - sensor.settled) or sensor.known.reference:  # its fault was in how it began
            sensor.settled = 0.0
        sensor.share = 0.0
        if not sensor.retired and sensor.known.authority == rank and not (sensor.original and rank == ORDINARY):
            offsets[count] = work[count] = offset - sensor.settled + gain * channel.mean
            own = gaussian[sensor.base + GAIN, sensor.base + GAIN] * channel.variance if sensor.base else 0.0
            sensor.share = _offset_variance(it, sensor) + own
            gain_error += own if sensor.base else sensor.share
            gains[count], doubts[count] = gain, sensor.share
            count, error, mean, mean_gain = count + 1, error + sensor.share, mean + offsets[count], mean_gain + gain
    if not count:
        return
    middle, scatter, farthest, tilt = median(work, count), 0.0, 0.0, 0.0
    for index in range(count):
        scatter += (offsets[index] - mean / count) ** 2 / max(count - 1, 1)
        tilt += channel.variance * (gains[index] - mean_gain / count) ** 2 / max(count - 1, 1)
        work[index] = abs(offsets[index] - middle)
        farthest = max(farthest, work[index] - _SURELY * math.sqrt(doubts[index]))
    nearest, typical = select(work, count, 0), select(work, count, count // 2)
    limit = max(_FAR * typical, _FAR_SWINGS * math.sqrt(channel.variance + channel.usual_white))
    channel.by_median = (
        farthest > limit * (1 / (1 + channel.steps / _HYSTERESIS) if channel.by_median else 1.0) and count > 2
    )
    between = max((typical**2 if channel.by_median else scatter) - _CHANCE_SCATTER * error / count, 0.0)
    between, scatter = between + max(tilt - _CHANCE_SCATTER * gain_error / count, 0.0), scatter + tilt
    total, index = 0.0, 0
    for sensor in it.sensors:
        if sensor.share:
            central = abs(offsets[index] - middle) <= nearest * (1 + 1e-9)
            sensor.share = 1.0 * central if channel.by_median else (between + error) / (between + sensor.share)
            total, index = total + sensor.share, index + 1
    for sensor in it.sensors:
        if sensor.share:
            offset, gain, _, _ = errors(gaussian, it.guests, sensor)
            sensor.share /= total
            shift -= sensor.share * (offset - sensor.settled + gain * level)
    glides, channel.abrupt = rank == ORDINARY and channel.rounds > WARM_UP_ROUNDS and not channel.abrupt, False
    channel.glide, channel.scatter = (channel.glide + shift) * glides, between / count * (rank == ORDINARY)
    channel.significance = 0.0 if channel.by_median or not channel.scatter else between / scatter / max(count - 1, 1)


@inner
def _offset_variance(it: Filter, sensor: Sensor) -> float:
    """That of the mean of its errors."""
    slow, count = it.variances[VARIANCES * sensor.seat + SLOW_VARIANCE].value, sensor.age + 1.0
    lasting = clip(2 * dynamics.slow_time(it.channel, sensor) / (sensor.rhythm.interval + TINY), 1.0, count)
    step = (values.resolution(sensor.values) + sensor.rhythm.band * sensor.rhythm.on_change) / sensor.known.scale
    return (sensor.noise + slow * lasting) / min(count, it.channel.rules.memory) + _UNROUNDED * step**2 + TINY
