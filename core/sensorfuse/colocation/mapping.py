"""From the other sensors to what the reference would read.

    estimate = offset + gain × consensus + Σ weight × (reading − consensus) + Σ hint × covariate

The consensus is the mean, by their shares, of what the filter expects the sensors to read now, each on its own line.
Two regressions give the rest. One is on the readings themselves and the covariates, and makes use of errors that are
correlated. The other is a line on the consensus, which keeps the filter's smoothing. The first counts as far as the
sensors' errors are slow ones, which no filter removes. The gain is below 1 if the sensors share such errors.
"""

import math
from typing import NamedTuple

import numpy as np

from sensorfuse import spec
from sensorfuse.arrays import Matrix, Vector
from sensorfuse.colocation import regression
from sensorfuse.colocation.conversion import CURVATURE, Effect
from sensorfuse.colocation.schedule import AWAY, FEWEST
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.robust import clip
from sensorfuse.sensors.faults import GATE

GROSS = 15.0  # standard deviations, beyond which a reading is left out
EXPECTED, READ, VARIANCE = range(3)  # what the filter says of a sensor, on its line; NaN if it has nothing to say

# Standard deviations: about a gain of 1, weights of 0, and no effect over a covariate's span, in typical errors.
_GAIN_PRIOR, _WEIGHT_PRIOR, _HINT_PRIOR = 2.0, 0.7, 2.0
_REFERENCES_PART = 0.5  # the most of the white scatter that is put down to the reference
_SLOW_COUNTS = 5.0  # times as much as what the filter smooths away
_TAIL, _LINE_TAIL = 100.0, 16.0  # errors grow with the level, so only gross ones are discounted
_USUAL = 0.8  # the quantile of its departures from the consensus that is its spread
_FAR = 3.0  # spreads: a reading counts as no further
_FARTHEST = 10.0  # and no further than this towards the band
_DISCORD_MEMORY = 30.0  # rows


class Mapping(Record):
    ready: bool
    offset: float
    gain: float
    variance: float  # of the estimate, within the range
    gain_variance: float
    filter_variance: float  # the consensus's own variance, which is part of that
    low: float  # of the consensus, while the reference was there
    high: float
    discord: float  # by how much the squares of the departures have lately exceeded those that the reference saw
    alone: float  # its usual intervals since it last vouched for the signal, counted from 1; 0 if it never has
    apart: float  # the least distance since then between the mapped estimate and the filter's


class Term(Record):
    share: float
    weight: float
    spread: float  # its usual departure from the consensus


class Samples(NamedTuple):
    reference: Vector
    worth: Vector
    expected: Matrix  # sensors × samples, like the next
    read: Matrix  # each sample has a reading
    covariates: Matrix  # covariates × samples
    errors: Vector  # the sensors' variances about their lines
    white: Vector  # and those of their white noises and slow errors
    slow: Vector
    noise: float  # the reference's variance


def give(mapping: Mapping, terms: list[Term], names: list[str], given: spec.Calibration) -> None:
    mapping.ready, mapping.offset, mapping.gain, (mapping.low, mapping.high) = (
        True,
        given.offset,
        given.gain,
        given.range,
    )
    mapping.variance, mapping.gain_variance, mapping.filter_variance = (
        given.std**2,
        given.gain_std**2,
        given.filter_std**2,
    )
    for term, name in zip(terms, names, strict=True):
        if own := given.sensors.get(name):
            term.share, term.weight, term.spread = own.share, own.weight, own.spread


def fit(mapping: Mapping, terms: list[Term], hints: list[Effect], samples: Samples) -> None:
    """Leaves all as it was if there are too few samples."""
    if len(samples.reference) < FEWEST:
        return
    shares = 1 / samples.errors / (1 / samples.errors).sum()
    mean, level = _consensus(samples.read, shares), _consensus(samples.expected, shares)
    level = np.where(np.isnan(level), mean, level)
    worth, departures = samples.worth, np.nan_to_num(samples.read - mean)
    spreads = np.maximum(np.quantile(np.abs(departures), _USUAL, axis=1), np.sqrt(samples.errors))
    departures = np.clip(departures, -_FAR * spreads[:, None], _FAR * spreads[:, None])
    errors, middle, unit = regression.standardised(samples.reference - mean)
    unit, centre = unit or abs(middle) or 1.0, float(np.median(mean))
    lows, highs = np.fmin.reduce(samples.covariates, axis=1), np.fmax.reduce(samples.covariates, axis=1)
    centres, spans = np.nan_to_num((lows + highs) / 2), np.where(highs > lows, highs - lows, np.inf)
    beside = np.nan_to_num(samples.covariates - centres[:, None]) / spans[:, None]
    design = np.vstack([np.ones(len(errors)), (mean - centre) / unit, departures / unit, beside])
    weight_priors = _WEIGHT_PRIOR * np.sqrt(shares / shares.max())
    priors = np.array([np.inf, _GAIN_PRIOR, *weight_priors, *(_HINT_PRIOR for _ in hints)])
    found = regression.fit(design, errors, priors, regression.trust(errors, worth, _TAIL, GROSS), errors)
    if not (sound := found.weights > 0).any():  # its arithmetic has overflowed
        return
    weights = found.slopes[2 : 2 + len(terms)]
    weights = weights + (1 + found.slopes[1] - weights.sum()) * shares
    slopes = unit * found.slopes[2 + len(terms) :] / spans
    direct = np.array([middle + unit * found.slopes[0] - found.slopes[1] * centre - slopes @ centres, weights.sum()])
    noise = np.average(((mean - level) - np.median(mean - level))[sound] ** 2, weights=worth[sound])
    mix = min(_SLOW_COUNTS * (np.abs(weights) @ samples.slow) / noise, 1.0) if noise else 1.0
    # The line has the level's slope, and passes through the first regression's mean.
    means, slope = np.average(design, axis=1, weights=worth * sound), _slope(samples, level, unit)
    line = np.array([middle + unit * found.slopes @ means - slope * (centre + unit * means[1]), 1 + slope])
    offset, gain = mix * direct + (1 - mix) * line
    scatter = unit**2 * _scatter(found, worth)
    scatter -= min(samples.noise, _REFERENCES_PART * (1 - found.lasting) * scatter)
    left = max(scatter - (1 - mix) * (weights**2 @ samples.white), 0.0)
    doubt = unit**2 * abs(np.average(np.sum(design * (found.covariance @ design), axis=0), weights=worth * sound))
    if not np.isfinite([*found.slopes, offset, left / gain**2, doubt]).all():
        return
    mapping.ready, mapping.offset, mapping.gain, mapping.gain_variance = True, offset, gain, abs(found.covariance[1, 1])
    mapping.low, mapping.high = np.quantile(mean[sound], [0.005, 0.995])
    # Errors that last are partly fitted away, and go on growing once the reference has left.
    mapping.variance, mapping.filter_variance = left * (1 + found.lasting) + doubt, left / gain**2
    for index, term in enumerate(terms):
        term.share, term.weight, term.spread = shares[index], mix * weights[index], spreads[index]
    for index, hint in enumerate(hints):
        hint.covered = spans[index] < np.inf
        hint.slope, hint.low, hint.high = mix * slopes[index], *np.nan_to_num([lows[index], highs[index]])


def _slope(samples: Samples, level: Vector, unit: float) -> float:
    """Of the reference's departure from the filter's level, against that level."""
    errors, design = (samples.reference - level) / unit, np.vstack([np.ones(len(level)), (level - level.mean()) / unit])
    trust, priors = regression.trust(errors, samples.worth, _LINE_TAIL, GROSS), np.array([np.inf, _GAIN_PRIOR])
    return float(regression.fit(design, errors, priors, trust, errors - np.median(errors)).slopes[1])


def _scatter(found: regression.Fit, worth: Vector) -> float:
    squares, worth = found.residuals[found.weights > 0] ** 2, worth[found.weights > 0]
    count = len(found.residuals)
    return float(np.average(np.minimum(squares, np.quantile(squares, 0.99)), weights=worth)) * count / (count - 3)


def _consensus(values: Matrix, shares: Vector) -> Vector:
    present = shares[:, None] * ~np.isnan(values)
    return np.asarray(np.nansum(present * values, axis=0) / present.sum(axis=0))


@inner
def apply(mapping: Mapping, terms: Records[Term], said: Matrix) -> tuple[float, float]:
    """The estimate and its variance, from a row for each sensor; NaN if none that was calibrated has a say.

    Sensors that disagree more than they did beside the reference have changed, or meet conditions that it never saw.
    That may be true of any of them, whatever its share.
    """
    total = consensus = own = count = 0.0
    for index in range(len(terms)):
        if terms[index].share and not math.isnan(said[index, EXPECTED]):
            total, count = total + terms[index].share, count + 1
            consensus += terms[index].share / total * (said[index, EXPECTED] - consensus)
            own += terms[index].share / total * (said[index, VARIANCE] - own)
    if not (mapping.ready and total):
        return math.nan, math.nan
    estimate, excess = mapping.offset + mapping.gain * consensus, 0.0
    for index in range(len(terms)):
        term, departure = terms[index], said[index, READ] - consensus
        if not math.isnan(departure):
            estimate += term.weight * clip(departure, -_FAR * term.spread, _FAR * term.spread)
            excess += (min(departure**2, (_FARTHEST * term.spread) ** 2) - term.spread**2) / count
    mapping.discord += (excess - mapping.discord) / _DISCORD_MEMORY
    outside = consensus - clip(consensus, mapping.low, mapping.high)
    variance = mapping.variance + mapping.gain**2 * max(own - mapping.filter_variance, mapping.discord, 0.0)
    if not math.isfinite(estimate):
        return math.nan, math.nan
    return estimate, variance + (CURVATURE**2 + mapping.gain_variance) * outside**2


def hand_over(mapping: Mapping) -> None:
    mapping.alone = 0


@inner
def share(mapping: Mapping, reported: bool, turn: float, apart: float, variance: float) -> float:
    """The mapping's share in a row's result, from which the filter's estimate is this far `apart`.

    The filter hands over when the reference has left, or as soon as it moves away from what the others say.
    The row is a `turn` of the reference's usual interval.
    """
    if reported:
        mapping.alone, mapping.apart = 1, 0.0 if math.isnan(apart) else apart
    elif mapping.alone and apart > mapping.apart + GATE * math.sqrt(variance):
        mapping.alone += 2 * AWAY
    elif mapping.alone:
        mapping.alone += turn
        mapping.apart = apart if apart < mapping.apart else mapping.apart
    return clip(mapping.alone / AWAY - 1 if mapping.alone else 1.0, 0.0, 1.0) if math.isfinite(variance) else 0.0
