"""What a sensor sees, linearised about one hypothesis's prediction:

    reading = (1 + gain) × seen + offset + slow error + white noise + jitter

Jitter is noise in proportion to the level's latest moves, as from sampling at another moment or from an unknown lag.
"""

import math

from sensorfuse.arrays import Matrix
from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.tape import TERM, write
from sensorfuse.models.level.state import (
    FRESH,
    GAIN,
    HIGH_NOISE,
    JITTER,
    LEVEL,
    LOW_NOISE,
    OFFSET,
    SEEN,
    SILENCE,
    SLOW,
    VARIANCES,
    Channel,
    Filter,
    Sensor,
)
from sensorfuse.robust import TINY, clip, least_variance

LEAST_GAIN = 0.05
PRECISION = 1e-12  # of a variance, after an update
_CURVATURE = 0.02  # the share by which a gain may differ outside the range that the level has covered
_ATTENUATION = 3.0  # error variances of the level, that it must move before it tells of gains
_LASTING = 2.5  # how many times a slow error counts among those
_YOUTH = 130.0  # rows, within which they may be far larger than has been learned


@inner
def errors(gaussian: Matrix, guests: Matrix, sensor: Sensor) -> tuple[float, float, float, float]:
    """The means of a sensor's offset, gain and slow error, and of what it sees.

    A reference has no slow error. That state holds the one that the others share, which is part of its offset.
    """
    base, mean = sensor.base, gaussian[MEAN] if sensor.base else guests[sensor.seat, MEAN]
    seen = gaussian[MEAN, base + SEEN if sensor.lag else LEVEL]
    shared = mean[base + SLOW] * sensor.known.steady
    return mean[base + OFFSET] + shared, mean[base + GAIN], mean[base + SLOW] - shared, seen


@inner
def height(channel: Channel, level: float) -> float:
    """Where a level lies in the range that has been covered, from 0 to 1."""
    return clip((level - channel.low) / (channel.high - channel.low + TINY), 0.0, 1.0)


@inner
def outside(channel: Channel, level: float) -> float:
    return max(level - channel.high, channel.low - level, 0.0)


@inner
def noise_at(it: Filter, sensor: Sensor, level: float) -> float:
    own, share = it.variances[VARIANCES * sensor.seat :], height(it.channel, level)
    std = (1 - share) * math.sqrt(own[LOW_NOISE].value) + share * math.sqrt(own[HIGH_NOISE].value)
    return std**2 * sensor.stated


@inner
def _lever(channel: Channel, seen: float) -> float:
    """H for a gain. The level's own errors would bias the gains, so it is shrunk where they are much of its moves."""
    apart, doubt = seen - channel.mean, min(channel.error - channel.besides, channel.usual_white)
    doubt = (doubt + _LASTING * channel.wander) * (1 + (_YOUTH / (channel.steps + 1)) ** 2)
    moved = apart**2 + channel.variance
    return channel.mean + apart * moved / (moved + _ATTENUATION * doubt + TINY)


@inner
def linearise(it: Filter, place: int, sensor: Sensor, pioneer: int) -> tuple[float, float, tuple[float, float, float]]:
    """Write a reading's terms, and leave P Hᵀ in the tape's next gain and the innovation in its `Fault`.

    `pioneer` is the first state of the sensor whose reading came first in this row, or 0. Returns H P Hᵀ, the noise's
    variance, and the parts of that which are multiples of the low noise, the high noise and the jitter.
    """
    channel, tape, gaussian, base = it.channel, it.tape, it.gaussians[place], sensor.base
    fault, hypothesis, own = it.faults[place][sensor.seat], it.hypotheses[place], VARIANCES * sensor.seat
    offset, gain, slow, seen = errors(gaussian, it.guests, sensor)
    first, before = tape.cursor.operations, fault.lever
    # A gain multiplies the level as it was predicted, which no noise of this row has entered. The level's move since
    # then was measured with the pioneer's gain, and tells only of the difference of the two.
    lively = (hypothesis.spread / (hypothesis.spread + channel.usual_white)) ** 2
    lead = (seen - before) * lively * (pioneer > 0)
    fault.innovation = sensor.value - channel.pivot - offset - (1 + gain) * seen - slow
    fault.gain, fault.lever = max(1 + gain, LEAST_GAIN), _lever(channel, before)
    if sensor.role == SILENCE:  # it says that the level has stayed, whatever the gain
        fault.lever, lead = _lever(channel, (sensor.value - channel.pivot - offset) / fault.gain), 0.0
    # The noise's standard deviation is linear in the level, between the ends of its range.
    share = height(channel, before + (lead if pioneer else lively * fault.innovation * (sensor.role == FRESH)))
    low = (1 - share) * math.sqrt(it.variances[own + LOW_NOISE].value * sensor.stated)
    high = share * math.sqrt(it.variances[own + HIGH_NOISE].value * sensor.stated)
    moves = (hypothesis.spread + (hypothesis.ahead - channel.lately) ** 2) * (channel.seats > 1 and not sensor.spot)
    fault.noise, jitter = (low + high) ** 2, it.variances[own + JITTER].value * moves
    noise = fault.noise + jitter + least_variance(sensor.value) + PRECISION * gaussian[LEVEL, LEVEL]
    noise += (_CURVATURE * outside(channel, before)) ** 2 * (channel.seats > 1)
    fault.jitter = jitter / noise
    write(tape, TERM, base + SEEN if sensor.lag else LEVEL, 0, fault.gain, 0.0)
    if base:
        write(tape, TERM, base + OFFSET, 0, 1.0, 0.0)
        write(tape, TERM, base + GAIN, 0, fault.lever + lead, 0.0)
        if lead:
            write(tape, TERM, pioneer + GAIN, 0, -lead, 0.0)
        write(tape, TERM, base + SLOW, 0, 1.0, 0.0)
        noise += PRECISION * gaussian[base + GAIN, base + GAIN] * fault.lever**2
    else:
        p = it.guests[sensor.seat]
        noise += p[OFFSET, OFFSET] + p[SLOW, SLOW] + 2 * p[OFFSET, SLOW]
        noise += fault.lever * (fault.lever * p[GAIN, GAIN] + 2 * (p[OFFSET, GAIN] + p[GAIN, SLOW]))
    terms = tape.operations[first : tape.cursor.operations]
    predicted = joint.project(gaussian, terms, tape.gains[tape.cursor.gains], channel.size)
    return max(predicted, 0.0), noise, (low * (low + high), high * (low + high), jitter)
