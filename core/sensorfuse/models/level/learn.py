"""Every few rows: a backward pass for the sensors' variances, and all else that changes slowly."""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman import learning
from sensorfuse.kalman.adjoint import run_back
from sensorfuse.kalman.learning import Variance
from sensorfuse.models.level import lags, priors, volatility
from sensorfuse.models.level.hear import is_copy, is_expected
from sensorfuse.models.level.state import (
    GAIN,
    HIGH_NOISE,
    JITTER,
    LEADER,
    LOW_NOISE,
    NEW,
    OFFSET,
    SENSOR_STATES,
    SIGNAL_STATES,
    SLOW_VARIANCE,
    SPARE,
    VARIANCES,
    Channel,
    Filter,
    Sensor,
)
from sensorfuse.records import Records
from sensorfuse.robust import TINY, clip, median, window
from sensorfuse.sensors import values

_BLOCK, _LEAST_BLOCK = 60, 840  # operations on the tape: for each state, and in all. That is about 24 rows
_YOUTH = 200.0  # readings
_USUAL_RISE = 3.0  # the most that a variance counts above its usual value, after that
# The scores of the priors, by the logarithms of the variances:
_TILT = 1.0  # towards a noise that is the same at both ends of the range
_POOLING, _FARTHEST_PULL = 5.0, 2.0  # towards the peers' slow variance, from up to so many nats away
_PROPORTION = 0.7  # the power of a sensor's white noise that its slow variance is presumed to go with
_SPARSE, _SPARSE_AGE = 1.0, 1500.0  # towards no slow error, once it has had so many readings to show
_NO_JITTER, _MOST_JITTER = 2.0, 10.0
_LEAST_SLOW, _MOST_SLOW = 1e-2, 1000.0  # of the usual variances
_LEAST_ROUNDED = 0.1  # steps: the least noise before rounding
_MOST_BANDED = 0.4  # dead bands: the most noise with which a sensor is often silent
_CROWDED = 5  # changes near the smallest, before that is surely the dead band
# By how many nats the information on each kind of constant fades in `memory` rows.
_SHAPE_FADING, _CALIBRATION_FADING = 2.0, 0.5
_REVISED = 500.0  # readings, within which a calibration loses what too low a variance made it seem to know
_LASTS = 100.0  # readings for which a slow error counts in a long mean


@inner
def is_due(channel: Channel) -> bool:
    full = channel.block_load >= max(_BLOCK * channel.size, _LEAST_BLOCK)
    return channel.seats > 0 and (channel.due or full or channel.block_steps >= 2 + channel.steps // 8)


@inner
def learn(it: Filter) -> None:
    channel, white, slow, revisions = it.channel, it.work[1], it.work[2], it.work[3]
    stretch = channel.block, it.hypotheses[LEADER].head
    run_back(it.gaussians[SPARE], it.tape, stretch, it.variances, it.work[:0], it.work[0], channel.size)
    steps, tick, count = channel.block_steps, math.inf, 0
    for sensor in it.sensors:
        if is_expected(sensor, channel.time) and not sensor.original:
            tick = min(tick, sensor.rhythm.brisk if sensor.rhythm.on_change else sensor.rhythm.interval or math.inf)
            if sensor.base or not count:
                white[count] = sensor.noise
                slow[count], count = math.log(it.variances[VARIANCES * sensor.seat + SLOW_VARIANCE].value), count + 1
    if not count:
        return
    pooled, rate = math.exp(median(slow, count)), steps / window(channel.steps, channel.rules.memory)
    channel.usual_white, tick = median(white, count), tick if tick < math.inf else channel.tick
    channel.usual_slow = _usual(channel.usual_slow, pooled, min(rate, 1.0), channel.steps)
    for sensor in it.sensors:
        if sensor.joined:
            own = it.variances[VARIANCES * sensor.seat : VARIANCES * (sensor.seat + 1)]
            before = _lasting(own)
            _learn_variances(channel, sensor, own, pooled)
            revisions[sensor.seat] = max(_lasting(own) / before - 1.05, 0.0) * (sensor.age < _REVISED)
    for place in range(NEW):
        volatility.retune(channel, it.hypotheses[place], tick, math.exp(-_SHAPE_FADING * rate), it.work[0])
        _forget(channel, it.gaussians[place], _CALIBRATION_FADING * steps / channel.rules.memory, revisions, it.work[0])
    channel.tick = tick
    lags.learn(channel, it.sensors, steps, it.work[0])
    _find_copies(it.sensors)


@inner
def _usual(usual: float, now: float, rate: float, age: int) -> float:
    """A running geometric mean, which a fault can raise only slowly."""
    return float(usual * clip(now / usual, 1e-3, _USUAL_RISE if age > _YOUTH else 1e3) ** rate)


@inner
def _lasting(own: Records[Variance]) -> float:
    """The variance that a sensor's errors have in a long mean, times its readings."""
    return own[LOW_NOISE].value + own[HIGH_NOISE].value + _LASTS * own[SLOW_VARIANCE].value


@inner
def _learn_variances(channel: Channel, sensor: Sensor, own: Records[Variance], pooled: float) -> None:
    known, slow, rhythm = sensor.known, own[SLOW_VARIANCE], sensor.rhythm
    kept = math.exp(-own[LOW_NOISE].count / window(sensor.age, channel.rules.memory))
    tilt = _TILT * clip(math.log(own[HIGH_NOISE].value / own[LOW_NOISE].value), -1.0, 1.0)
    sensor.relative = (sensor.noise / channel.usual_white) ** _PROPORTION
    pull = _POOLING * clip(math.log(pooled * sensor.relative / slow.value), -_FARTHEST_PULL, _FARTHEST_PULL)
    pull -= _SPARSE * min(sensor.age / _SPARSE_AGE, 1.0)
    for kind in range(VARIANCES):
        learning.step(own[kind], kept, (1 - kept) * (tilt, -tilt, pull, -_NO_JITTER)[kind], kind == SLOW_VARIANCE)
    own[JITTER].value = clip(own[JITTER].value, 1e-14, _MOST_JITTER)
    least = (_LEAST_ROUNDED * values.resolution(sensor.values) / known.scale) ** 2 + 1e-14 * sensor.noise + TINY
    most = (_MOST_BANDED * rhythm.band * (1 + (rhythm.crowd < _CROWDED)) / known.scale) ** 2
    for kind in range(SLOW_VARIANCE):
        value = min(own[kind].value, most) if rhythm.on_change and rhythm.crowd else own[kind].value
        own[kind].value = max(value, least, 1e-8 * own[1 - kind].value)
        if sensor.usual_stated and not math.isnan(known.std_scale):
            own[kind].value = sensor.usual_stated * known.std_scale**2
        elif not (sensor.usual_stated or math.isnan(known.noise)):
            own[kind].value = known.noise / known.scale**2 + TINY
    least, most = _LEAST_SLOW * min(sensor.noise, channel.usual_white), _MOST_SLOW * (channel.usual_slow + sensor.noise)
    slow.value = clip(slow.value if sensor.base else pooled, least, most)
    sensor.usual_noise = _usual(sensor.usual_noise, sensor.noise / channel.usual_white, 1 - kept, sensor.age)
    sensor.usual_slow = _usual(sensor.usual_slow, slow.value, 1 - kept, sensor.age)


@inner
def _forget(channel: Channel, gaussian: Matrix, share: float, revisions: Vector, noises: Vector) -> None:
    """Let offsets and gains change, by noise that is centred so that it leaves the sums of the gauge alone."""
    count, founders = (channel.size - SIGNAL_STATES) // SENSOR_STATES, channel.founders
    for kind, most in (GAIN, priors.GAIN_STD**2), (OFFSET, channel.usual_white + 30 * channel.usual_slow):
        first, total = SIGNAL_STATES + kind, 0.0
        for seat in range(count):
            variance = gaussian[first + SENSOR_STATES * seat, first + SENSOR_STATES * seat]
            noises[seat] = clip(most - variance, 0.0, (min(share, 1.0) + revisions[seat]) * variance)
            total += noises[seat] * (seat < founders)
        for one in range(count):
            for other in range(count):
                noise = noises[one] * (one == other)
                if max(one, other) < founders:
                    noise += (total / founders - (noises[one] + noises[other])) / founders
                gaussian[first + SENSOR_STATES * one, first + SENSOR_STATES * other] += noise


@inner
def _find_copies(sensors: Records[Sensor]) -> None:
    for sensor in sensors:
        own = sensor.values
        if sensor.joined and not (sensor.original or own.run) and own.changes > 2 and own.usual_run < 1:
            for other in sensors:
                if other.joined and other.seat < sensor.seat and not other.original and is_copy(sensor, other):
                    sensor.original = other.seat + 1
