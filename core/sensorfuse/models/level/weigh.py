"""One reading against its prediction: how likely it is, whether it is faulty, and what it teaches of the noise."""

import math

from sensorfuse.compiled import inner
from sensorfuse.kalman import learning
from sensorfuse.kalman.interval import truncate
from sensorfuse.kalman.tape import WHITE, write
from sensorfuse.models.level import spots
from sensorfuse.models.level.hear import side
from sensorfuse.models.level.reading import PRECISION, linearise, noise_at
from sensorfuse.models.level.state import (
    BOUND,
    FRESH,
    HIGH_NOISE,
    JITTER,
    LEADER,
    LOW_NOISE,
    SILENCE,
    SLOW_VARIANCE,
    VARIANCES,
    Filter,
    Sensor,
)
from sensorfuse.robust import TINY
from sensorfuse.sensors import chain, rhythm, values
from sensorfuse.sensors.chain import Fault

_SUSPICIOUS = 0.05  # the chance of a new fault, from which a jump is tried as well
_SURPRISING = 9.0  # squared standard deviations, likewise
_COARSE = 3.0  # squared half steps in a noise variance, from which a reading is an interval
_OVERDUE = 1.5  # usual intervals, after which a silence teaches no noise, and a reference may have left
_LEAST_BAND = 2.0  # standard deviations of its noise, or it would hardly be silent
_CONTRADICTED, _FALSE_SILENCE = 1e-4, 0.1  # the chance that a bound or silence is faulty, and a faulty sensor's of it
_STICKY = 0.5  # the share of the evidence against its earlier silences that counts against this one
_LEAST_FREEDOM = 4.0  # of a noise that is yet to be learned
_MILD, _CENSORED = 50.0, 9.0  # squared standard deviations: a rejected reading within the first teaches the second
_TRAILING = 0.1  # the share of a rejected reading's square that jitter takes on, if the level has moved by more
_NOISE_MEMORY = 300.0  # readings


@inner
def weigh(it: Filter, place: int, sensor: Sensor, prior: float, pioneer: int) -> tuple[float, bool, float, float]:
    """Its density, whether nothing known explains it, and its score and information, which are 0 if it is faulty.

    `prior` is the chance of a fault.
    """
    fault, own, rules = it.faults[place][sensor.seat], it.variances[VARIANCES * sensor.seat :], it.channel.rules
    predicted, noise, parts = linearise(it, place, sensor, pioneer)
    innovation, white, scale = fault.innovation, fault.noise, abs(sensor.known.scale)
    reach = 0.5 * values.resolution(sensor.values) / scale
    if sensor.role == SILENCE:
        band = rhythm.dead_band(sensor.rhythm, math.sqrt(white) * scale) / scale
        reach = max(reach, band, _LEAST_BAND * math.sqrt(white))
    variance = fault.spread = predicted + noise + reach**2 / 3
    freedom = _LEAST_FREEDOM + 2 * (own[LOW_NOISE].information + own[HIGH_NOISE].information)
    if sensor.spot:
        freedom = _LEAST_FREEDOM + 2 * own[SLOW_VARIANCE].information
    sound = chain.student(innovation, variance, freedom)
    fault.held, score, information = sound * sensor.values.step / scale, innovation / variance, 1 / variance
    # After a jump of unknown size, a bound alone would put the level far beyond it.
    bounds = sensor.role == SILENCE or (sensor.role == BOUND and (pioneer > 0 or it.hypotheses[place].age > 1))
    if bounds or reach**2 > _COARSE * white:
        bound = side(sensor) * sensor.known.scale if sensor.role <= BOUND else 0.0
        below, above = -math.inf if bound < 0 else innovation - reach, math.inf if bound > 0 else innovation + reach
        fault.held, score, information = truncate(below, above, predicted + noise)
    if sensor.role > BOUND:
        more = max(noise_at(it, sensor, fault.lever + innovation) - white, 0.0) if fault.size else 0.0
        alike, novel = chain.densities(fault, innovation, variance, more)
    else:
        sound, alike, novel = fault.held, 0.0, _FALSE_SILENCE
        prior = min(max(prior, _CONTRADICTED) * math.exp(_STICKY * min(sensor.values.evidence, values.FROZEN)), 0.5)
    prior *= rules.guard
    density = (1 - prior) * sound + prior * (alike + novel)
    chance = prior * (alike + novel) / density if density > 0 else 1.0 * rules.guard
    suspicious = prior * novel * (1 - fault.chance) >= _SUSPICIOUS * density
    suspicious |= innovation**2 > _SURPRISING * variance and not fault.spell
    if sensor.role > BOUND:
        chain.conclude(fault, chance, alike / (alike + novel + TINY), innovation, rules.memory)
        fault.noise += reach**2 / 3
        rate = (place == LEADER) / min(sensor.age + 1, _NOISE_MEMORY)
        sensor.noise += rate * (fault.noise - sensor.noise)
        sensor.precision += rate * (1 / fault.noise - sensor.precision)
    if chance > 0.5:
        if place == LEADER and not sensor.spot:
            _learn_from_rejected(it, sensor, fault, parts)
        return density, suspicious, 0.0, 0.0
    overdue = it.channel.time - sensor.rhythm.heard_at > _OVERDUE * sensor.rhythm.interval
    if overdue and sensor.known.reference and sensor.known.reports == rhythm.LEARNED:
        return density, suspicious, 0.0, 0.0
    if sensor.spot:
        spots.learn(it, place, sensor, score, information)
    elif sensor.base and (sensor.role == FRESH or (sensor.role == SILENCE and not overdue)):
        for part in range(len(parts)):
            write(it.tape, WHITE, 0, VARIANCES * sensor.seat + (LOW_NOISE, HIGH_NOISE, JITTER)[part], parts[part], 0.0)
    fault.precision = information / max(1 - information * predicted, PRECISION)
    return density, suspicious, score, information


@inner
def _learn_from_rejected(it: Filter, sensor: Sensor, fault: Fault, parts: tuple[float, float, float]) -> None:
    """Were rejected readings to teach nothing, a noise that is too low would stay so."""
    own, square, shifted = it.variances[VARIANCES * sensor.seat :], fault.innovation**2, chain.is_shift(fault)
    if sensor.role == FRESH and square < _MILD * fault.spread and not (shifted and fault.spell > 2):
        for part in range(len(parts)):
            variance = own[(LOW_NOISE, HIGH_NOISE, JITTER)[part]]
            learning.observe(variance, parts[part], math.sqrt(_CENSORED / fault.spread), 1 / fault.spread)
    if fault.spell <= 1 and square * own[JITTER].value < parts[-1]:
        own[JITTER].value *= 1 + _TRAILING * square / parts[-1]
        own[JITTER].information = 0.0
