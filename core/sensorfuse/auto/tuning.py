"""Recursive maximum likelihood for the parameters of one shape of signal.

A shape runs one filter at its parameters, and one more for each parameter with that parameter nudged. The
differences between the filters are the derivatives that a Gauss-Newton step needs.
"""

import math
from typing import Annotated, NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.auto.dynamics import SIGNAL, Lane, expire, restart, set_transition
from sensorfuse.compiled import inner
from sensorfuse.records import Record, Records
from sensorfuse.robust import TINY, clip, window

WALK, TREND, CYCLE = range(3)
SHAPES = 3
WALK_RATE, PUSH, DAMPING, FREQUENCY = range(4)  # the parameters, all logarithms; a shape has the first few
SIZES = (1, 2, 4)

_NUDGES = (0.01, 0.01, 0.01, 1e-4)  # a sharp resonance is far more sensitive to its frequency
_PRIOR_INFORMATION = 0.5  # keeps a parameter that the data say nothing about from roaming
_HELD = 1e100  # the prior information of a parameter that is to stay as it is
_LONGEST_STEP = 0.7
_LARGEST_INNOVATION = 4.0  # standard deviations
_STEEPEST_MEAN, _STEEPEST_VARIANCE = 1e4, 10.0  # derivatives beyond these are rounding
_YOUTH = 64  # rows, in which it takes steps more often
_YOUNG_BAND, _BAND = 2, 16  # rows between steps
# Beyond these, in nats from what one row could show, the data could no longer bring a parameter back.
_LEAST_WALK, _LEAST_PUSH, _LEAST_RATE, _MOST_RATE, _MOST_VARIANCE = 16.0, 28.0, 8.0, 1.0, 500.0
_AT_BOUND = 0.1
_STALE = 25.0  # nats behind the mixture, at which a shape starts afresh
_GRACE = 5000.0  # nats × rows: a young shape may fall further behind
_WORST_ROW = 3.0  # nats that one row can cost
_SEARCH = 1024  # rows, after which an oscillation that has found nothing tries another frequency
_FIRST_FREQUENCY = 0.3  # radians a row


class Shape(Record):
    parameters: Annotated[Vector, 4]
    score: Annotated[Vector, 4]  # summed since the last step
    information: Annotated[Matrix, 4, 4]
    age: int
    deficit: float  # by how many nats the mixture has lately beaten it


class Scales(NamedTuple):
    """In the filters' unit of time."""

    pace: float  # the usual time between rows
    noise: float  # the usual variance of a fused reading
    stride: float  # the mean square of the estimate's recent moves
    spread: float  # the signal's variance
    frequency: float  # a guess at its frequency, or 0


@inner
def prepare(lane: Lane, shape: Shape, kind: int, nudged: int, span: float) -> None:
    """Give the lane the shape's transition, with one parameter nudged, or none if that is −1."""
    push = damping = frequency = 0.0
    logs = shape.parameters
    walk = math.exp(logs[WALK_RATE] + _NUDGES[WALK_RATE] * (nudged == WALK_RATE))
    if kind >= TREND:
        push = math.exp(logs[PUSH] + _NUDGES[PUSH] * (nudged == PUSH))
    if kind == CYCLE:
        damping = math.exp(logs[DAMPING] + _NUDGES[DAMPING] * (nudged == DAMPING))
        frequency = math.exp(logs[FREQUENCY] + _NUDGES[FREQUENCY] * (nudged == FREQUENCY))
    set_transition(lane, span, walk, push, damping, frequency)


@inner
def accumulate(shape: Shape, lanes: Records[Lane], reading: float, noise: float, work: Vector) -> None:
    """Add one innovation's score and Fisher information. With ν the innovation and S its variance:

    score = −ν ∂ν/S + (ν²/S − 1) ∂S/2S,    information = ∂ν ∂νᵀ/S + ∂S ∂Sᵀ/2S².
    """
    mean, variance = lanes[0].state[SIGNAL], lanes[0].covariance[SIGNAL, SIGNAL]
    scale = 1 / math.sqrt(variance + noise)
    innovation = clip((reading - mean) * scale, -_LARGEST_INNOVATION, _LARGEST_INNOVATION)
    for i in range(len(lanes) - 1):
        nudged = lanes[1 + i]
        of_mean = clip((nudged.state[SIGNAL] - mean) * scale / _NUDGES[i], -_STEEPEST_MEAN, _STEEPEST_MEAN)
        of_variance = (nudged.covariance[SIGNAL, SIGNAL] - variance) * scale**2 / _NUDGES[i]
        of_variance = clip(of_variance, -_STEEPEST_VARIANCE, _STEEPEST_VARIANCE)
        work[2 * i], work[2 * i + 1] = of_mean, of_variance
        shape.score[i] += innovation * of_mean + 0.5 * (innovation**2 - 1) * of_variance
        for j in range(i + 1):
            shape.information[i, j] += of_mean * work[2 * j] + 0.5 * of_variance * work[2 * j + 1]


@inner
def retune(shape: Shape, kind: int, lanes: Records[Lane], scales: Scales, memory: float, work: Vector) -> None:
    """Count a row and, if one is due, take a step."""
    shape.age += 1
    band = _YOUNG_BAND if shape.age <= _YOUTH else _BAND
    if shape.age % band:
        return
    size, held = SIZES[kind], 0
    for _ in range(size + 1):
        _solve(shape, size, held, work)
        # The others must not move to make up for a step that a bound will undo.
        before = held
        for i in range(size):
            low, high = _bounds(shape, scales, i)
            if shape.parameters[i] <= low + _AT_BOUND if work[i] < 0 else shape.parameters[i] >= high:
                held |= 1 << i
        if held == before:
            break
    longest = _LONGEST_STEP
    for i in range(size):
        longest = max(longest, abs(work[i]))
    kept = 1 / (1 + band / window(shape.age, memory))
    for i in range(size):
        if math.isfinite(work[i]):
            shape.parameters[i] += work[i] * _LONGEST_STEP / longest
        shape.score[i] = 0.0
        for j in range(i + 1):
            shape.information[i, j] *= kept
    _bound(shape, lanes, scales)


@inner
def fall_behind(shape: Shape, nats: float) -> None:
    shape.deficit = max(0.0, shape.deficit + min(nats, _WORST_ROW))


@inner
def is_stale(shape: Shape, kind: int) -> bool:
    return shape.deficit > _STALE + _GRACE / (shape.age + 1) or (kind == CYCLE and shape.age % _SEARCH == _SEARCH - 1)


@inner
def seed(shape: Shape, kind: int, lanes: Records[Lane], scales: Scales, signal: float, trend: Shape) -> None:
    """Start afresh from how the estimate has been moving: a filter's moves have the variance of the signal's."""
    logs, pace = shape.parameters, scales.pace
    walk = math.log(scales.stride / pace + TINY)
    logs[WALK_RATE] = walk - (kind != WALK)
    # A trend filter with this push is about as quick as the walk's.
    logs[PUSH] = walk + min(0.0, walk + math.log(pace / scales.noise)) - 2 * math.log(pace) - 2
    if kind == CYCLE and scales.frequency:
        logs[WALK_RATE], logs[PUSH] = trend.parameters[WALK_RATE], trend.parameters[PUSH]
    logs[FREQUENCY] = math.log(scales.frequency or _FIRST_FREQUENCY / pace)
    logs[DAMPING] = logs[FREQUENCY] - math.log(2.0)
    for i in range(len(logs)):
        shape.score[i] = 0.0
        for j in range(len(logs)):
            shape.information[i, j] = 0.0
    shape.age, shape.deficit = 0, 0.0
    _bound(shape, lanes, scales)
    for lane in lanes:
        slope = scales.stride / pace**2 * (kind != WALK)
        restart(lane, (signal, 0.0), (scales.noise, 0.0, slope), (scales.spread + scales.noise) * (kind == CYCLE))


@inner
def _bound(shape: Shape, lanes: Records[Lane], scales: Scales) -> None:
    for i in range(len(lanes) - 1):
        low, high = _bounds(shape, scales, i)
        shape.parameters[i] = clip(shape.parameters[i], low, high)
    for lane in lanes:
        expire(lane)


@inner
def _bounds(shape: Shape, scales: Scales, parameter: int) -> tuple[float, float]:
    rate = -math.log(scales.pace)
    if parameter == WALK_RATE:
        return math.log(scales.noise) + rate - _LEAST_WALK, _MOST_VARIANCE
    if parameter == PUSH:
        return math.log(scales.noise) + 3 * rate - _LEAST_PUSH, _MOST_VARIANCE
    if parameter == FREQUENCY:
        return rate - _LEAST_RATE, rate + _MOST_RATE
    return max(rate - _LEAST_RATE - 2, shape.parameters[FREQUENCY] - _LEAST_RATE), rate + _MOST_RATE


@inner
def _solve(shape: Shape, size: int, held: int, work: Vector) -> None:
    """work[:size] = (information + prior)⁻¹ score, or 0 for the parameters whose bit is set in `held`.

    Cholesky's method; the factor follows the solution in `work`.
    """
    for i in range(size):
        row, prior = size * (i + 1), _HELD if held >> i & 1 else _PRIOR_INFORMATION
        for j in range(i + 1):
            column = size * (j + 1)
            rest = shape.information[i, j]
            for k in range(j):
                rest -= work[row + k] * work[column + k]
            work[row + j] = math.sqrt(max(rest, 0.0) + prior) if i == j else rest / work[column + j]
        work[i] = shape.score[i]
        for k in range(i):
            work[i] -= work[row + k] * work[k]
        work[i] /= work[row + i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            work[i] -= work[size * (k + 1) + i] * work[k]
        work[i] /= work[size * (i + 1) + i]
