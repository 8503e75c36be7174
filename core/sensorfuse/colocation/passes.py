"""The compiled loops before and after the fusions."""

import math

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.auto import traces
from sensorfuse.auto.channel import Channel
from sensorfuse.auto.intake import SHIFT, UNCOVERED
from sensorfuse.auto.settings import Rules
from sensorfuse.auto.state import Sensor
from sensorfuse.colocation import conversion, mapping, pairs
from sensorfuse.colocation.conversion import Conversion, Effect
from sensorfuse.colocation.mapping import EXPECTED, READ, VARIANCE, Mapping, Term
from sensorfuse.colocation.pairs import AWAY, Pairs
from sensorfuse.compiled import entry, inner
from sensorfuse.records import Records
from sensorfuse.robust import clip

ESTIMATE, STD, SHARE = range(3)  # of a channel in a row, once it is mapped; the share is that of the mapping


@entry
def prepare(
    channels: Records[Channel],
    sensors: Records[Sensor],
    conversions: Records[Conversion],
    effects: Records[Records[Effect]],
    samples: Records[Pairs],
    beside: Matrix,
    due: Mask,
    time: Vector,
    values: Matrix,
    covariates: Matrix,
    contexts: Matrix,
    first: int,
) -> int:
    """Fill in what covariates do to the readings, and gather each sensor's pairs, if `samples` has room for them.

    Returns where it stopped: after the last row, or after one that made a regression `due`.
    """
    for row in range(first, len(time)):
        stop = False
        for channel in channels:
            reference = _reference(channel.rules, sensors, values[row])
            for index in range(channel.rules.first, channel.rules.end):
                known, reading = sensors[index].known, values[row, index]
                shift, contexts[row, index, UNCOVERED] = conversion.correct(effects[index], covariates[row])
                contexts[row, index, SHIFT] = shift + conversions[index].base
                if len(samples) and not (known.reference or known.excluded):
                    if pairs.hear(
                        samples[index], time[row], reading if known.low < reading < known.high else math.nan, reference
                    ):
                        _keep(samples[index], beside[index], covariates[row], channel.rules.memory)
                    due[index] = pairs.is_due(samples[index])
                    stop |= due[index]
        if stop:
            return row + 1
    return len(time)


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
def _keep(samples: Pairs, beside: Matrix, covariates: Vector, memory: float) -> int:
    """The covariates are the last rows of `beside`."""
    place = pairs.keep(samples, beside, memory)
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
    samples: Records[Pairs],
    beside: Matrix,
    time: Vector,
    values: Matrix,
    covariates: Matrix,
    contexts: Matrix,
    joint: Matrix,
    rehearsed: Matrix,
    said: Matrix,
    mapped: Matrix,
    first: int,
    end: int,
) -> None:
    """Gather each channel's samples of the rehearsal, and map it. `joint` and `rehearsed` are the fusions' traces."""
    for row in range(first, end):
        for place in range(len(channels)):
            rules = channels[place].rules
            start, stop, vouched, heard = rules.first, rules.end, False, math.nan
            for index in range(start, stop):
                known, trace, shift = sensors[index].known, rehearsed[row, index], contexts[row, index, SHIFT]
                vouched |= known.reference and joint[row, index, traces.CURRENT] > 0
                heard = heard if known.reference or math.isnan(values[row, index]) else values[row, index]
                said[index, EXPECTED] = known.zero + shift + known.scale * trace[traces.EXPECTED]
                said[index, READ] = known.zero + shift + known.scale * trace[traces.HELD]
                said[index, VARIANCE] = known.scale**2 * trace[traces.VARIANCE]
            reference = _reference(rules, sensors, values[row])
            if len(samples) and pairs.hear(samples[place], time[row], heard, reference):
                kept = _keep(samples[place], beside[place], covariates[row], rules.memory)
                for cell in range(3 * (stop - start) if kept >= 0 else 0):
                    beside[place, cell, kept] = said[start + cell // 3, cell % 3]
            for index in range(start, stop):
                _onto_line(said[index], conversions[index], contexts[row, index, SHIFT])
            mapping.count(mappings[place], vouched)
            estimate, variance = mapping.apply(mappings[place], terms[start:stop], said[start:stop])
            away = mappings[place].alone / AWAY - 1 if mappings[place].alone else 1.0
            mapped[place, SHARE, row] = clip(away, 0.0, 1.0) if math.isfinite(estimate + variance) else 0.0
            mapped[place, ESTIMATE, row], mapped[place, STD, row] = (
                clip(estimate, rules.low, rules.high),
                math.sqrt(variance),
            )


@inner
def _onto_line(said: Vector, line: Conversion, shift: float) -> None:
    zero, gain = line.offset + shift - line.base, line.gain or math.nan
    said[EXPECTED], said[READ] = (said[EXPECTED] - zero) / gain, (said[READ] - zero) / gain
    said[VARIANCE] /= gain**2
