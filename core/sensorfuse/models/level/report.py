"""The estimate on the sensors' common scale, with its variance and the weights."""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.tape import LINK, OUTPUT, write
from sensorfuse.models.level.bounds import near_readings, within_history
from sensorfuse.models.level.hear import is_expected, is_working, side
from sensorfuse.models.level.reading import errors
from sensorfuse.models.level.state import (
    BOUND,
    GAIN,
    LEADER,
    LEVEL,
    OFFSET,
    RIVAL,
    SEEN,
    SLOW,
    WATCHED,
    Filter,
)
from sensorfuse.robust import TINY
from sensorfuse.sensors import values

_UNSEEN = 0.02  # of the white noise: a slow variance that small is only its own floor
_NEGLIGIBLE = 0.025  # a far rival that is less probable has no say in a 95% band
_UNCONFIRMED = 0.3  # the least chance of the rival, for the band, while a jump is
_FAR, _NEAR = 100.0, 25.0  # variances of the estimate: a near rival is averaged in
_LEAST_WEIGHT = 1e-9  # of a reading that was used


@inner
def answer(it: Filter, taped: bool) -> None:
    """If `taped`, each hypothesis's estimate goes on the tape, for smoothing."""
    channel, tape = it.channel, it.tape
    rival = estimate = variance = doubt = 0.0
    for place in range(channel.contested + 0, -1, -1):
        rival, (estimate, variance), own = estimate, _read_out(it, place), it.hypotheses[place]
        if place == LEADER:
            _weigh(it)
        if taped:
            write(tape, LINK, 0, own.head, 0.0, 0.0)
            write(tape, OUTPUT, 0, tape.cursor.gains, estimate, variance)
            own.head, tape.cursor.gains = tape.cursor.operations, tape.cursor.gains + 1
    channel.besides, level = _besides(it, estimate), estimate - channel.crept
    if channel.contested:
        chance, apart = 1 / (1 + math.exp(-it.hypotheses[RIVAL].log_weight)), rival - estimate
        doubted = max(chance, _UNCONFIRMED * _is_unconfirmed(it))
        doubt = doubted * apart**2 if doubted > _NEGLIGIBLE or apart**2 < _FAR * variance else 0.0
        estimate += chance * apart if apart**2 < _NEAR * variance else 0.0
    channel.estimate = within_history(it, near_readings(it, estimate, level), level)
    channel.moved = channel.estimate - level
    channel.error = variance + doubt + channel.besides + (channel.estimate - estimate) ** 2


@inner
def _is_unconfirmed(it: Filter) -> bool:
    """Whether the leader has jumped on the word of one sensor, whose peers have yet to report."""
    age, heard, unheard = it.hypotheses[LEADER].age, 0, 0
    for sensor in it.sensors:
        if is_working(sensor, it.channel.time):
            since = sensor.rhythm.on_change or sensor.rhythm.heard_row >= it.channel.rows - 1 - age
            heard, unheard = heard + since, unheard + (not since)
    return age < it.hypotheses[RIVAL].age and heard == 1 and unheard > 0


@inner
def _read_out(it: Filter, place: int) -> tuple[float, float]:
    """One hypothesis's estimate and variance. Its covariance with the state is left in the tape's next gain."""
    channel, gaussian, cross = it.channel, it.gaussians[place], it.tape.gains[it.tape.cursor.gains]
    level, shift, slope = gaussian[MEAN, LEVEL], channel.glide + channel.crept, 1.0
    joint.clear(cross, channel.size)
    for sensor in it.sensors:
        if sensor.share:
            offset, gain, _, _ = errors(gaussian, it.guests, sensor)
            shift, slope = shift + sensor.share * (offset - sensor.settled + gain * level), slope + sensor.share * gain
            if sensor.base:
                joint.combine(cross, 1.0, gaussian[sensor.base + OFFSET], sensor.share, channel.size)
                joint.combine(cross, 1.0, gaussian[sensor.base + GAIN], sensor.share * level, channel.size)
                if sensor.known.steady:
                    joint.combine(cross, 1.0, gaussian[sensor.base + SLOW], sensor.share, channel.size)
    joint.combine(cross, 1.0, gaussian[LEVEL], slope, channel.size)
    variance = slope * cross[LEVEL]
    for sensor in it.sensors:
        if sensor.base:
            variance += sensor.share * (cross[sensor.base + OFFSET] + level * cross[sensor.base + GAIN])
            variance += sensor.share * cross[sensor.base + SLOW] * sensor.known.steady
    return channel.pivot + level + shift, max(variance, TINY)


@inner
def _weigh(it: Filter) -> None:
    """A reading's weight is its Kalman gain, P Hᵀ R⁻¹ with P the posterior covariance."""
    gaussian, cross, total, past = it.gaussians[LEADER], it.tape.gains[it.tape.cursor.gains], 0.0, 0.0
    for sensor in it.sensors:
        if not sensor.joined:
            continue
        fault, base = it.faults[LEADER][sensor.seat], sensor.base
        offset, gain, _, _ = errors(gaussian, it.guests, sensor)
        sensor.expected = it.channel.pivot + offset + (1 + gain) * gaussian[MEAN, LEVEL]
        if sensor.role >= BOUND and fault.precision:
            shared = fault.gain * cross[base + SEEN if sensor.lag else LEVEL]
            shared += cross[base + OFFSET] + fault.lever * cross[base + GAIN] + cross[base + SLOW] if base else 0.0
            sensor.weight = max(shared * fault.gain * fault.precision * (sensor.role > BOUND), _LEAST_WEIGHT)
            total += sensor.weight
    for sensor in it.sensors:
        sensor.past_weight = max(1 - total, 0.0) * sensor.past_weight + sensor.weight
        past += sensor.past_weight
    it.channel.wander = 0.0
    for sensor in it.sensors:
        sensor.past_weight /= past + TINY
        it.channel.wander += sensor.past_weight * sensor.wander


@inner
def _besides(it: Filter, estimate: float) -> float:
    """The variance that the filter does not know of: the gauge's, and that of errors which it takes for independent."""
    channel, scatter, besides, clipped, expected = it.channel, 0.0, 0.0, 0, 0
    usual = max(channel.usual_slow - _UNSEEN * channel.usual_white, 0.0)
    for sensor in it.sensors:
        if not sensor.joined:
            besides += 0.5 * (sensor.value - estimate) ** 2 if sensor.role == WATCHED and not sensor.confirmed else 0.0
            continue
        scatter += sensor.share * (sensor.expected - sensor.settled - estimate + channel.crept + channel.glide) ** 2
        if is_expected(sensor, channel.time):
            expected, clipped = expected + 1, clipped + (side(sensor) > 0)
        step = min(sensor.values.usual_run, 1.0) * values.resolution(sensor.values)
        lasting = (step**2 + sensor.rhythm.band**2 * sensor.rhythm.on_change) / 12 / sensor.known.scale**2
        # Real errors have slower parts too, which pass for offsets. They are taken to be as large as the usual one.
        lasting += max(usual - sensor.wander, 0.0) + usual if sensor.wander and not sensor.known.steady else 0.0
        lasting += 0.0 if sensor.base else it.guests[sensor.seat, SLOW, SLOW]
        uncovered = sensor.uncovered if sensor.uncovered < math.inf else 0.0
        besides += sensor.past_weight * (sensor.past_weight * lasting + uncovered)
    channel.scatter = channel.significance * scatter if channel.significance else channel.scatter
    return (
        besides
        + channel.scatter
        + channel.glide**2
        + channel.parted * (not channel.anchored)
        + channel.variance * (clipped == expected > 0)
    )
