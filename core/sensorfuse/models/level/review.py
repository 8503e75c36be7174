"""After a step: what the leader says of each sensor beside its peers, and of the level."""

from typing import NamedTuple

from sensorfuse.compiled import inner
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.level import guests, lags, settle, slow, spots
from sensorfuse.models.level.hear import is_expected, is_working
from sensorfuse.models.level.reading import errors, outside
from sensorfuse.models.level.state import (
    BOUND,
    FRESH,
    GAIN,
    LEADER,
    LEVEL,
    OFFSET,
    RIVAL,
    SILENCE,
    SLOW,
    Channel,
    Filter,
    Sensor,
)
from sensorfuse.robust import median, window
from sensorfuse.sensors import chain, values

_TWO_PARTED = 5.0  # usual variances, beyond which two sensors' slow errors widen the band
_PARTED = 9.0  # beyond which one excuses no repeat
_ASTRAY = 16.0  # beyond which one speaks against another sensor's silence
_DRIFTED = 25.0  # and beyond which one of several is a fault
_MUTE = 30.0  # ticks, before which a sensor is not frozen by its silence: its peers may lag
_SPIKY = 5.0  # faults, after which a sensor's first faulty reading is taken for a spike
_DOUBTED = 6.0  # nats: while a rival is nearer, nothing counts as an extreme
_PROVEN = 20  # sound readings, before which a calibration is not worth going back to
_LATELY = 10.0  # ticks, over which the level's latest moves are taken
_GLIDE = 50.0  # ticks
_SHRINKING = 0.3  # of the level's range in `memory` rows


class Census(NamedTuple):
    """So many sensors."""

    expected: int  # and no copies
    sound: int  # of those that are working
    faulty: int
    astray: int  # faulty, or with a large slow error


@inner
def review(it: Filter, span: float) -> None:
    channel, gaussian, lasted = it.channel, it.gaussians[LEADER], it.hypotheses[LEADER].age > 0
    if lasted or outside(channel, gaussian[MEAN, LEVEL]) < channel.high - channel.low:
        channel.lately += (gaussian[MEAN, LEVEL] - channel.lately) * (span / (span + _LATELY * channel.tick))
    census, doubted = _count(it, span), channel.contested and it.hypotheses[RIVAL].log_weight > -_DOUBTED
    expected, sound, faulty, _ = census
    slow.hand_to_level(it, sound)
    channel.crept, channel.parted = slow.common_error(it, sound), 0.0
    channel.glide /= 1 + span / channel.tick / _GLIDE
    lags.compare(channel, it.sensors)
    centre = median(it.work[1], sound) if sound and not channel.anchored else 0.0
    for sensor in it.sensors:
        if not sensor.joined:
            continue
        fault, apart = it.faults[LEADER][sensor.seat], errors(gaussian, it.guests, sensor)[SLOW] - centre
        usual = slow.usual_error(channel, min(sensor.noise, 2 * sensor.usual_noise * channel.usual_white))
        band = sensor.rhythm.band * sensor.rhythm.on_change / sensor.known.scale
        was_frozen = sensor.values.frozen
        _judge_rest(channel, sensor, fault.held * (apart**2 <= _PARTED * usual + band**2), census)
        _guard_calibration(it, sensor, sensor.values.frozen and not was_frozen)
        sensor.wander = slow.variance(it, sensor, apart)
        # With no majority, only the abrupt part of a fault can be laid to this sensor.
        fault.abrupt = fault.last if sound > faulty else fault.abrupt
        if sensor.spot:
            spots.review(it, sensor)
        elif fault.spell > 1 and sound <= faulty and chain.is_shift(fault) and not sensor.values.run:
            crept = chain.crept(fault) / (sound + faulty)
            channel.crept += crept * (not channel.anchored)
            channel.parted += crept**2 + usual + fault.mean**2 / (sound + faulty) * (faulty > max(sound, 1))
        elif sound == 2 and not fault.spell:
            channel.parted += max(apart**2 - _TWO_PARTED * usual, 0.0) / 2
        elif sound > 2 and sensor.role == FRESH and not fault.spell and channel.rules.guard:
            own = sensor.wander if sensor.known.slow_variance > 0 else sensor.usual_slow - channel.usual_slow
            own = usual + max(own, 0.0)
            if apart**2 > max(_DRIFTED * own, channel.rules.tolerance**2):
                slow.blame(it, sensor, apart, centre)
                centre = 0.0
        if sensor.role > BOUND:
            sensor.age += 1
            if not (fault.spell or doubted):
                values.trust(sensor.values)
            if not sensor.spot:
                settle.follow(it, sensor, usual, sound, expected == 1)
    if lasted:  # a jump counts only then
        _cover(channel, gaussian[MEAN, LEVEL], span, doubted)


@inner
def _judge_rest(channel: Channel, sensor: Sensor, chance: float, census: Census) -> None:
    """A silence or a repeat has this chance by the filter; which it may hold back, so none if the peers are astray."""
    silent, own = sensor.role == SILENCE, sensor.values
    if silent or (sensor.role == FRESH and own.run):
        outvoted = 2 * census.astray + silent > census.sound + census.faulty
        mute = silent and channel.time - sensor.rhythm.heard_at > _MUTE * channel.tick
        values.hold(own, chance * (not outvoted), mute, census.expected > 1)
    if own.frozen and 2 * census.astray > census.expected:
        own.has_floor = own.has_ceiling = False


@inner
def _guard_calibration(it: Filter, sensor: Sensor, froze: bool) -> None:
    """What a value taught of its sensor's calibration is taken back when the sensor proves to be frozen at it."""
    mean, kept = it.gaussians[LEADER, MEAN] if sensor.base else it.guests[sensor.seat, MEAN], sensor.calibrations
    for state in (OFFSET, GAIN):
        if sensor.role == FRESH and not sensor.values.run:
            kept[0, state], kept[1, state] = kept[1, state], mean[sensor.base + state]
        elif froze and sensor.role == FRESH and sensor.proof - sensor.values.run > _PROVEN:
            mean[sensor.base + state] = kept[0, state]


@inner
def _count(it: Filter, span: float) -> Census:
    """The sound sensors' slow errors are left in `work[1]`."""
    channel, expected, sound, faulty, astray = it.channel, 0, 0, 0, 0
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
        expected += is_expected(sensor, channel.time) and not sensor.original
        if is_working(sensor, channel.time):
            astray += sensor.rejected or error**2 > _ASTRAY * slow.usual_error(channel, sensor.noise)
            faulty += sensor.rejected
            if not sensor.rejected:
                it.work[1, sound], sound = error, sound + 1
                channel.anchored |= sensor.known.slow_variance == 0
    return Census(expected, sound, faulty, astray)


@inner
def _cover(channel: Channel, level: float, span: float, doubted: bool) -> None:
    apart, rate = level - channel.mean, 1 / window(channel.steps, channel.rules.memory)
    channel.mean += rate * apart
    channel.variance += rate * ((1 - rate) * apart**2 - channel.variance)
    channel.stride += rate * ((level - channel.last) ** 2 * channel.tick / max(span, channel.pace) - channel.stride)
    channel.last, shrink = level, _SHRINKING / channel.rules.memory
    if doubted:
        return
    channel.low = min(level, channel.low + shrink * (level - channel.low))
    channel.high = max(level, channel.high + shrink * (level - channel.high))
