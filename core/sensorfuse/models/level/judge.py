"""A row's readings under one hypothesis: each is taken in, or is put down to a fault of its sensor."""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman import joint, learning
from sensorfuse.kalman.interval import truncate
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.tape import READING, TERM, WHITE, write
from sensorfuse.models.level import volatility
from sensorfuse.models.level.hear import is_working, side
from sensorfuse.models.level.reading import LEAST_GAIN, PRECISION, errors, linearise, outside
from sensorfuse.models.level.state import (
    BOUND,
    FRESH,
    HIGH_NOISE,
    JITTER,
    LEADER,
    LEVEL,
    LOW_NOISE,
    NEW,
    SILENCE,
    SLOPE,
    VARIANCES,
    Channel,
    Filter,
    Sensor,
)
from sensorfuse.robust import TINY, clip, median
from sensorfuse.sensors import chain, rhythm, values
from sensorfuse.sensors.chain import Fault

_UNPOOLED = 3  # readings of a row, after which those of guests are pooled into one
_LASTING = 0.995  # the most that a fault lasts, a reading
_UNOPPOSED = 3.0  # readings for which it may last if no majority tells of it
_ABSURD = 10.0  # or so many times more, if it is far outside the level's range and the sensor has failed before
_RARER, _RARER_ALONE = 0.3, 1e-8  # a fault in a sensor that reports on change, which may not correct itself for long
_SUSPICIOUS = 0.05  # the chance of a new fault, from which a jump is tried as well
_SURPRISING = 9.0  # squared standard deviations, likewise
_COARSE = 3.0  # squared half steps in a noise variance, from which a reading is an interval
_LEAST_BAND = 2.5  # standard deviations of its noise, or it would hardly be silent
_CONTRADICTED, _FALSE_SILENCE = 1e-4, 0.1  # the chance that a bound or silence is faulty, and a faulty sensor's of it
_LEAST_FREEDOM = 4.0  # of a noise that is yet to be learned
_MILD, _CENSORED = 50.0, 9.0  # squared standard deviations: a rejected reading within the first teaches the second
_NOISE_MEMORY = 300.0  # readings


@inner
def take_in(it: Filter, place: int) -> tuple[float, float]:
    """Returns the row's log-likelihood, and the size of a jump that is worth trying, or 0."""
    channel, gaussian, tape = it.channel, it.gaussians[place], it.tape
    (count, working, faulty), residuals, jumps, order = _line_up(it, place), it.work[1], it.work[2], it.work[3]
    outnumbered, pioneer, suspects, used = 2 * faulty > working or working < 2, 0, 0, 0
    log_likelihood = pooled_score = pooled_information = 0.0
    for rank in range(count):
        sensor, residual, first = it.sensors[int(order[rank])], residuals[int(order[rank])], tape.cursor.operations
        fault = it.faults[place][sensor.seat]
        prior = chain.prior(fault, _unopposed(channel, fault, residual) if outnumbered else _LASTING)
        if sensor.rhythm.on_change and not fault.spell:
            prior *= _RARER if working > 1 else _RARER_ALONE
        density, suspicious, score, information = _weigh(it, place, sensor, prior, pioneer)
        log_likelihood += math.log(density + TINY)
        if (suspicious or (outnumbered and fault.spell)) and sensor.role > SILENCE:
            jumps[suspects], suspects = residual * (1 + sensor.lag / channel.tick), suspects + 1
        if not information:
            tape.cursor.operations = first
        elif sensor.base or used < _UNPOOLED:
            slope = fault.gain  # of the reading in the level
            if sensor.lag:
                slope = clip(tape.gains[tape.cursor.gains, LEVEL] / (gaussian[LEVEL, LEVEL] + TINY), 0.0, slope)
            _update(it, place, (slope, score, information), sensor.role == FRESH or sensor.role == SILENCE)
            used, pioneer = used + 1, pioneer or sensor.base
        else:
            pooled_score += fault.gain * fault.precision * (score / information + fault.gain * gaussian[MEAN, LEVEL])
            pooled_information += fault.gain**2 * fault.precision
            tape.cursor.operations = first
    if pooled_information:
        write(tape, TERM, LEVEL, 0, 1.0, 0.0)
        joint.combine(tape.gains[tape.cursor.gains], 0.0, gaussian[LEVEL], 1.0, channel.size)
        information = 1 / (gaussian[LEVEL, LEVEL] + 1 / pooled_information)
        score = (pooled_score / pooled_information - gaussian[MEAN, LEVEL]) * information
        _update(it, place, (1.0, score, information), True)
    return log_likelihood, median(jumps, suspects) if suspects else 0.0


@inner
def _line_up(it: Filter, place: int) -> tuple[int, int, int]:
    """Order the readings, the nearest to the others first, so that it is against them that an outlier is judged.

    Returns their number, and those of the working sensors and of the faulty among these.
    """
    channel, sensors, gaussian = it.channel, it.sensors, it.gaussians[place]
    residuals, distances, order = it.work[1], it.work[2], it.work[3]
    count = working = faulty = 0
    it.hypotheses[place].ahead, distances[0], voters = gaussian[MEAN, LEVEL], 0.0, 1
    for index in range(len(sensors)):
        sensor = sensors[index]
        if not sensor.joined:
            continue
        fault, (offset, gain, slow, seen) = it.faults[place][sensor.seat], errors(gaussian, it.guests, sensor)
        fault.precision, fault.lever = 0.0, seen
        if is_working(sensor, channel.time):
            working, faulty = working + 1, faulty + (fault.spell > 0)
        if sensor.role >= SILENCE:
            residuals[index] = (sensor.value - channel.pivot - offset - slow) / max(1 + gain, LEAST_GAIN) - seen
            order[count], count = index, count + 1
            if sensor.role > BOUND and not fault.spell:
                distances[voters], voters = residuals[index], voters + 1
    centre = median(distances, voters) if place != NEW else 0.0
    for end in range(count):
        index, rank = int(order[end]), end
        distance = abs(residuals[index] - centre) if sensors[index].role > BOUND else math.inf
        while rank and distances[rank - 1] > distance:
            distances[rank], order[rank], rank = distances[rank - 1], order[rank - 1], rank - 1
        distances[rank], order[rank] = distance, index
    return count, working, faulty


@inner
def _unopposed(channel: Channel, fault: Fault, residual: float) -> float:
    """The most that a fault lasts, a reading, if it may as well be the signal that has moved."""
    far = min(outside(channel, fault.lever + residual) / (channel.high - channel.low + TINY), 1.0)
    return 1 / (1 + (fault.spell / _UNOPPOSED / (1 + _ABSURD * far**2 * (fault.onsets > 3))) ** 4)


@inner
def _update(it: Filter, place: int, reading: tuple[float, float, float], learns: bool) -> None:
    """`reading` is its slope in the level, its score and its information. The tape's next gain holds P Hᵀ."""
    (slope, score, information), tape, size = reading, it.tape, it.channel.size
    cross = tape.gains[tape.cursor.gains]
    joint.update(it.gaussians[place], cross, score, information, size)
    joint.combine(cross, information, cross, 0.0, size)
    write(tape, READING, 0, tape.cursor.gains, score, information)
    tape.cursor.gains += 1
    gains = slope * cross[LEVEL], slope * cross[SLOPE]
    volatility.update(it.hypotheses[place], gains, slope * score, slope**2 * information, learns and place != NEW)


@inner
def _weigh(it: Filter, place: int, sensor: Sensor, prior: float, pioneer: int) -> tuple[float, bool, float, float]:
    """A reading's density, whether nothing known explains it, and its score and information: 0 if it is faulty."""
    fault, own, rules, scale = (
        it.faults[place][sensor.seat],
        VARIANCES * sensor.seat,
        it.channel.rules,
        abs(sensor.known.scale),
    )
    predicted, noise, parts = linearise(it, place, sensor, pioneer)
    innovation, white, reach = fault.innovation, fault.noise, 0.5 * values.resolution(sensor.values) / scale
    if sensor.role == SILENCE:
        band = rhythm.dead_band(sensor.rhythm, math.sqrt(white) * scale) / scale
        reach = max(reach, band, _LEAST_BAND * math.sqrt(white))
    variance = fault.spread = predicted + noise + reach**2 / 3
    known = it.variances[own + LOW_NOISE].information + it.variances[own + HIGH_NOISE].information
    sound = chain.student(innovation, variance, _LEAST_FREEDOM + 2 * known)
    fault.held, score, information = sound * sensor.values.step / scale, innovation / variance, 1 / variance
    # After a jump of unknown size, a bound alone would put the level far beyond it.
    bounds = sensor.role == SILENCE or (sensor.role == BOUND and (pioneer > 0 or it.hypotheses[place].age > 1))
    if bounds or reach**2 > _COARSE * white:
        bound = side(sensor) * sensor.known.scale if sensor.role <= BOUND else 0.0
        below, above = -math.inf if bound < 0 else innovation - reach, math.inf if bound > 0 else innovation + reach
        fault.held, score, information = truncate(below, above, predicted + noise)
    if sensor.role > BOUND:
        alike, novel = chain.densities(fault, innovation, variance)
    else:
        sound, prior, alike, novel = fault.held, max(prior, _CONTRADICTED), 0.0, _FALSE_SILENCE
    prior *= rules.guard
    density = (1 - prior) * sound + prior * (alike + novel)
    chance = prior * (alike + novel) / density if density > 0 else 1.0 * rules.guard
    suspicious = prior * novel * (1 - fault.chance) >= _SUSPICIOUS * density
    suspicious |= innovation**2 > _SURPRISING * variance and not fault.spell
    if sensor.role > BOUND:
        chain.conclude(fault, chance, alike / (alike + novel + TINY), innovation, rules.memory)
        fault.noise += reach**2 / 3
        sensor.noise += (fault.noise - sensor.noise) / min(sensor.age + 1, _NOISE_MEMORY) * (place == LEADER)
    # Were rejected readings to teach nothing, a noise that is too low would stay so.
    censored = place == LEADER and sensor.role == FRESH and innovation**2 < _MILD * variance
    censored &= not (fault.spell > 2 and chain.is_shift(fault))
    for part in range(len(parts)):
        kind = own + (LOW_NOISE, HIGH_NOISE, JITTER)[part]
        if chance > 0.5 and censored:
            learning.observe(it.variances[kind], parts[part], math.sqrt(_CENSORED / variance), 1 / variance)
        elif chance <= 0.5 and sensor.base and (sensor.role == FRESH or sensor.role == SILENCE):
            write(it.tape, WHITE, 0, kind, parts[part], 0.0)
    if chance > 0.5:
        return density, suspicious, 0.0, 0.0
    fault.precision = information / max(1 - information * predicted, PRECISION)
    return density, suspicious, score, information
