"""The compiled loops before and after the filter."""

import math

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.colocation import conversion, mapping, pairs, schedule
from sensorfuse.colocation.conversion import Conversion, Effect
from sensorfuse.colocation.mapping import EXPECTED, READ, VARIANCE, Mapping, Term
from sensorfuse.colocation.pairs import Pairs
from sensorfuse.colocation.schedule import Schedule
from sensorfuse.compiled import entry, inner
from sensorfuse.models.level import traces
from sensorfuse.models.level.hear import SHIFT, UNCOVERED
from sensorfuse.models.level.settings import Rules
from sensorfuse.models.level.state import Channel, Sensor
from sensorfuse.records import Records
from sensorfuse.robust import clip
from sensorfuse.status import STUCK

ESTIMATE, STD, SHARE = range(3)  # of a channel in a row, once it is mapped; the share is that of the mapping


@entry
def prepare(
    channels: Records[Channel],
    sensors: Records[Sensor],
    conversions: Records[Conversion],
    effects: Records[Records[Effect]],
    schedules: Records[Schedule],
    due: Mask,
    time: Vector,
    values: Matrix,
    covariates: Matrix,
    contexts: Matrix,
    first: int,
) -> int:
    """Fill in what covariates do to the readings. `schedules` is empty without a reference.

    Returns where it stopped: after the last row, or after one that made a regression `due`.
    """
    for row in range(first, len(time)):
        stop = False
        for channel in channels:
            reference = not math.isnan(_reference(channel.rules, sensors, values[row]))
            for index in range(channel.rules.first, channel.rules.end):
                shift, contexts[row, index, UNCOVERED] = conversion.correct(effects[index], covariates[row])
                contexts[row, index, SHIFT] = shift + conversions[index].base
                if len(schedules) and _is_calibrated(sensors[index]):
                    reported = not math.isnan(values[row, index])
                    due[index] = schedule.is_due(schedules[index], reported, reference, channel.rules.memory)
                    stop |= due[index]
        if stop:
            return row + 1
    return len(time)


@inner
def _is_calibrated(sensor: Sensor) -> bool:
    return not (sensor.known.reference or sensor.known.excluded)


@inner
def _reference(rules: Rules, sensors: Records[Sensor], row: Vector) -> float:
    """The mean of what the references read in this row, or NaN. An angle has no line."""
    total, count = 0.0, 0
    for index in range(rules.first, rules.end):
        known = sensors[index].known
        if known.reference and not known.excluded and known.low < row[index] < known.high:
            value = (row[index] - known.zero) / known.scale
            if rules.low <= value <= rules.high:
                total, count = total + value, count + 1
    return total / count if count and not rules.wrap else math.nan


@inner
def _keep(samples: Pairs, beside: Matrix, covariates: Vector, leverage: float) -> int:
    """The covariates are the last rows of `beside`."""
    place = pairs.keep(samples, beside, leverage)
    for index in range(len(covariates) if place >= 0 else 0):
        beside[len(beside) - len(covariates) + index, place] = covariates[index]
    return place


@entry
def finish(
    channels: Records[Channel],
    sensors: Records[Sensor],
    conversions: Records[Conversion],
    mappings: Records[Mapping],
    terms: Records[Term],
    hints: Records[Records[Effect]],
    own_pairs: Records[Pairs],
    beside_pairs: Matrix,
    samples: Records[Pairs],
    beside_samples: Matrix,
    time: Vector,
    values: Matrix,
    covariates: Matrix,
    contexts: Matrix,
    fused: Matrix,
    joint: Matrix,
    said: Matrix,
    mapped: Matrix,
    first: int,
    end: int,
) -> None:
    """Gather each sensor's pairs and each channel's samples, and map what the sensors say.

    `joint` has the filter's traces, and `fused` is its table. Without a reference there is no room for either.
    """
    for row in range(first, end):
        for place in range(len(channels)):
            rules, waits, any_read, any_waits = channels[place].rules, False, math.nan, False
            start, stop, turn, leverage = rules.first, rules.end, 1.0, 0.0
            for index in range(start, stop):
                waits |= sensors[index].known.reference and joint[row, index, traces.WAITS] > 0
                if sensors[index].known.reference and joint[row, index, traces.TURN] > 0:
                    turn = joint[row, index, traces.TURN]
                leverage = max(leverage, joint[row, index, traces.LEVERAGE])
                _as_sent(said[index], sensors[index], joint[row, index], contexts[row, index, SHIFT])
            reference = _reference(rules, sensors, values[row]), waits
            for index in range(start, stop if len(samples) else start):
                known, reading, holds = sensors[index].known, values[row, index], joint[row, index, traces.WAITS] > 0
                if _is_calibrated(sensors[index]):
                    reading = reading if known.low < reading < known.high else math.nan
                    any_read, any_waits = any_read if math.isnan(reading) else reading, any_waits or holds
                    if pairs.hear(own_pairs[index], time[row], (reading, holds), reference):
                        _keep(own_pairs[index], beside_pairs[index], covariates[row], leverage)
            if len(samples) and pairs.hear(samples[place], time[row], (any_read, any_waits), reference):
                kept = _keep(samples[place], beside_samples[place], covariates[row], leverage)
                for cell in range(3 * (stop - start) if kept >= 0 else 0):
                    beside_samples[place, cell, kept] = said[start + cell // 3, cell % 3]
                for index in range(start, stop if kept >= 0 else start):
                    # In a rare episode the filter doubts sound readings, and those are what a slope rests on.
                    if math.isnan(said[index, READ]) and joint[row, index, traces.FAULT] != STUCK:
                        known, reading = sensors[index].known, values[row, index]
                        if known.low < reading < known.high:
                            beside_samples[place, 3 * (index - start) + READ, kept] = reading
            for index in range(start, stop):
                _onto_line(said[index], conversions[index], contexts[row, index, SHIFT])
            estimate, variance = mapping.apply(mappings[place], terms[start:stop], said[start:stop])
            shift, doubt = conversion.correct(hints[place], covariates[row])
            estimate, variance = estimate + shift, variance + doubt
            reported, apart = not math.isnan(reference[0]), abs(estimate - fused[place, row])
            turn *= not waits
            mapped[place, SHARE, row] = mapping.share(mappings[place], reported, turn, apart, variance)
            mapped[place, ESTIMATE, row] = clip(estimate, rules.low, rules.high)
            mapped[place, STD, row] = math.sqrt(variance)


@inner
def _as_sent(said: Vector, sensor: Sensor, trace: Vector, shift: float) -> None:
    zero, scale = sensor.known.zero + shift, sensor.known.scale
    said[EXPECTED], said[READ] = zero + scale * trace[traces.EXPECTED], zero + scale * trace[traces.HELD]
    said[VARIANCE] = scale**2 * trace[traces.VARIANCE]


@inner
def _onto_line(said: Vector, line: Conversion, shift: float) -> None:
    zero, gain = line.offset + shift - line.base, line.gain or math.nan
    said[EXPECTED], said[READ] = (said[EXPECTED] - zero) / gain, (said[READ] - zero) / gain
    said[VARIANCE] /= gain**2
