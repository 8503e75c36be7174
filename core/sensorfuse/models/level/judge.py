"""A row's readings under one hypothesis: each is taken in, or is put down to a fault of its sensor."""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.tape import READING, TERM, write
from sensorfuse.models.level import volatility
from sensorfuse.models.level.hear import is_working
from sensorfuse.models.level.reading import LEAST_GAIN, errors, outside
from sensorfuse.models.level.state import (
    BOUND,
    FRESH,
    LEVEL,
    NEW,
    SILENCE,
    SLOPE,
    SWING,
    Channel,
    Filter,
)
from sensorfuse.models.level.weigh import weigh
from sensorfuse.robust import TINY, clip, median
from sensorfuse.sensors import chain, rhythm
from sensorfuse.sensors.chain import Fault

_UNPOOLED = 3  # readings of a row, after which those of guests are pooled into one
_LASTING = 0.995  # the most that a fault lasts, a reading
_UNOPPOSED = 3.0  # readings for which it may last if no majority tells of it
_SURELY = 1e-6  # the least chance that it lasts through a silence
_ABSURD = 10.0  # or so many times more, far outside the level's range, if the sensor has failed before
_RARER = 0.1  # the start of a fault, in a reference
_TIE = 1e-3  # of two readings as far from their median, the less noisy comes first
_SLIP = 0.02  # the chance that a spot check is false
_RAREST = 1e-8  # and in a lone sensor that reports on change, which may not correct itself for long


@inner
def take_in(it: Filter, place: int) -> tuple[float, float]:
    """Returns the row's log-likelihood, and the size of a jump that is worth trying, or 0."""
    channel, gaussian, tape = it.channel, it.gaussians[place], it.tape
    (count, working, faulty), residuals, jumps, order = _line_up(it, place), it.work[1], it.work[2], it.work[3]
    outnumbered, pioneer, suspects, used = 2 * faulty > working or working < 2, 0, 0, 0
    it.hypotheses[place].overdue = 1
    log_likelihood = pooled_score = pooled_information = 0.0
    for rank in range(count):
        sensor, residual, first = it.sensors[int(order[rank])], residuals[int(order[rank])], tape.cursor.operations
        fault = it.faults[place][sensor.seat]
        unopposed = outnumbered and not (sensor.measured and working < 2)
        prior = chain.prior(fault, _unopposed(channel, fault, residual, fault.spell) if unopposed else _LASTING)
        if unopposed and fault.spell and sensor.role == SILENCE:  # the fault has gone on all this while
            ticks = (channel.time - sensor.taken_at) / channel.tick
            log_likelihood += math.log(_unopposed(channel, fault, fault.mean, ticks) + _SURELY)
        if place >= NEW and outnumbered:  # what was taken for a fault may have been this jump
            prior = min(prior, 0.5)
        if not fault.spell:
            prior *= (
                _RAREST
                if (sensor.rhythm.on_change or rhythm.may_report_on_change(sensor.rhythm)) and working < 2
                else _RARER
                if sensor.known.reference
                else 1.0
            )
        prior = _SLIP if sensor.spot else prior
        density, suspicious, score, information = weigh(it, place, sensor, prior, pioneer)
        log_likelihood += math.log(density + TINY)
        if (suspicious or (outnumbered and fault.spell)) and (sensor.role > SILENCE or fault.spell) and not sensor.spot:
            residual = fault.mean if sensor.role == SILENCE else residual
            jumps[suspects], suspects = residual * (1 + sensor.lag / channel.tick / max(fault.spell, 1)), suspects + 1
            it.hypotheses[place].overdue = max(it.hypotheses[place].overdue, fault.spell)
        if not information:
            tape.cursor.operations = first
        elif sensor.base or used < _UNPOOLED:
            slope = fault.gain  # of the reading in the level
            if sensor.lag or sensor.spot:
                slope = clip(tape.gains[tape.cursor.gains, LEVEL] / (gaussian[LEVEL, LEVEL] + TINY), 0.0, slope)
            _update(it, place, (slope, score, information), sensor.role == FRESH or sensor.role == SILENCE)
            used, pioneer = used + 1, pioneer or sensor.base * (sensor.role > BOUND)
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
    if suspects == 2:
        return log_likelihood, jumps[0] if abs(jumps[0]) < abs(jumps[1]) else jumps[1]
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
            if sensor.role == SILENCE:
                residuals[index] = 0.0
            if (sensor.role > BOUND or sensor.role == SILENCE) and not (fault.spell or sensor.spot):
                distances[voters], voters = residuals[index], voters + 1
    centre = median(distances, voters) if place < NEW else 0.0
    for end in range(count):
        index, rank = int(order[end]), end
        early = sensors[index].role > BOUND or (sensors[index].role == SILENCE and place < NEW)
        distance = abs(residuals[index] - centre) + _TIE * math.sqrt(sensors[index].noise)
        distance = distance if early and not sensors[index].spot else math.inf
        while rank and distances[rank - 1] > distance:
            distances[rank], order[rank], rank = distances[rank - 1], order[rank - 1], rank - 1
        distances[rank], order[rank] = distance, index
    return count, working, faulty


@inner
def _unopposed(channel: Channel, fault: Fault, residual: float, spell: float) -> float:
    """The most that a fault lasts, a reading, if it may as well be the signal that has moved."""
    far = min(outside(channel, fault.lever + residual) / (channel.high - channel.low + TINY), 1.0)
    patience = spell / _UNOPPOSED / (1 + _ABSURD * far**2 * (fault.onsets > 2.5))
    return math.exp(-0.1 * patience**2) / (1 + patience**4)


@inner
def _update(it: Filter, place: int, reading: tuple[float, float, float], learns: bool) -> None:
    """`reading` is its slope in the level, its score and its information. The tape's next gain holds P Hᵀ."""
    (slope, score, information), tape, size = reading, it.tape, it.channel.size
    cross = tape.gains[tape.cursor.gains]
    joint.update(it.gaussians[place], cross, score, information, size)
    joint.combine(cross, information, cross, 0.0, size)
    write(tape, READING, 0, tape.cursor.gains, score, information)
    tape.cursor.gains += 1
    gains = slope * cross[LEVEL], slope * cross[SLOPE], slope * cross[SWING]
    volatility.update(it.hypotheses[place], gains, slope * score, slope**2 * information, learns and place < NEW)
