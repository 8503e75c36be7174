"""One Kalman filter for the signal, in continuous time.

    signal s = m + x,    dm = walk,    dx = v dt,    dv = −(2λv + (ω² + λ²)x) dt + push

With λ = ω = 0 this is a local linear trend, and without the push a random walk. The transition has a closed form for
any span of time, so a long gap costs no more than a short one.
"""

import math
from typing import Annotated

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.records import Record

SIGNAL, SLOPE, CENTRE = range(3)  # the states s, v and m
Triple = tuple[float, float, float]

_CANCELS = 1e-6  # (ω² + λ²) × span², below which Π − ΦΠΦᵀ is mostly rounding, and a trend's noise is as good


class Lane(Record):
    state: Annotated[Vector, 3]
    covariance: Annotated[Matrix, 3, 3]
    span: float  # the time that the next two are for, or 0
    transition: Annotated[Matrix, 3, 3]
    noise: Annotated[Matrix, 3, 3]
    innovation: float  # of the last reading
    precision: float  # one over its variance; 0 if there was none since the last step
    gain: Annotated[Vector, 3]
    jumped: bool  # since the last step


@inner
def set_transition(lane: Lane, span: float, walk: float, push: float, damping: float, frequency: float) -> None:
    """(x, v) ← [[a, b], [c, d]] (x, v), and the noise that `span` adds; `walk` and `push` are variance rates."""
    a, b, c, d = 1.0, span * (push > 0), 0.0, 1.0 * (push > 0)
    xx, xv, vv = push * span**3 / 3, push * span**2 / 2, push * span
    stiffness = frequency**2 + damping**2
    if stiffness > 0:
        decay, cosine = math.exp(-damping * span), math.cos(frequency * span)
        b = decay * math.sin(frequency * span) / frequency
        a, c, d = decay * cosine + damping * b, -stiffness * b, decay * cosine - damping * b
    if stiffness * span**2 > _CANCELS:
        slope = push / (4 * damping)  # Π = diag(swing, slope) is the stationary covariance
        swing = slope / stiffness
        xx = max(0.0, swing * (1 - a**2) - slope * b**2)
        xv = -swing * a * c - slope * b * d
        vv = max(0.0, slope * (1 - d**2) - swing * c**2)
    mm, lane.span = walk * span, span
    _fill(lane.transition, (a, b, 1 - a, c, d, -c, 0.0, 0.0, 1.0))
    _fill(lane.noise, (xx + mm, xv, mm, xv, vv, 0.0, mm, 0.0, mm))


@inner
def _fill(matrix: Matrix, entries: tuple[float, float, float, float, float, float, float, float, float]) -> None:
    matrix[0, 0], matrix[0, 1], matrix[0, 2] = entries[0], entries[1], entries[2]
    matrix[1, 0], matrix[1, 1], matrix[1, 2] = entries[3], entries[4], entries[5]
    matrix[2, 0], matrix[2, 1], matrix[2, 2] = entries[6], entries[7], entries[8]


@inner
def expire(lane: Lane) -> None:
    """Its parameters have changed."""
    lane.span = 0.0


@inner
def predict(lane: Lane) -> None:
    """`kalman.predict` written out for these three states, of which the last stands still. It runs 17 times a row."""
    f, p, q = lane.transition, lane.covariance, lane.noise
    of_s, of_v = (f[0, 0], f[0, 1], f[0, 2]), (f[1, 0], f[1, 1], f[1, 2])
    state, columns = (lane.state[0], lane.state[1], lane.state[2]), _columns(p)
    with_s = _dot(of_s, columns[0]), _dot(of_s, columns[1]), _dot(of_s, columns[2])
    with_v = _dot(of_v, columns[0]), _dot(of_v, columns[1]), _dot(of_v, columns[2])
    ss, sv, vv = _dot(of_s, with_s) + q[0, 0], _dot(of_v, with_s) + q[0, 1], _dot(of_v, with_v) + q[1, 1]
    sm, vm, mm = with_s[2] + q[0, 2], with_v[2], p[2, 2] + q[2, 2]
    _fill(p, (ss, sv, sm, sv, vv, vm, sm, vm, mm))
    lane.state[SIGNAL], lane.state[SLOPE] = _dot(of_s, state), _dot(of_v, state)
    lane.precision, lane.jumped = 0.0, False


@inner
def _columns(p: Matrix) -> tuple[Triple, Triple, Triple]:
    return (p[0, 0], p[0, 1], p[0, 2]), (p[0, 1], p[1, 1], p[1, 2]), (p[0, 2], p[1, 2], p[2, 2])


@inner
def _dot(one: Triple, other: Triple) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@inner
def correct(lane: Lane, reading: float, noise: float) -> None:
    """`kalman.update` for a reading of the first state, whose covariances shrink without a subtraction."""
    (ss, sv, sm), (_, vv, vm), (_, _, mm) = _columns(lane.covariance)
    precision, innovation = 1 / (ss + noise), reading - lane.state[SIGNAL]
    gain = ss * precision, sv * precision, sm * precision
    vv, vm, mm = max(vv - gain[1] * sv, 0.0), vm - gain[1] * sm, max(mm - gain[2] * sm, 0.0)
    ss, sv, sm = gain[0] * noise, gain[1] * noise, gain[2] * noise
    _fill(lane.covariance, (ss, sv, sm, sv, vv, vm, sm, vm, mm))
    lane.precision, lane.innovation = precision, innovation
    lane.gain[SIGNAL], lane.gain[SLOPE], lane.gain[CENTRE] = gain
    lane.state[SIGNAL] += gain[0] * innovation
    lane.state[SLOPE] += gain[1] * innovation
    lane.state[CENTRE] += gain[2] * innovation


@inner
def copy(lane: Lane, source: Lane) -> None:
    for row in range(3):
        lane.state[row] = source.state[row]
        for column in range(3):
            lane.covariance[row, column] = source.covariance[row, column]


@inner
def shift(lane: Lane, by: float) -> None:
    lane.state[SIGNAL] += by
    lane.state[CENTRE] += by


@inner
def jump(lane: Lane, reading: float, noise: float) -> None:
    """Take in a reading after a jump of unknown size, which moves s and m alike and leaves x and v as they were."""
    lane.state[CENTRE] = reading + (lane.state[CENTRE] - lane.state[SIGNAL])
    lane.state[SIGNAL], lane.precision, lane.jumped = reading, 0.0, True
    p = lane.covariance
    xx = max(p[SIGNAL, SIGNAL] - 2 * p[SIGNAL, CENTRE] + p[CENTRE, CENTRE], 0.0)
    vm = p[SLOPE, CENTRE] - p[SLOPE, SIGNAL]
    _fill(p, (noise, 0.0, noise, 0.0, p[SLOPE, SLOPE], vm, noise, vm, noise + xx))


@inner
def restart(lane: Lane, means: tuple[float, float], covariance: tuple[float, float, float], swing: float) -> None:
    """Start from the means of s and v, their variances and covariance (ss, sv, vv), and the variance of x."""
    lane.state[SIGNAL], lane.state[SLOPE], lane.state[CENTRE] = means[0], means[1], means[0]
    ss, sv, vv = covariance
    _fill(lane.covariance, (ss, sv, ss, sv, vv, sv, ss, sv, ss + swing))
