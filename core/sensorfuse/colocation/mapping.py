"""From the sensors' fusion without the reference to what the reference would read.

    estimate = offset + gain × consensus + Σ weight × (reading − consensus)

The consensus is the mean, by their shares, of what the sensors would read now free of noise and faults, each on its
own line. The gain is below 1 if they share errors that no filter can remove. The weights make use of errors that are
correlated, as a multiple regression does, and are near 0 otherwise.
"""

import math
from typing import NamedTuple

import numpy as np

from sensorfuse import spec
from sensorfuse.arrays import Matrix, Vector
from sensorfuse.colocation import regression
from sensorfuse.colocation.conversion import CURVATURE
from sensorfuse.colocation.schedule import AWAY, FEWEST
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.robust import clip
from sensorfuse.sensors.faults import GATE

EXPECTED, READ, VARIANCE = range(3)  # what the rehearsal says of a sensor, on its line; NaN if it has nothing to say

_GAIN_PRIOR = 0.5  # standard deviations, about a gain of 1 and weights of 0
_WEIGHT_PRIOR = 0.7
_TAIL = 16.0  # the band is to hold most rows, so only gross errors are discounted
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
    alone: int  # rows since it last vouched for the signal, counted from 1; 0 if it never has
    apart: float  # the least distance since then between the two fusions


class Term(Record):
    share: float
    weight: float
    spread: float  # its usual departure from the consensus


class Samples(NamedTuple):
    reference: Vector
    worth: Vector
    said: Matrix  # sensors × 3 × samples
    precisions: Vector  # of the sensors on their lines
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


def fit(mapping: Mapping, terms: list[Term], samples: Samples) -> None:
    """Leaves all as it was if there are too few samples."""
    shares = samples.precisions[:, None] * ~np.isnan(samples.said[:, EXPECTED])
    usable = shares.any(axis=0)
    if usable.sum() < FEWEST:
        return
    said, shares = samples.said[:, :, usable], shares[:, usable] / shares[:, usable].sum(axis=0)
    consensus, usual = (np.nansum(shares * said[:, part], axis=0) for part in (EXPECTED, VARIANCE))
    departures = np.nan_to_num(said[:, READ] - consensus)
    spreads = np.quantile(np.abs(departures), _USUAL, axis=1)
    departures = np.clip(departures, -_FAR * spreads[:, None], _FAR * spreads[:, None])
    errors, middle, unit = regression.standardised(samples.reference[usable] - consensus)
    unit, centre = unit or abs(middle) or 1.0, float(np.median(consensus))
    design = np.vstack([np.ones(len(errors)), (consensus - centre) / unit, departures / unit])
    priors = np.array([np.inf, _GAIN_PRIOR, *(_WEIGHT_PRIOR for _ in terms)])
    worth = samples.worth[usable]
    found = regression.fit(design, errors, priors, regression.trust(errors, worth, _TAIL), errors)
    sound = found.weights > 0
    consensus, usual, design, worth = consensus[sound], usual[sound], design[:, sound], worth[sound]
    if not sound.any():  # its arithmetic has overflowed
        return
    squares = np.minimum(found.residuals[sound] ** 2, np.quantile(found.residuals[sound] ** 2, 0.99))
    scatter = np.average(squares, weights=worth) * len(errors) / (len(errors) - 3)
    white = min(samples.noise / unit**2, (1 - found.lasting) * scatter)
    doubt = np.average(np.sum(design * (found.covariance @ design), axis=0), weights=worth)
    if not np.isfinite([*found.slopes, scatter, doubt]).all():
        return
    mapping.ready, mapping.gain, mapping.gain_variance = True, 1 + found.slopes[1], abs(found.covariance[1, 1])
    mapping.offset = middle + unit * found.slopes[0] - found.slopes[1] * centre
    mapping.filter_variance, (mapping.low, mapping.high) = (
        float(np.median(usual)),
        np.quantile(consensus, [0.005, 0.995]),
    )
    mapping.variance = max(
        unit**2 * (scatter - white), min(mapping.gain**2 * mapping.filter_variance, unit**2 * scatter)
    )
    # Errors that last are partly fitted away, and go on growing once the reference has left.
    mapping.variance += unit**2 * (abs(doubt) + found.lasting * (scatter - white))
    for index, term in enumerate(terms):
        term.share = samples.precisions[index] / samples.precisions.sum()
        term.weight, term.spread = found.slopes[2 + index], spreads[index]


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
def share(mapping: Mapping, reported: bool, waits: bool, apart: float, variance: float) -> float:
    """The mapping's share in a row's result, from which the fusion with the reference is this far `apart`.

    That fusion hands over when the reference has left, or as soon as it moves away from what the others say.
    The silence of a reference that `waits` for a change is no sign that it has left.
    """
    if reported:
        mapping.alone, mapping.apart = 1, 0.0 if math.isnan(apart) else apart
    elif mapping.alone and apart > mapping.apart + GATE * math.sqrt(variance):
        mapping.alone += 2 * AWAY
    elif mapping.alone:
        mapping.alone += not waits
        mapping.apart = apart if apart < mapping.apart else mapping.apart
    return clip(mapping.alone / AWAY - 1 if mapping.alone else 1.0, 0.0, 1.0) if math.isfinite(variance) else 0.0
