"""The two-filter smoother for a mixture: each row's estimate from what came before it, after it, and in it.

The explanations of a row are that the signal ran through it in some mode, that it changed its mode there, and that it
jumped before it, after it or both. Each is a Gaussian with a likelihood, so a step stays sharp, and one that fell in a
gap widens the band over both levels.
"""

import math
from typing import NamedTuple

from sensorfuse.arrays import Mask, Matrix
from sensorfuse.auto.signal import MODES, SWITCH
from sensorfuse.compiled import entry, inner
from sensorfuse.hindsight.evidence import Readings, pool
from sensorfuse.hindsight.sweep import Prediction
from sensorfuse.records import Records
from sensorfuse.robust import TINY
from sensorfuse.sensors.faults import GATE
from sensorfuse.sensors.verdict import any_size, gaussian

ESTIMATE, VARIANCE, PREDICTED, DOUBT, LOG_DENSITY = range(5)  # the last three are by the rows before alone

_UNLIKELY = 1e-4  # a mode with less chance is left out of a change of mode


class Belief(NamedTuple):
    """A sum of weighted Gaussians, by its moments."""

    weight: float
    mean: float
    variance: float


@inner
def _add(belief: Belief, weight: float, mean: float, variance: float) -> Belief:
    if not weight > 0:
        return belief
    total = belief.weight + weight
    share, apart = weight / total, mean - belief.mean
    return Belief(
        total, belief.mean + share * apart, (1 - share) * (belief.variance + share * apart**2) + share * variance
    )


@inner
def _add_seen(belief: Belief, weight: float, mean: float, variance: float, reading: float, noise: float) -> Belief:
    """The same, once the Gaussian has been updated with the row's pooled reading, if there is one."""
    if math.isinf(noise):
        return _add(belief, weight, mean, variance)
    gain = variance / (variance + noise)
    return _add(
        belief, weight * gaussian(reading - mean, variance + noise), mean + gain * (reading - mean), gain * noise
    )


@inner
def _one_side(side: Records[Prediction], reading: float, noise: float) -> Belief:
    belief = Belief(0.0, 0.0, 0.0)
    for mode in side:
        belief = _add_seen(belief, mode.chance, mode.mean, mode.variance, reading, noise)
    return belief


@inner
def _join(before: Prediction, after: Prediction, with_slopes: bool) -> tuple[float, float, float]:
    """The density of their agreeing, and the signal's mean and variance if they do."""
    total, apart = before.variance + after.variance + TINY, after.mean - before.mean
    density, mean = gaussian(apart, total), before.mean + before.variance / total * apart
    variance, shared = before.variance * after.variance / total, before.covariance + after.covariance
    spread = before.slope_variance + after.slope_variance - shared**2 / total  # of the slopes' difference, given that
    if not (with_slopes and spread > 0):
        return density, mean, variance
    steeper, link = (
        after.slope - before.slope - shared / total * apart,
        before.covariance - before.variance * shared / total,
    )
    agreement = math.sqrt(2) * math.exp(-0.5 * steeper**2 / spread)  # 1 on average, like a mode that has no slope
    return density * agreement, mean + link / spread * steeper, max(variance - link**2 / spread, 0.0)


@inner
def _run_through(before: Records[Prediction], after: Records[Prediction], reading: float, noise: float) -> Belief:
    belief = Belief(0.0, 0.0, 0.0)
    for one in range(MODES):
        for other in range(MODES):
            chance = before[one].chance * after[other].chance
            if one == other or chance > _UNLIKELY:
                density, mean, variance = _join(before[one], after[other], one == other)
                # Both sides have counted the mode's long-run chance.
                chance *= 2 / (before[one].share + after[other].share + 2 * SWITCH) if one == other else SWITCH
                belief = _add_seen(belief, chance * density, mean, variance, reading, noise)
    return belief


@inner
def _explain(before: Records[Prediction], after: Records[Prediction], reading: float, noise: float) -> Belief:
    """Without any weight if there is neither a reading nor a side that has seen one."""
    belief, alone = _run_through(before, after, reading, noise), 1.0
    for side, other in ((before, after), (after, before)):
        own, far = _one_side(side, reading, noise), _one_side(other, 0.0, math.inf)
        if far.weight:
            leap = other[0].jump * any_size(own.mean - far.mean, own.variance + far.variance)
            own = Belief(own.weight * leap, own.mean, own.variance)
            alone *= other[0].jump * any_size(reading - far.mean, noise + far.variance)
        belief = _add(belief, own.weight, own.mean, own.variance)
    return _add(belief, alone, reading, noise) if math.isfinite(noise) else belief


@inner
def _judge(readings: Readings, row: int, before: Records[Prediction], after: Records[Prediction], brief: bool) -> int:
    """Believe a reading that the estimate or either side bears out. Disbelieve a brief excursion that nothing does.

    Returns how many verdicts have changed.
    """
    reading, noise, _ = pool(readings, row)
    now, changed, believed = _explain(before, after, reading, noise), 0, 0
    early, late = _one_side(before, 0.0, math.inf), _one_side(after, 0.0, math.inf)
    returned = early.weight > 0 and _is_near(late, early.mean, early.variance)
    for index in range(readings.values.shape[1]):
        believed += readings.believed[row, index] and readings.fresh[row, index]
    for index in range(readings.values.shape[1]):
        value, variance = readings.values[row, index], readings.variances[row, index]
        if not readings.fresh[row, index]:
            continue
        borne_out = _is_near(early, value, variance) or _is_near(late, value, variance)
        if not readings.believed[row, index]:
            sound = _is_near(now, value, variance) if returned or math.isfinite(noise) else borne_out
        else:
            sound = borne_out or believed > 1 or not (brief and returned)
        changed += sound != readings.believed[row, index]
        readings.believed[row, index] = sound
    return changed


@inner
def _is_near(belief: Belief, value: float, variance: float) -> bool:
    return belief.weight > 0 and (value - belief.mean) ** 2 < GATE**2 * (belief.variance + variance)


@entry
def run(
    forward: Records[Records[Prediction]],
    backward: Records[Records[Prediction]],
    values: Matrix,
    variances: Matrix,
    fresh: Mask,
    believed: Mask,
    brief: Mask,
    judges: bool,
    found: Matrix,
) -> int:
    """Fill in a row of `found` for each, NaN where nothing is known. Returns how many verdicts it has changed."""
    readings, changed = Readings(values, variances, fresh, believed), 0
    for row in range(len(values)):
        before, after = forward[row], backward[row]
        if judges:
            changed += _judge(readings, row, before, after, brief[row])
        reading, noise, _ = pool(readings, row)
        belief, early = _explain(before, after, reading, noise), _one_side(before, 0.0, math.inf)
        found[row, ESTIMATE], found[row, VARIANCE] = (
            (belief.mean, belief.variance) if belief.weight else (math.nan, 0.0)
        )
        found[row, PREDICTED], found[row, DOUBT] = (early.mean, early.variance) if early.weight else (math.nan, 0.0)
        leap = before[0].jump * any_size(reading - early.mean, noise + early.variance)
        found[row, LOG_DENSITY] = math.log(
            (1 - before[0].jump) * _one_side(before, reading, noise).weight + leap + TINY
        )
    return changed
