"""After a step: what the leader says of each sensor beside its peers, and of the level."""

from sensorfuse.compiled import inner
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level import guests, lags, settle, slow
from sensorfuse.models.level.hear import is_working
from sensorfuse.models.level.reading import errors, outside
from sensorfuse.models.level.state import (
    BOUND,
    FRESH,
    LEADER,
    LEVEL,
    SILENCE,
    SLOW,
    Channel,
    Filter,
)
from sensorfuse.robust import clip, median, window
from sensorfuse.sensors import chain, values

_PARTED = 9.0  # usual variances, beyond which two sensors' slow errors widen the band
_ASTRAY = 16.0  # beyond which one speaks against another sensor's silence
_DRIFTED = 25.0  # and beyond which one of several is a fault
_MUTE = 30.0  # ticks, before which a sensor is not frozen by its silence: its peers may lag
_SPIKY = 5.0  # faults, after which a sensor's first faulty reading is taken for a spike
_LATELY = 10.0  # ticks, over which the level's latest moves are taken
_GLIDE = 50.0  # ticks
_SHRINKING = 0.3  # of the level's range in `memory` rows


@inner
def review(it: Filter, span: float) -> None:
    channel, gaussian, lasted = it.channel, it.gaussians[LEADER], it.hypotheses[LEADER].age > 0
    if lasted or outside(channel, gaussian[MEAN, LEVEL]) < channel.high - channel.low:
        channel.lately += (gaussian[MEAN, LEVEL] - channel.lately) * (span / (span + _LATELY * channel.tick))
    sound, faulty, astray = _count(it, span)
    channel.crept, channel.parted = slow.common_error(it, sound), 0.0
    channel.glide /= 1 + span / channel.tick / _GLIDE
    lags.compare(channel, it.sensors)
    centre = median(it.work[1], sound) if sound > 1 and not channel.anchored else 0.0
    outvoted = 2 * astray >= sound + faulty and channel.fresh_at == channel.time
    for sensor in it.sensors:
        if not sensor.joined:
            continue
        fault, apart = it.faults[LEADER][sensor.seat], errors(gaussian, it.guests, sensor)[SLOW] - centre
        usual = slow.usual_error(channel, min(sensor.noise, 2 * sensor.usual_noise * channel.usual_white))
        if sensor.role == SILENCE or (sensor.role == FRESH and sensor.values.run):
            silent = sensor.role == SILENCE
            mute = silent and channel.time - sensor.rhythm.heard_at > _MUTE * channel.tick
            values.hold(sensor.values, fault.held * (not (silent and outvoted)), mute)
        sensor.wander = slow.variance(it, sensor, apart)
        if fault.spell > 1 and sound <= faulty and chain.is_shift(fault) and not sensor.values.run:
            # With no majority, only the abrupt start of a fault can be laid to this sensor.
            crept = fault.mean * clip(1 - fault.first / fault.mean, 0.0, 1.0) / (sound + faulty)
            channel.crept += crept * (not channel.anchored)
            channel.parted += crept**2 + usual + fault.mean**2 / (sound + faulty) * (faulty > max(sound, 1))
        elif sound == 2 and not fault.spell:
            channel.parted += max(apart**2 - _PARTED * usual, 0.0) / 2
        elif sound > 2 and sensor.role == FRESH and not fault.spell and channel.rules.guard:
            own = sensor.wander if sensor.known.slow_variance > 0 else sensor.usual_slow - channel.usual_slow
            own = usual + max(own, 0.0)
            if apart**2 > max(_DRIFTED * own, channel.rules.tolerance**2):
                slow.blame(it, sensor, apart, centre)
                centre = 0.0
        if sensor.role > BOUND:
            sensor.age += 1
            if not (fault.spell or channel.contested):
                values.trust(sensor.values)
            settle.follow(it, sensor, usual, sound > 0, sound + faulty == 1)
    if lasted:  # a jump counts only then
        _cover(channel, gaussian[MEAN, LEVEL], span)


@inner
def _count(it: Filter, span: float) -> tuple[int, int, int]:
    """The working sensors that are sound, faulty, and astray. The sound ones' slow errors are left in `work[1]`."""
    channel, sound, faulty, astray = it.channel, 0, 0, 0
    channel.anchored = False
    for sensor in it.sensors:
        if not sensor.joined:
            continue
        if not sensor.base:
            guests.update(it, sensor, span)
        fault, error = it.faults[LEADER][sensor.seat], errors(it.gaussians[LEADER], it.guests, sensor)[SLOW]
        absurd = fault.spell > 0 and outside(channel, fault.lever + fault.innovation) > channel.high - channel.low
        sensor.spiked = (fault.spell == 1 or absurd) and fault.onsets > _SPIKY and sensor.role > BOUND
        sensor.lagging, sensor.rejected = sensor.lag > 0, fault.spell > 0
        if is_working(sensor, channel.time):
            astray += sensor.rejected or error**2 > _ASTRAY * slow.usual_error(channel, sensor.noise)
            faulty += sensor.rejected
            if not sensor.rejected:
                it.work[1, sound], sound = error, sound + 1
                channel.anchored |= sensor.known.slow_variance == 0
    return sound, faulty, astray


@inner
def _cover(channel: Channel, level: float, span: float) -> None:
    apart, rate = level - channel.mean, 1 / window(channel.steps, channel.rules.memory)
    channel.mean += rate * apart
    channel.variance += rate * ((1 - rate) * apart**2 - channel.variance)
    channel.stride += rate * ((level - channel.last) ** 2 * channel.tick / max(span, channel.pace) - channel.stride)
    channel.last, shrink = level, _SHRINKING / channel.rules.memory
    channel.low = min(level, channel.low + shrink * (level - channel.low))
    channel.high = max(level, channel.high + shrink * (level - channel.high))
