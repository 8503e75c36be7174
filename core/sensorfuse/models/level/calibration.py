"""The covariance of the offsets and gains: how it grows with time, and its gauge."""

import math

from sensorfuse.arrays import Matrix
from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level import priors
from sensorfuse.models.level.reading import LEAST_GAIN
from sensorfuse.models.level.state import (
    GAIN,
    LEVEL,
    OFFSET,
    SEEN,
    SIGNAL_STATES,
    Channel,
    Filter,
)
from sensorfuse.robust import TINY, clip

_FADING = 0.5  # nats by which their information fades in `memory` rows
# What was learned early rests on variances that were yet to be learned.
_YOUTH, _EARLY_FADING = 500.0, 3.0  # within so many rows, information fades by this power of their number
_REVISED = 1.05  # and by as much as the sensor's variances have grown, beyond this factor
_MOST_OFFSET = 30.0  # usual slow variances, beyond which an offset's variance does not grow
_TAIL = 0.3  # of a gain's square, by which its prior variance widens
_LEAST_WEIGHT = 0.01  # in the gauge


@inner
def best_known(channel: Channel, gaussian: Matrix, base: int) -> float:
    """The level at which a sensor's calibration has the least variance."""
    level = -gaussian[base + OFFSET, base + GAIN] / (gaussian[base + GAIN, base + GAIN] + TINY)
    return clip(level, channel.low, channel.high)


@inner
def forget(it: Filter, gaussian: Matrix) -> None:
    """After a block. An offset is a random walk, and a gain an Ornstein-Uhlenbeck process with its prior's variance."""
    channel, size = it.channel, it.channel.size
    fading = min(_FADING * channel.block_steps / channel.rules.memory, 1.0)
    fading += _EARLY_FADING * channel.block_steps / (channel.steps + 10) * (channel.steps < _YOUTH)
    for sensor in it.sensors:
        if not sensor.base:
            continue
        offset, gain, centre = sensor.base + OFFSET, sensor.base + GAIN, best_known(channel, gaussian, sensor.base)
        growth = fading + max(sensor.revision - _REVISED, 0.0) * (sensor.age < _YOUTH)
        _turn(gaussian, sensor.base, centre, size)
        if math.isnan(sensor.known.offset):
            room = channel.usual_white + _MOST_OFFSET * channel.usual_slow - gaussian[offset, offset]
            gaussian[offset, offset] += clip(room, 0.0, growth * gaussian[offset, offset])
        if math.isnan(sensor.known.gain):
            prior = priors.GAIN_STD**2 + _TAIL * gaussian[MEAN, gain] ** 2
            lost = clip(growth * gaussian[gain, gain] / prior, 0.0, 1.0)
            joint.transform(gaussian, gain, math.sqrt(1 - lost), gain, 0.0, size)
            gaussian[MEAN, gain] *= math.sqrt(1 - lost)
            gaussian[gain, gain] += lost * prior
        _turn(gaussian, sensor.base, -centre, size)


@inner
def _turn(gaussian: Matrix, base: int, level: float, size: int) -> None:
    """Make a sensor's offset the one that it has at this level."""
    joint.transform(gaussian, base + OFFSET, 1.0, base + GAIN, level, size)
    gaussian[MEAN, base + OFFSET] += level * gaussian[MEAN, base + GAIN]


@inner
def fix_gauge(it: Filter, gaussian: Matrix) -> None:
    """No reading tells a common offset or gain from the level, and an extended filter would drift along those lines.

    With v such a line and wᵀx the sensors' weighted mean, P ← T P Tᵀ for T = I − v wᵀ/(wᵀv). That mean then has no
    variance, and nothing that a reading sees has changed, so the tape needs no note of it.
    """
    size, cross, line, mean = it.channel.size, it.work[0], it.work[1], gaussian[MEAN]
    for kind in (GAIN, OFFSET):
        joint.clear(cross, size)
        joint.clear(line, size)
        for state in range(SIGNAL_STATES):
            line[state] = mean[state] if kind == GAIN else state == LEVEL
        total = variance = 0.0
        for sensor in it.sensors:
            if sensor.base:
                weight, gain = sensor.past_weight + _LEAST_WEIGHT, max(1 + mean[sensor.base + GAIN], LEAST_GAIN)
                joint.combine(cross, 1.0, gaussian[sensor.base + kind], weight, size)
                line[sensor.base + SEEN] = mean[sensor.base + SEEN] if kind == GAIN else 1.0
                line[sensor.base + kind], total = -gain, total + weight * gain
        for sensor in it.sensors:
            variance += (sensor.past_weight + _LEAST_WEIGHT) * cross[sensor.base + kind] * (sensor.base > 0)
        joint.combine(cross, 1 / total, line, 0.5 * variance / total**2, size)
        joint.add_products(gaussian, line, cross, size)
