"""A sensor's white noise, which may grow with the reading.

Its standard deviation runs in a straight line from the low end of the signal's range to the high end. A `place` in
that range runs from 0 to 1. A Kalman filter learns the logarithms of the variances at the two ends. If the sensor
states a std with its readings, these are multiples of that.
"""

import math
from typing import Annotated

from sensorfuse.arrays import Matrix
from sensorfuse.compiled import inner
from sensorfuse.kalman.update import absorb, forget_along, variance_along
from sensorfuse.records import Record
from sensorfuse.robust import clip, window

_DOUBT = 1.0  # the prior variance of the logarithm of its variance
_TILT = 1.0  # and of what each end has to itself
_LONGEST_STEP = 0.7  # of a logarithm, in one reading
_LEAST_INFORMATION = 1e-9
_LARGEST_STD = 1e100
_DEEPEST_CUT = 0.8  # that a bound makes at one reading, since it may rest on chance
_EVEN = 3.0  # a ratio of the two ends, within which the noise does not depend on the level
_ABRUPT = 8.0  # the factor in the variance that is looked for as an abrupt change
_CHANGE_EVIDENCE = 10.0  # nats
_RELEARNING_AGE = 12.0  # readings that a noise which has changed abruptly counts as resting on
_STATED_AGE = 4.0  # readings that the presumption is worth that a sensor states its std rightly
_ROUGHNESS_MEMORY = 16.0  # readings
_ROUGHER = 4.0  # by chance, a variance may be this many times what so few changes show
_SETTLED = 100.0  # readings at one end, after which its noise there is taken as its usual one
_WORSE = 2.0  # times its usual variance
_HABITUATION = 0.2  # how much more slowly a noise that is worse than that becomes its usual one


class Noise(Record):
    unit: float  # the std that its last reading stated; 1 if none ever has
    stated: float  # the mean square of those
    statements: int
    low: float  # standard deviations, in that unit
    high: float
    covariance: Annotated[Matrix, 2, 2]
    age: float  # readings since it last changed abruptly
    echo: float  # the estimate's derivative by the logarithm of the variance
    score: float  # twice what the rows since its last reading have shown through the echo
    information: float
    louder: float  # evidence of an abrupt change, in nats
    quieter: float
    excess: float  # of the squares over 1, since the evidence that it is louder began
    shown: float  # and the share of that which is its own
    roughness: float  # half the mean square of its latest changes, in that unit
    place: float  # of its last reading
    lately: float  # its recent variance, over the places that came
    usual_low: float  # the standard deviations in the long run
    usual_high: float
    seen_low: float  # the readings that those rest on
    seen_high: float


@inner
def start(noise: Noise, variance: float, age: float) -> None:
    noise.unit = 1.0
    _begin(noise, math.sqrt(variance), age)


@inner
def _begin(noise: Noise, std: float, age: float) -> None:
    noise.low = noise.high = noise.usual_low = noise.usual_high = std
    noise.roughness = std**2
    noise.lately, noise.seen_low, noise.seen_high = (noise.unit * std) ** 2, age / 2, age / 2
    _reopen(noise, age)


@inner
def state(noise: Noise, std: float, scale: float, otherwise: float, memory: float) -> None:
    """Before a reading that states this std, or 0. The spec may give the `scale` of such statements, and the variance
    that it has `otherwise`; each is NaN if not."""
    if std:
        noise.unit, noise.statements = std, noise.statements + 1
        noise.stated += (std**2 - noise.stated) / min(noise.statements, memory)
        if noise.statements == 1:
            _begin(noise, 1.0 if math.isnan(scale) else scale, _STATED_AGE)
    elif noise.statements:
        noise.unit = math.sqrt(otherwise / _multiple(noise, noise.place) ** 2 if otherwise > 0 else noise.stated)


@inner
def _reopen(noise: Noise, age: float) -> None:
    noise.age, noise.louder, noise.quieter, noise.excess, noise.shown = age, 0.0, 0.0, 0.0, 0.0
    for row in range(2):
        for column in range(2):
            noise.covariance[row, column] = min(_DOUBT, 2 / age) + _TILT * (row == column)


@inner
def _multiple(noise: Noise, place: float) -> float:
    return noise.low + place * (noise.high - noise.low)


@inner
def _is_even(noise: Noise) -> bool:
    return max(noise.low, noise.high) < _EVEN * min(noise.low, noise.high)


@inner
def variance_at(noise: Noise, place: float) -> float:
    return (noise.unit * _multiple(noise, place)) ** 2


@inner
def doubt(noise: Noise, place: float) -> float:
    """Roughly the variance of the logarithm of its variance there."""
    return float((1 - place) * noise.covariance[0, 0] + place * noise.covariance[1, 1])


@inner
def present_variance(noise: Noise) -> float:
    """The larger of that at its last reading, and its recent mean."""
    return max(variance_at(noise, noise.place), noise.lately)


@inner
def worsening(noise: Noise) -> float:
    """Its variance as a multiple of the most that it used to be, at any level."""
    return (_multiple(noise, noise.place) / max(noise.usual_low, noise.usual_high)) ** 2


@inner
def stretch(noise: Noise, below: float, above: float) -> None:
    """The signal's range has grown by these shares of its new length, into levels where the noise is unknown."""
    noise.seen_low *= 1 - below
    noise.seen_high *= 1 - above
    noise.covariance[0, 0] += _TILT * below * (noise.covariance[0, 0] < _DOUBT)
    noise.covariance[1, 1] += _TILT * above * (noise.covariance[1, 1] < _DOUBT)


@inner
def look_back(noise: Noise, pull: float, precision: float, retained: float, added: float) -> None:
    """What tells noise from the signal's movement is that later rows take it back.

    `pull` is a row's innovation divided by its variance, and `precision` is one over that variance. The row
    `retained` a share of the prediction, and `added` to the echo.
    """
    noise.score += 2 * noise.echo * pull
    noise.information += 2 * noise.echo**2 * precision
    noise.echo = retained * noise.echo + added


@inner
def learn(noise: Noise, place: float, score: float, information: float, memory: float, work: Matrix) -> None:
    """One step of Fisher scoring, given twice a reading's score and information for the log variance."""
    view, gain = work[2, :2], work[3, :2]
    std = _multiple(noise, place)
    view[0], view[1] = (1 - place) * noise.low / std, place * noise.high / std
    score, information = score + noise.score, max(information + noise.information, _LEAST_INFORMATION)
    noise.score = noise.information = 0.0
    noise.age += 1
    if not _is_even(noise):  # one end then says nothing of the other, which an exact rest would drag to zero
        noise.covariance[0, 1] = noise.covariance[1, 0] = min(noise.covariance[0, 1], 0.0)
    if variance_along(noise.covariance, view) < _DOUBT:
        forget_along(noise.covariance, view, 1 / window(noise.age, memory), work[0])
    absorb(noise.covariance, view, 2 / information, gain, work)
    noise.low *= math.exp(0.5 * clip(gain[0] * score / information, -_LONGEST_STEP, _LONGEST_STEP))
    noise.high *= math.exp(0.5 * clip(gain[1] * score / information, -_LONGEST_STEP, _LONGEST_STEP))


@inner
def watch(noise: Noise, place: float, square: float, own: float) -> None:
    """Notice from a normalised squared residual that the noise has changed abruptly, and learn it afresh (CUSUM).

    `own` is the share of that residual's variance that is this sensor's noise. A young estimate needs less evidence:
    a false alarm then comes once in about age² readings.
    """
    noise.louder = max(noise.louder + _evidence(square, 1 + own * (_ABRUPT - 1)), 0.0)
    noise.quieter = max(noise.quieter + _evidence(square, 1 + own * (1 / _ABRUPT - 1)), 0.0)
    noise.excess, noise.shown = (noise.excess + square - 1, noise.shown + own) if noise.louder else (0.0, 0.0)
    if max(noise.louder, noise.quieter) > min(_CHANGE_EVIDENCE, 1 + 2 * math.log(noise.age)):
        louder = noise.louder > noise.quieter
        factor = clip(1 + noise.excess / noise.shown, _ABRUPT, _ABRUPT**2) if louder else 1 / _ABRUPT
        _scale(noise, place, math.sqrt(factor))
        _reopen(noise, min(noise.age, _RELEARNING_AGE))


@inner
def _evidence(square: float, ratio: float) -> float:
    """The log-likelihood ratio for a variance this many times the expected one."""
    return 0.5 * (square * (1 - 1 / ratio) - math.log(ratio))


@inner
def _scale(noise: Noise, place: float, factor: float) -> None:
    """Scale the standard deviation at a place: up by the nearer end, and down by the end that contributes more."""
    of_low, of_high = (1 - place, place) if factor > 1 else ((1 - place) * noise.low, place * noise.high)
    if _is_even(noise):
        of_low = of_high = 1.0
    noise.low *= factor ** (of_low / max(of_low, of_high))
    noise.high *= factor ** (of_high / max(of_low, of_high))


@inner
def cap(noise: Noise, place: float, most: float) -> None:
    std = math.sqrt(variance_at(noise, place))
    if std > most > 0:
        _scale(noise, place, max(most / std, _DEEPEST_CUT))


@inner
def bound_by_change(noise: Noise, place: float, change: float) -> None:
    """White noise shows in full in a sensor's own changes. So however wrong the estimate, it can be no larger."""
    noise.roughness += (0.5 * (change / noise.unit) ** 2 - noise.roughness) / _ROUGHNESS_MEMORY
    if _multiple(noise, place) ** 2 > _ROUGHER * noise.roughness:
        cap(noise, place, noise.unit * math.sqrt(_ROUGHER * noise.roughness))


@inner
def settle(noise: Noise, place: float, least: float, memory: float) -> None:
    """After a reading: keep the standard deviations within bounds, and bring the running means up to date."""
    least /= noise.unit
    noise.low, noise.high = clip(noise.low, least, _LARGEST_STD), clip(noise.high, least, _LARGEST_STD)
    noise.place = place
    noise.lately += (variance_at(noise, place) - noise.lately) / window(noise.age, memory)
    noise.seen_low += 1 - place
    noise.seen_high += place
    rate = 1 / window(noise.seen_low + noise.seen_high, memory)
    if worsening(noise) > _WORSE:
        rate *= _HABITUATION / math.sqrt(worsening(noise))
    noise.usual_low += (rate if noise.seen_low > _SETTLED else 1.0) * (noise.low - noise.usual_low)
    noise.usual_high += (rate if noise.seen_high > _SETTLED else 1.0) * (noise.high - noise.usual_high)
