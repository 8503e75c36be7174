"""The estimate on the sensors' common scale, with its variance and the weights."""

import math

import numpy as np

from sensorfuse.auto.settings import ORDINARY, Rules
from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.tape import LINK, OUTPUT, write
from sensorfuse.models.level.hear import is_expected, side
from sensorfuse.models.level.reading import errors
from sensorfuse.models.level.state import BOUND, FRESH, GAIN, LEADER, LEVEL, OFFSET, RIVAL, SEEN, SLOW, WATCHED, Filter
from sensorfuse.robust import TINY, clip
from sensorfuse.sensors import values

_ROUNDING = 0.5  # how much of its variance lasts from row to row
_NEGLIGIBLE = 0.025  # a far rival that is less probable has no say in a 95% band
_FAR, _NEAR = 100.0, 25.0  # variances of the estimate: a near rival is averaged in
_LEAST_WEIGHT = 1e-9  # of a reading that was used
_REACH = 2.5  # standard deviations of a reading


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
    channel.besides, (lowest, highest) = _besides(it, estimate), _reach(it, estimate)
    if channel.contested:
        chance, apart = 1 / (1 + math.exp(-it.hypotheses[RIVAL].log_weight)), rival - estimate
        doubt = chance * apart**2 if chance > _NEGLIGIBLE or apart**2 < _FAR * variance else 0.0
        estimate += chance * apart if apart**2 < _NEAR * variance else 0.0
    channel.estimate, channel.error = clip(estimate, lowest, highest), variance + doubt + channel.besides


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
    joint.combine(cross, 1.0, gaussian[LEVEL], slope, channel.size)
    variance = slope * cross[LEVEL]
    for sensor in it.sensors:
        if sensor.base:
            variance += sensor.share * (cross[sensor.base + OFFSET] + level * cross[sensor.base + GAIN])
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
    for sensor in it.sensors:
        sensor.past_weight /= past + TINY


@inner
def _besides(it: Filter, estimate: float) -> float:
    """The variance that the filter does not know of: the gauge's, and that of errors which it takes for independent."""
    channel, scatter, besides, clipped, expected = it.channel, 0.0, 0.0, 0, 0
    for sensor in it.sensors:
        if not sensor.joined:
            besides += 0.5 * (sensor.value - estimate) ** 2 if sensor.role == WATCHED and not sensor.confirmed else 0.0
            continue
        scatter += sensor.share * (sensor.expected - sensor.settled - estimate + channel.crept + channel.glide) ** 2
        if is_expected(sensor, channel.time):
            expected, clipped = expected + 1, clipped + (side(sensor) > 0)
        step = min(sensor.values.usual_run, 1.0) * values.resolution(sensor.values)
        lasting = (_ROUNDING * step**2 + sensor.rhythm.band**2 * sensor.rhythm.on_change) / 12 / sensor.known.scale**2
        lasting += max(channel.usual_slow - sensor.wander, 0.0) if sensor.wander else 0.0
        lasting += 0.0 if sensor.base else it.guests[sensor.seat, SLOW, SLOW]
        uncovered = sensor.uncovered if sensor.uncovered < math.inf else 0.0
        besides += sensor.past_weight * (sensor.past_weight * lasting + uncovered)
    channel.scatter = channel.significance * scatter if channel.significance else channel.scatter
    return besides + channel.scatter + channel.glide**2 + channel.parted + channel.variance * (clipped == expected > 0)


@inner
def _reach(it: Filter, estimate: float) -> tuple[float, float]:
    """The estimate stays near what the sensors last read, as sent or as calibrated, and within what they can show.

    In a row in which only lagging sensors report, it stays within the level's range.
    """
    channel, lowest, highest, floor, ceiling = it.channel, math.inf, -math.inf, math.inf, -math.inf
    prompt = heard = deconvolves = False
    for sensor in it.sensors:
        if not sensor.joined:
            continue
        own, known = sensor.values, sensor.known
        plain = known.authority == ORDINARY and known.scale == 1 and not known.zero
        floor = min(floor, own.lowest if own.has_floor and plain else -math.inf)
        ceiling = max(ceiling, own.highest if own.has_ceiling and plain else math.inf)
        if is_expected(sensor, channel.time) and not (sensor.rejected or own.frozen):
            apart, margin = sensor.expected - estimate, _REACH * math.sqrt(it.faults[LEADER][sensor.seat].noise)
            lowest = min(lowest, sensor.value - max(apart, 0.0) - margin)
            highest = max(highest, sensor.value - min(apart, 0.0) + margin)
            prompt, heard = prompt or (sensor.role == FRESH and not sensor.lag), heard or sensor.role >= BOUND
            deconvolves |= known.lag > 0
    if not prompt:
        if deconvolves or not heard:
            return floor, ceiling
        lowest, highest = min(lowest, channel.pivot + channel.low), max(highest, channel.pivot + channel.high)
    return max(floor, lowest), min(ceiling, highest)


@inner
def on_scale(rules: Rules, value: float) -> float:
    """A value as it is reported."""
    if rules.wrap:
        low = rules.low if math.isfinite(rules.low) else 0.0
        value -= rules.wrap * np.floor((value - low) / rules.wrap)
        if value >= low + rules.wrap:
            value = low
    return min(max(value, rules.low), rules.high)
