"""A sensor's offset, gain and lag, as the states of a small Kalman filter.

    reading = x + offset + (gain − 1) × (x − pivot),    x = the signal, lagged

They are relative to the estimator's inner signal, whose own level and scale mean nothing. Until a calibration has
fitted for long enough to be proven, whatever goes wrong is taken to be its own fault, and not the sensor's.
"""

import math
from typing import Annotated, NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman.update import absorb, forget_along, variance_along
from sensorfuse.records import Record
from sensorfuse.robust import TINY, clip, window

OFFSET, GAIN, LAG = range(3)
GAIN_DOUBT = 0.2  # the prior standard deviation of a gain
PROVEN = 200.0  # readings

_LAG_DOUBT = 3.0  # and of a lag, in ticks
_LEAST_GAIN, _MOST_GAIN = 0.1, 10.0
_LONGEST_STEP = 0.05  # of the gain, in one reading
_CHECKED = 0.2  # a reading counts in full if the estimate that it is held against owes this much to its peers
_STEEPEST_MISFIT = 16.0  # times the misfit so far: one reading counts as no more
_ADMITTED = 1.05  # the factor by which one reading raises a doubt that is too small
_NEAR = 2.0  # a variance within this factor of its prior has learned little
_FIRST_TRANSIENT = 0.3
_SHAKEN = 100.0  # variances of a reading: unrest of this size is half a test of how it follows a change


class Calibration(Record):
    ready: bool
    pivot: float
    offset: float
    gain: float
    lag: float
    covariance: Annotated[Matrix, 3, 3]
    age: float  # the readings that it has fitted, as far as peers could check them
    scatter: float  # the mean square of its residuals
    misfit: float  # that as a multiple of what is expected; at least 1
    transient: float  # the share of a recent change's square that they show besides
    shaken: float  # the readings that this rests on


class Point(NamedTuple):
    """Where a reading was taken."""

    signal: float
    speed: float


@inner
def start(calibration: Calibration, pivot: float, offset: float, offset_doubt: float, gain_doubt: float) -> None:
    """The doubts are variances. The lag is held at 0 until `open_lag`."""
    calibration.ready, calibration.gain = True, 1.0
    _restart(calibration, pivot, offset, (offset_doubt, gain_doubt, 0.0))


@inner
def _restart(calibration: Calibration, pivot: float, offset: float, doubts: tuple[float, float, float]) -> None:
    calibration.pivot, calibration.offset, calibration.age = pivot, offset, 0.0
    calibration.misfit, calibration.transient, calibration.shaken = 1.0, _FIRST_TRANSIENT, 0.0
    for row in range(3):
        for column in range(3):
            calibration.covariance[row, column] = doubts[row] * (row == column)


@inner
def open_lag(calibration: Calibration, tick: float) -> None:
    if not calibration.covariance[LAG, LAG]:
        calibration.covariance[LAG, LAG] = (_LAG_DOUBT * tick) ** 2


@inner
def reopen(calibration: Calibration, signal: float, error: float) -> None:
    """It has been found out by this much at this signal, and is learned afresh from there."""
    gain = (GAIN_DOUBT**2 + (calibration.gain - 1) ** 2) * (calibration.covariance[GAIN, GAIN] > 0)
    offset = would_read(calibration, signal + error) - signal
    _restart(calibration, signal, offset, ((calibration.gain * error) ** 2 + calibration.scatter, gain, 0.0))


@inner
def realign(calibration: Calibration, signal: float, reading: float, gain: float) -> None:
    """Put it on the line with this gain through this point, which is learned afresh from there."""
    calibration.gain = clip(gain, _LEAST_GAIN, _MOST_GAIN)
    _restart(calibration, signal, reading - signal, (calibration.scatter, (GAIN_DOUBT / 2) ** 2, 0.0))


@inner
def shorten_lag(calibration: Calibration, towards: float) -> None:
    """By half, which later readings may take back."""
    step = 0.5 * (towards - calibration.lag)
    calibration.lag += step
    calibration.covariance[LAG, LAG] += step**2


@inner
def stretch(calibration: Calibration, new: float, tick: float) -> None:
    """This share of the signal's range is new. What fitted the rest has yet to prove itself there."""
    calibration.age *= 1 - new
    covariance = calibration.covariance
    if 0 < covariance[GAIN, GAIN] < GAIN_DOUBT**2:
        covariance[GAIN, GAIN] += new**4 * (GAIN_DOUBT**2 - covariance[GAIN, GAIN])
    if 0 < covariance[LAG, LAG] < (_LAG_DOUBT * tick) ** 2:
        covariance[LAG, LAG] += new**4 * ((_LAG_DOUBT * tick) ** 2 - covariance[LAG, LAG])


@inner
def is_proven(calibration: Calibration) -> bool:
    return calibration.age >= PROVEN


@inner
def would_read(calibration: Calibration, signal: float) -> float:
    return signal + calibration.offset + (calibration.gain - 1) * (signal - calibration.pivot)


@inner
def signal_for(calibration: Calibration, reading: float) -> float:
    return calibration.pivot + (reading - calibration.offset - calibration.pivot) / calibration.gain


@inner
def _view(calibration: Calibration, at: Point, view: Vector) -> None:
    """How a calibrated reading depends on the three states."""
    view[OFFSET], view[GAIN] = 1 / calibration.gain, (at.signal - calibration.pivot) / calibration.gain
    view[LAG] = -at.speed


@inner
def doubt(calibration: Calibration, at: Point, work: Matrix) -> float:
    """The variance that the calibration's own errors put into a calibrated reading."""
    _view(calibration, at, work[2])
    return max(variance_along(calibration.covariance, work[2]), 0.0)  # rounding can take it below


@inner
def check_fit(
    calibration: Calibration, square: float, expected: float, unrest: float, weight: float, scales: tuple[float, float]
) -> None:
    """Learn how large the residuals are, from the square of one. `scales` are the tick and the memory.

    An unproven calibration's doubt grows with its misfit, or a few early readings that happened to fit a wrong line
    would outweigh all later ones.
    """
    (tick, memory), before = scales, calibration.misfit
    rate = weight / window(calibration.age, memory)
    ratio = min(square / (expected + calibration.transient * unrest), _STEEPEST_MISFIT * before)
    calibration.misfit = max(before + rate * (ratio - before), 1.0)
    calibration.scatter += rate * (min(square, _STEEPEST_MISFIT * before * expected) - calibration.scatter)
    if calibration.misfit != before and not is_proven(calibration):
        _inflate(calibration.covariance, calibration.misfit / before, tick)
    if unrest > expected:
        tested = unrest / (unrest + _SHAKEN * expected)
        calibration.shaken += tested
        step = (min((square - expected) / unrest, 1.0) - calibration.transient) / window(calibration.shaken, memory)
        calibration.transient = max(calibration.transient + tested * step, 0.0)


@inner
def transient_variance(calibration: Calibration, unrest: float, noise: float) -> float:
    """What a recent change of this square leaves in its residuals, as far as that stands out from its noise."""
    return calibration.transient * unrest * (unrest / (unrest + _SHAKEN * noise)) ** 2


@inner
def admit(calibration: Calibration, doubt: float, slow: float, scales: tuple[float, float]) -> None:
    """Let its `doubt` grow towards what a memory's worth of readings with this `slow` variance could have shown."""
    tick, memory = scales
    if doubt * window(calibration.age, memory) < slow:
        _inflate(calibration.covariance, _ADMITTED, tick)


@inner
def _inflate(covariance: Matrix, factor: float, tick: float) -> None:
    """Multiply the variances by the factor, but none beyond its prior, nor one that is still near it."""
    gain, lag = (
        GAIN_DOUBT**2 / (covariance[GAIN, GAIN] + TINY),
        (_LAG_DOUBT * tick) ** 2 / (covariance[LAG, LAG] + TINY),
    )
    factors = factor, min(factor, gain) if gain > _NEAR else 1.0, min(factor, lag) if lag > _NEAR else 1.0
    for row in range(3):
        for column in range(3):
            covariance[row, column] *= math.sqrt(factors[row] * factors[column])


@inner
def forget(calibration: Calibration, at: Point, fit: float, checked: float, memory: float, work: Matrix) -> None:
    """Make room for a reading that fits this share as well as an ordinary one, and is this far checked by peers.

    A proven calibration forgets nothing for readings that do not fit, so a drift does not carry it along.
    """
    checked = min(checked / _CHECKED, 1.0)
    calibration.age += fit * checked
    unproven = 1 / (1 + (calibration.age / PROVEN) ** 2)
    _view(calibration, at, work[2])
    rate = max(fit, unproven) * checked / window(calibration.age, memory)
    forget_along(calibration.covariance, work[2], rate, work[0])
    excess = math.sqrt(
        max(calibration.covariance[GAIN, GAIN] / GAIN_DOUBT**2, 1.0)
    )  # it cannot know less than at first
    for state in range(3):
        calibration.covariance[GAIN, state] /= excess
        calibration.covariance[state, GAIN] /= excess


@inner
def learn(calibration: Calibration, at: Point, residual: float, variance: float, work: Matrix) -> float:
    """Take in that a calibrated reading is this much too high. Returns by how much it is now lower, but for its lag."""
    view, gain = work[2], work[3]
    _view(calibration, at, view)
    pull = 0.0
    for state in range(3):
        pull += calibration.covariance[GAIN, state] * view[state] * residual
    # The model is linear only for small changes of the gain, so a reading that asks for more counts for less.
    reach = abs(pull) / (_LONGEST_STEP * calibration.gain) - variance_along(calibration.covariance, view)
    variance = max(variance, reach)
    absorb(calibration.covariance, view, variance, gain, work)
    calibration.offset += gain[OFFSET] * residual
    calibration.gain = clip(calibration.gain + gain[GAIN] * residual, _LEAST_GAIN, _MOST_GAIN)
    calibration.lag += gain[LAG] * residual
    return float(view[OFFSET] * gain[OFFSET] + view[GAIN] * gain[GAIN]) * residual
