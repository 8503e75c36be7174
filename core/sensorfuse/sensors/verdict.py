"""Which readings of one quantity to believe. One likelihood decides.

Each reading is sound or an outlier, and the signal has carried on or jumped. Of all the ways to explain a row, three
are compared: the readings that agree with the prediction are sound, those that dissent from it are, or none is.
Outliers and jumps may be of any size, so their density is even in the logarithm of the size, and only their learned
rates tell one from the other. The runner-up is kept as a rival until the next reading, which often settles it.
"""

import math
from typing import NamedTuple

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.robust import TINY, select

NOTHING, READING, SILENCE = range(3)  # what a sensor offers
CHANCE, MEAN, VARIANCE = range(3)  # the columns of a forecast, which has a row for each Gaussian of a mixture

ORDINARY = 3.0  # standard deviations, within which nobody looks for another explanation
_SIZES = 7.0  # nats: the range of sizes that outliers and jumps are spread over
_MEMORY = 2000.0  # rows, for the rate of jumps
_PRIOR_JUMPS = 0.5  # in the prior rows
_PRIOR_ROWS = 10.0
_PRECEDENTED = 2.0  # times the range that the signal has covered, up to which a jump is no surprise
_UNPRECEDENTED = 0.02  # how much rarer a jump is that dwarfs all that the signal has done
_OVERSHOOT = 1 / 3  # a signal that has just jumped may move on by this share of the jump
_LARGEST_ODDS = 1e6


class Evidence(Record):
    """What one sensor says of the signal s, whose prediction is μ: residual = slope × (s − μ) + error."""

    kind: int
    residual: float
    slope: float
    variance: float  # of the error
    caution: float  # how many times that it may be, before the reading is called an outlier
    outlier: float  # the prior probability that it is none of the signal's doing
    exact: bool  # a fault gives just this, as with a silence or an error code: it has a probability, and no density
    persistence: float  # and that a fault makes it agree with the rival
    voice: float  # 1, or less if it has copies


class Jumps(Record):
    """The signal's record of jumps, and the explanation that lost in the last row."""

    rows: float  # both fade
    count: float
    rival: float  # where the signal would be, less where it is
    rival_variance: float
    time: float  # of that row
    odds: float  # 0 if there is no rival
    jumped: bool  # the rival is the level from before a jump that may have been a spike


class Outlook(NamedTuple):
    """What is expected of the signal."""

    forecast: Matrix  # with means counted from the prediction
    variance: float  # of the prediction
    extent: float  # the range that it has covered
    rows: float  # the time since the last reading, in usual rows; at least 1


class Verdict(NamedTuple):
    dissents: bool  # whether the dissenters' view of the row prevailed
    odds: float  # of the runner-up
    rival: float  # where that puts the signal, less the prediction
    rival_variance: float


@inner
def gaussian(residual: float, variance: float) -> float:
    return math.exp(-0.5 * residual * (residual / variance)) / math.sqrt(2 * math.pi * variance)


@inner
def any_size(residual: float, variance: float) -> float:
    """The density of an outlier or a jump of this size, among readings of this variance."""
    return 1 / (2 * _SIZES * math.sqrt(residual**2 + ORDINARY**2 * variance))


@inner
def jump_chance(jumps: Jumps, rows: float) -> float:
    return min(rows * (jumps.count + _PRIOR_JUMPS) / (jumps.rows + _PRIOR_ROWS), 1.0)


@inner
def jump_density(jumps: Jumps, outlook: Outlook, distance: float, variance: float) -> float:
    """The density of a reading this far from the prediction, jointly with a jump that takes the signal there."""
    rate = jump_chance(jumps, outlook.rows)
    reach = (_PRECEDENTED * outlook.extent) ** 2
    precedent = max((reach / (reach + distance**2 + TINY)) ** 2, _UNPRECEDENTED)
    fresh = rate * precedent * any_size(distance, outlook.variance + variance)
    return fresh + jumps.odds * _near_rival(jumps, distance, variance)


@inner
def _near_rival(jumps: Jumps, distance: float, variance: float) -> float:
    if not jumps.odds:
        return 0.0
    still = jumps.rival_variance + variance
    moving = still + (_OVERSHOOT * jumps.rival) ** 2
    return 0.5 * (gaussian(distance - jumps.rival, still) + gaussian(distance - jumps.rival, moving))


@inner
def find_dissent(evidence: Records[Evidence], outlook: Outlook, work: Vector) -> float:
    """Where the readings that do not fit put the signal, less the prediction; NaN if all fit, as they mostly do."""
    seed, count = _nearest(evidence, 0.0, outlook.variance), 0
    for said in evidence:
        if said.kind != NOTHING:
            far = said.residual**2 > ORDINARY**2 * (said.variance + said.slope**2 * outlook.variance)
            apart, variance = _from_seed(said, evidence[seed])
            if far or apart**2 > ORDINARY**2 * variance:
                work[count] = said.residual / said.slope
                count += 1
    if not count:
        return math.nan
    lower, upper = select(work, count, (count - 1) // 2), select(work, count, count // 2)
    return lower if abs(lower) < abs(upper) else upper


@inner
def _nearest(evidence: Records[Evidence], distance: float, variance: float) -> int:
    """The reading that a signal at this distance from the prediction makes most likely."""
    best, least = 0, math.inf
    for index in range(len(evidence)):
        said = evidence[index]
        if said.kind != NOTHING:
            total = said.variance / said.slope**2 + variance
            cost = (said.residual / said.slope - distance) ** 2 / total + math.log(total)
            if cost < least or evidence[best].kind == NOTHING:
                best, least = index, cost
    return best


@inner
def _from_seed(said: Evidence, seed: Evidence) -> tuple[float, float]:
    """A reading's residual if the seed is right, and its variance."""
    ratio = said.slope / seed.slope
    return said.residual - ratio * seed.residual, said.caution * said.variance + ratio**2 * seed.caution * seed.variance


@inner
def judge(
    jumps: Jumps, outlook: Outlook, usual: Records[Evidence], jumped: Records[Evidence], dissent: float, sound: Mask
) -> Verdict:
    """Mark the readings to believe.

    `usual` is the evidence if the signal is near its prediction, and `jumped` if it has moved by `dissent`.
    """
    near, far = _nearest(usual, 0.0, outlook.variance), _nearest(jumped, dissent, 0.0)
    carried_on, here, here_variance = _explain(jumps, outlook, usual, near, sound)
    nobody = _explain(jumps, outlook, usual, -1, sound)[0]
    moved, there, there_variance = _explain(jumps, outlook, jumped, far, sound)
    alike = (here - there) ** 2 < ORDINARY**2 * (here_variance + there_variance)
    if alike and here**2 > ORDINARY**2 * (outlook.variance + here_variance):  # no reading is near the prediction
        carried_on = -math.inf
    if moved > max(carried_on, nobody):
        if carried_on < nobody:
            here, here_variance = 0.0, outlook.variance
        return Verdict(True, math.exp(max(carried_on, nobody) - moved), here, here_variance)
    stayed = _explain(jumps, outlook, usual, near if carried_on > nobody else -1, sound)[0]
    return Verdict(False, math.exp(moved - stayed), there, there_variance)


@inner
def _explain(
    jumps: Jumps, outlook: Outlook, evidence: Records[Evidence], seed: int, sound: Mask
) -> tuple[float, float, float]:
    """The log-likelihood that the readings which agree with the seed are sound and the rest are not, or none if the
    seed is −1. Also where they put the signal, less the prediction, and the variance of that."""
    total = precision = distance = 0.0
    for index in range(len(evidence)):
        said, sound[index] = evidence[index], False
        if said.kind == NOTHING:
            continue
        apart, variance = said.residual, said.caution * said.variance + said.slope**2 * outlook.variance
        if seed >= 0 and index != seed:
            apart, variance = _from_seed(said, evidence[seed])
        faulty = said.outlier * (gaussian(0.0, variance) if said.exact else any_size(apart, variance))
        faulty += said.persistence * _near_rival(jumps, said.residual / said.slope, said.variance / said.slope**2)
        sound[index] = index == seed or (seed >= 0 and (1 - said.outlier) * gaussian(apart, variance) > faulty)
        if sound[index]:
            weight = said.voice * said.slope**2 / said.variance
            precision += weight
            distance += weight / precision * (said.residual / said.slope - distance)
        else:
            total += said.voice * math.log(faulty + TINY)
    if seed < 0:
        return total, 0.0, 0.0
    for index in range(len(evidence)):
        said = evidence[index]
        if sound[index]:
            misfit = said.residual - said.slope * distance
            # Readings that each agree with a rough seed may contradict one another. That costs no more than a fault.
            fits = (1 - said.outlier) * gaussian(misfit, said.variance)
            total += said.voice * math.log(max(fits, said.outlier * any_size(misfit, said.variance)) + TINY)
    density = jump_density(jumps, outlook, distance, 1 / precision)
    for part in outlook.forecast:
        density += part[CHANCE] * gaussian(distance - part[MEAN], part[VARIANCE] + 1 / precision)
    return total + 0.5 * math.log(2 * math.pi / precision) + math.log(density + TINY), distance, 1 / precision


@inner
def is_undone(jumps: Jumps, distance: float) -> bool:
    """Whether a move by this much takes the signal back to where it was before the last row's jump."""
    return jumps.jumped and jumps.odds > 0 and abs(distance - jumps.rival) < 0.5 * abs(jumps.rival)


@inner
def conclude(jumps: Jumps, verdict: Verdict, time: float, moved: float, counted: float) -> None:
    """Close a row in which the estimate `moved` from the prediction. `counted` is what it adds to the jumps."""
    jumps.time = time
    jumps.rows += 1 - jumps.rows / _MEMORY
    jumps.count = max(jumps.count + counted - jumps.count / _MEMORY, 0.0)
    jumps.rival, jumps.rival_variance, jumps.jumped = verdict.rival - moved, verdict.rival_variance, counted > 0
    distinct = jumps.rival**2 > ORDINARY**2 * verdict.rival_variance
    jumps.odds = min(verdict.odds, _LARGEST_ODDS) if distinct else 0.0
