"""The sensors' variances: a scoring step under their priors and within their bounds, and the slow errors' time."""

import math

from sensorfuse.arrays import Matrix
from sensorfuse.compiled import inner
from sensorfuse.kalman import learning
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.learning import Variance
from sensorfuse.models.level import spots
from sensorfuse.models.level.hear import is_expected, is_working, most_noise
from sensorfuse.models.level.state import (
    HIGH_NOISE,
    JITTER,
    LEADER,
    LOW_NOISE,
    SLOW,
    SLOW_VARIANCE,
    VARIANCES,
    Channel,
    Filter,
    Sensor,
)
from sensorfuse.records import Records
from sensorfuse.robust import TINY, clip, median, window
from sensorfuse.sensors import rhythm, values

# The scores of the priors, by the logarithms of the variances:
_TILT_UP, _TILT_DOWN = 1.0, 0.2  # on the lower and the higher of the noises at the range's ends, towards the other
_POOLING, _FARTHEST_PULL = 4.5, 2.0  # towards the peers' slow variance, from up to so many nats away
_PROPORTION = 0.7  # the power of a sensor's white noise that its slow variance is presumed to go with
_SPARSE, _SPARSE_AGE = 1.0, 1500.0  # towards no slow error, once it has had so many readings to show
_ALIKE = 1.5  # on both, towards the peers' noise: the readings of two sensors may not tell whose it is
_NO_JITTER = 2.0
# Bounds. Far below them, the readings could no longer bring a variance back.
_LEAST_SLOW, _MOST_SLOW = 1e-2, 1000.0  # of the usual variances
_LEAST_WHITE = 0.003  # of the slow variance
_LEAST_ROUNDED, _LEAST_EXACT = 0.1, 1e-3  # of a resolution or dead band; and of the least change among exact repeats
# The usual values, by which faults are told:
_YOUTH, _USUAL_RISE = 200.0, 3.0  # after so many readings, a variance counts as no more than so many times its usual
_USUAL_FALL = 5.0  # one that is so many times less counts so many times more
_LASTS, _PEAK_KEPT = 100.0, 0.97  # readings that a slow error lasts in a long mean; what is kept of its peak, a block
# The logarithm of the slow errors' time constant:
_TIME_MEMORY, _LONGEST_STEP = 100.0, 0.3  # ticks, while it has its first value; and nats
_SHORTEST, _LONGEST = 2.5, 0.5  # nats from its first value
_FOLLOWING = 0.7  # the power of it that the slow variances go with, so that their steps stay much the same
_LARGEST_SQUARE = 6.0  # variances


@inner
def learn(it: Filter, rate: float) -> bool:
    """`rate` is the block's share of the channel's memory. Returns whether any sensor is still expected."""
    channel, white, slow, count = it.channel, it.work[1], it.work[2], 0
    for sensor in it.sensors:
        if is_expected(sensor, channel.time) and not sensor.original and (sensor.base or not count):
            white[count] = sensor.noise
            slow[count], count = math.log(it.variances[VARIANCES * sensor.seat + SLOW_VARIANCE].value), count + 1
    if not count:
        return False
    channel.usual_white, pooled = median(white, count), math.exp(median(slow, count))
    channel.usual_slow = _usual(channel.usual_slow, pooled, rate, count < 3 and channel.steps > _YOUTH)
    for sensor in it.sensors:
        if sensor.spot:
            spots.step(it, sensor)
            _bound_white(sensor, it.variances[VARIANCES * sensor.seat :])
        elif sensor.joined:
            _step(channel, sensor, it.variances[VARIANCES * sensor.seat : VARIANCES * (sensor.seat + 1)], pooled)
    _learn_time(it, it.gaussians[LEADER])
    return True


@inner
def _usual(usual: float, now: float, rate: float, wary: bool) -> float:
    """A running geometric mean. If `wary`, a fault can raise it only slowly."""
    rate *= _USUAL_FALL if now * _USUAL_FALL < usual else 1.0
    return float(usual * clip(now / usual, 1e-3, _USUAL_RISE if wary else 1e3) ** min(rate, 1.0))


@inner
def _step(channel: Channel, sensor: Sensor, own: Records[Variance], pooled: float) -> None:
    low, high, slow = own[LOW_NOISE], own[HIGH_NOISE], own[SLOW_VARIANCE]
    kept, white = math.exp(-low.count / window(sensor.age, channel.rules.memory)), low.value + high.value
    sensor.peak = max(white + _LASTS * slow.value, _PEAK_KEPT * sensor.peak)
    sensor.relative = (sensor.noise / channel.usual_white) ** _PROPORTION
    tilt = clip(math.log(high.value / low.value), -1.0, 1.0)
    pooling = _POOLING * clip(math.log(pooled * sensor.relative / slow.value), -_FARTHEST_PULL, _FARTHEST_PULL)
    alike = _ALIKE * clip(math.log(channel.usual_white / sensor.noise), -1.0, 1.0)
    pulls = (
        alike + max(_TILT_UP * tilt, _TILT_DOWN * tilt),
        alike - min(_TILT_UP * tilt, _TILT_DOWN * tilt),
        pooling - _SPARSE * min(sensor.age / _SPARSE_AGE, 1.0),
        -_NO_JITTER,
    )
    for kind in range(VARIANCES):
        learning.step(own[kind], kept, (1 - kept) * pulls[kind], kind == SLOW_VARIANCE)
    _bound_white(sensor, own)
    own[JITTER].value = clip(own[JITTER].value, 1e-14, 1.0)
    least = _LEAST_SLOW * min(sensor.noise, channel.usual_white, 1 / (sensor.precision + TINY))
    most = _MOST_SLOW * (channel.usual_slow + sensor.noise)
    slow.value = clip(slow.value if sensor.base else pooled, least, most)
    sensor.usual_noise = _usual(sensor.usual_noise, sensor.noise / channel.usual_white, 1 - kept, sensor.age > _YOUTH)
    sensor.usual_slow = _usual(sensor.usual_slow, slow.value, 1 - kept, sensor.age > _YOUTH)
    rounding = (values.resolution(sensor.values) / sensor.known.scale) ** 2 / 12
    sensor.noise += max(sensor.noise - rounding, 0.0) * ((low.value + high.value) / white - 1)
    sensor.revision = (low.value + high.value + _LASTS * slow.value) / sensor.peak


@inner
def _bound_white(sensor: Sensor, own: Records[Variance]) -> None:
    known, sent = sensor.known, sensor.values
    band = sensor.rhythm.band * min(rhythm.crowding(sensor.rhythm), 1.0) * sensor.rhythm.on_change
    finest = _LEAST_ROUNDED * max(values.resolution(sent), band) + _LEAST_EXACT * sent.step * (sent.usual_run > 1)
    least = (finest / known.scale) ** 2 + _LEAST_WHITE * sensor.wander * (not sensor.spot) + 1e-14 * sensor.noise + TINY
    for kind in range(SLOW_VARIANCE):
        own[kind].value = max(min(own[kind].value, most_noise(sensor)), least, 1e-8 * own[1 - kind].value)
        if sensor.usual_stated and not math.isnan(known.std_scale):
            own[kind].value = sensor.usual_stated * known.std_scale**2
        elif not (sensor.usual_stated or math.isnan(known.noise)):
            own[kind].value = known.noise / known.scale**2 + TINY


@inner
def _learn_time(it: Filter, gaussian: Matrix) -> None:
    """Their variances fit the slow errors' steps. If the errors stay smaller than that implies, they fade sooner.

    A filtered error's square is expected to be its variance less what is still unknown of it.
    """
    channel, excess, freedom = it.channel, 0.0, 1.0
    for sensor in it.sensors:
        if (
            sensor.base
            and sensor.wander
            and not sensor.known.steady
            and is_working(sensor, channel.time)
            and not sensor.rejected
        ):
            state, variance = sensor.base + SLOW, it.variances[VARIANCES * sensor.seat + SLOW_VARIANCE].value
            known = max(1 - gaussian[state, state] / sensor.wander, 0.0)
            excess += min((gaussian[MEAN, state] - channel.common) ** 2 / variance, _LARGEST_SQUARE) - known
            freedom += known
    ticks = channel.block_steps * channel.pace / channel.tick
    change = min(ticks / _TIME_MEMORY / math.exp(channel.slowness), _LONGEST_STEP) * excess / freedom
    change = clip(change, -_SHORTEST - channel.slowness, _LONGEST - channel.slowness)
    factor = math.exp(_FOLLOWING * change)
    channel.slowness, channel.usual_slow = channel.slowness + change, factor * channel.usual_slow
    for sensor in it.sensors:
        if sensor.joined and not sensor.spot:
            it.variances[VARIANCES * sensor.seat + SLOW_VARIANCE].value *= factor
