"""What is known of how a sensor's readings relate to the reference, and is taken out before they meet the others'.

    reading = gain × reference + offset + Σ effect × covariate        as the last regression has it
    reading = scale × value + zero + base + Σ effect × covariate      as the value that is fused is made

The fusion learns each sensor's gain and offset by itself, and would take every change of the second line for a
drift. So that need only be roughly right, and its unit changes only if it is plainly wrong.
"""

import math
from collections.abc import Iterable

from sensorfuse.arrays import Vector
from sensorfuse.colocation.lines import Line
from sensorfuse.compiled import inner
from sensorfuse.models.level.settings import Known
from sensorfuse.records import Record, Records
from sensorfuse.robust import clip

CURVATURE = 0.2  # the share by which a slope may differ outside the range where it was measured

_FARTHEST = 5.0  # spans outside the values that a covariate had, beyond which it is an error code
_RELATED = 5.0  # standard errors of the gain, before the pairs say anything of the unit
_SURELY = 3.0
_GAIN_DOUBT = 0.2  # the prior standard deviation of a gain
_ANOTHER_UNIT = 1.5  # a smaller factor is left to the fusion


class Conversion(Record):
    converted: bool  # the regression has set the next two
    scale: float
    zero: float
    base: float
    gain: float  # 0 until it is known
    offset: float
    error: float  # the variance of a reading about the line


class Effect(Record):
    """Of one covariate on one sensor."""

    given: bool
    slope: float
    std: float
    covered: bool
    low: float  # of the covariate, while it was learned
    high: float


def give_line(conversion: Conversion, known: Known) -> None:
    if not math.isnan(known.offset):
        conversion.gain, conversion.offset = known.scale, known.zero


def give_effect(effect: Effect, slope: float, span: list[float] | None) -> None:
    """`slope` is NaN if it is to be learned."""
    if effect.given or not math.isnan(slope):
        effect.given, effect.std, effect.slope = not math.isnan(slope), 0.0, 0.0 if math.isnan(slope) else slope
    if span and not effect.covered:
        effect.covered, (effect.low, effect.high) = True, span


def usual(effects: Iterable[Effect]) -> tuple[float, float]:
    """What covariates add that are no longer sent, and the variance of that."""
    known = [it for it in effects if it.covered]
    return (
        sum(it.slope * (it.low + it.high) / 2 for it in known),
        sum((it.slope * (it.high - it.low)) ** 2 / 12 for it in known),
    )


@inner
def correct(effects: Records[Effect], covariates: Vector) -> tuple[float, float]:
    """What the covariates add to a reading, and the variance of that.

    It is infinite if a covariate with an effect has never come, and nothing is known of its usual values.
    """
    shift = doubt = 0.0
    for index in range(len(effects)):
        effect, value = effects[index], covariates[index]
        span = effect.high - effect.low
        if not effect.slope:
            continue
        if not effect.covered:
            shift, doubt = (shift, math.inf) if math.isnan(value) else (shift + effect.slope * value, doubt)
        elif math.isnan(value) or not effect.low - _FARTHEST * span <= value <= effect.high + _FARTHEST * span:
            shift += effect.slope * (effect.low + span / 2)
            doubt += (effect.slope * span) ** 2 / 12
        else:
            shift += effect.slope * value
            outside = value - clip(value, effect.low, effect.high)
            doubt += ((CURVATURE * effect.slope) ** 2 + effect.std**2) * outside**2
    return shift, doubt


def take(conversion: Conversion, effects: list[Effect], line: Line, known: Known, noise: float, now: Vector) -> bool:
    """Take in a regression on the covariates of these effects. Returns whether the unit has changed.

    `noise` is the reference's variance, which flattens the line.
    """
    reading = line.reading
    for index, effect in enumerate(effects):
        (low, high), slope = line.spans[index], line.effects[index]
        # Readings with the covariates as in `now` make no step, unless the spec says what they are at 0.
        conversion.base -= (slope - effect.slope) * now[index] * math.isnan(known.offset)
        effect.slope, effect.std, effect.covered, effect.low, effect.high = (
            slope,
            line.effect_stds[index],
            True,
            low,
            high,
        )
        reading -= slope * line.centres[index]
    conversion.error = line.error
    if not math.isnan(known.offset):
        return False
    changed = math.isnan(known.gain) and _is_another_unit(line, known.scale)
    if changed:
        conversion.converted, conversion.scale = True, line.gain
        conversion.zero = reading - conversion.base - line.gain * line.reference
    usual = conversion.scale if conversion.converted else known.scale
    conversion.gain = _likeliest_gain(line, usual, noise) if math.isnan(known.gain) else known.gain
    conversion.offset = reading - conversion.gain * line.reference
    return changed


def _is_another_unit(line: Line, scale: float) -> bool:
    if not abs(line.gain) > _RELATED * line.gain_std:
        return False
    if line.gain * scale > 0 and 1 / _ANOTHER_UNIT < line.extent / abs(scale) < _ANOTHER_UNIT:
        return False  # a lag flattens the line, but both still cover one range
    margin = _SURELY * line.gain_std / abs(line.gain)
    return (1 - margin) * line.gain / scale > _ANOTHER_UNIT or (1 + margin) * line.steepest / scale < 1 / _ANOTHER_UNIT


def _likeliest_gain(line: Line, usual: float, noise: float) -> float:
    """The line's gain freed of the reference's noise, weighed against the `usual` one."""
    signal = 1 - min(noise, line.error / usual**2) / line.spread if line.spread else 0.0
    if signal <= 0 or math.isinf(line.gain_std):
        return usual
    gain = line.gain / signal
    doubt = (line.gain_std / signal) ** 2 + (gain - line.gain) ** 2  # that noise is known only roughly
    prior = (_GAIN_DOUBT * usual) ** 2
    ratio = 1 + (gain / usual - 1) * prior / (prior + doubt)
    # Far from the usual gain, only pairs that are plainly related are believed: a gain near 0 would magnify all errors.
    plain = ratio > 0 and abs(line.gain) > _RELATED * line.gain_std
    return usual * ratio if plain or _ANOTHER_UNIT**-2 < ratio < _ANOTHER_UNIT**2 else usual
