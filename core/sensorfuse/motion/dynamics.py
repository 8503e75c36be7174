"""How the state moves over any span of time (Singer's model).

Along each axis, position and velocity integrate an acceleration a that fades: a′ = −a/τ + white noise. A short τ makes
that the constant-velocity model, and a long one the constant-acceleration model. A sensor's error stays, or fades too.
"""

import math
from typing import Annotated

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import tiny
from sensorfuse.motion.settings import LEVELS, MOST_STATES
from sensorfuse.motion.sizes import part
from sensorfuse.records import Record

_SERIES_TERMS = 16  # for φ₅ to the last bit where its argument is below 1
_Reach = tuple[float, float, float, float]  # the span, and what a unit of acceleration becomes
_Levels = tuple[int, int, int]  # the states of one axis


class Step(Record):
    """One span. Its arrays are by level, alike for all axes. Slopes are derivatives by log τ."""

    span: float
    axes: int
    kept: Annotated[Vector, MOST_STATES]  # by state, the share of a sensor's error that outlasts the span
    reach: Annotated[Vector, LEVELS]  # what a unit of acceleration becomes
    noise: Annotated[Matrix, LEVELS, LEVELS]  # Q, for an acceleration of variance 1
    reach_slope: Annotated[Vector, LEVELS]
    noise_slope: Annotated[Matrix, LEVELS, LEVELS]


@part
def _phis(x: float) -> tuple[float, float, float, float, float, float]:
    """φₖ = Σ (−x)ʲ / (j + k)! for k from 0 to 5, which spares the closed forms their cancellation."""
    if x > 1.0:
        first = -math.expm1(-x) / x
        second = (1 - first) / x
        third = (1 / 2 - second) / x
        fourth = (1 / 6 - third) / x
        return math.exp(-x), first, second, third, fourth, (1 / 24 - fourth) / x
    fifth = 1.0
    for term in range(_SERIES_TERMS):
        fifth = 1 - fifth * (x * (1 / (5 + _SERIES_TERMS - term)))
    fourth = 1 / 24 - x * fifth / 120
    third = 1 / 6 - x * fourth
    second = 1 / 2 - x * third
    first = 1 - x * second
    return 1 - x * first, first, second, third, fourth, fifth / 120


@tiny
def discretise(step: Step, span: float, time_constant: float) -> None:
    """With g(s) the reach after a time s, Q = (2/τ) ∫ g gᵀ ds. Both are homogeneous in span and τ: hence the slopes."""
    x, reach, noise = span / time_constant, step.reach, step.noise
    once, twice = _phis(x), _phis(2 * x)
    step.span, reach[0], reach[1], reach[2] = span, span * span * once[2], span * once[1], once[0]
    noise[0, 0] = 2 * x * span**4 * (16 * twice[5] - 2 * once[4])
    noise[1, 1] = 2 * x * span**2 * (4 * twice[3] - 2 * once[3])
    noise[2, 2] = 2 * x * twice[1]
    noise[0, 1] = noise[1, 0] = reach[0] ** 2 / time_constant
    noise[1, 2] = noise[2, 1] = reach[1] ** 2 / time_constant
    noise[0, 2] = noise[2, 0] = 2 * x * span**2 * (4 * twice[3] - once[2])
    step.reach_slope[0], step.reach_slope[1] = 2 * reach[0] - span * reach[1], reach[1] - span * reach[2]
    step.reach_slope[2] = x * reach[2]
    for row in range(LEVELS):
        for column in range(LEVELS):
            step.noise_slope[row, column] = (4 - row - column) * noise[row, column] - 2 * x * reach[row] * reach[column]


@part
def _moved(by: _Reach, position: float, velocity: float, acceleration: float) -> tuple[float, float, float]:
    span, far, near, stays = by
    return position + (span * velocity + far * acceleration), velocity + near * acceleration, stays * acceleration


@part
def move(axes: int, step: Step, state: Vector) -> None:
    """x ← Φx."""
    kept, by = step.kept, (step.span, step.reach[0], step.reach[1], step.reach[2])
    for axis in range(axes):
        p, v, a = axis, axes + axis, 2 * axes + axis
        state[p], state[v], state[a] = _moved(by, state[p], state[v], state[a])
    for error in range(LEVELS * axes, len(state)):
        state[error] *= kept[error]


@part
def transform(axes: int, step: Step, covariance: Matrix) -> None:
    """P ← ΦPΦᵀ. Φ is so sparse that this takes a tenth of the operations of the general product."""
    kept, size = step.kept, len(covariance)
    by = step.span, step.reach[0], step.reach[1], step.reach[2]
    for one in range(axes):
        for other in range(axes):
            _transform_block(by, covariance, (one, axes + one, 2 * axes + one), (other, axes + other, 2 * axes + other))
    for error in range(LEVELS * axes, size):
        move(axes, step, covariance[error])
        for state in range(LEVELS * axes):
            covariance[state, error] *= kept[error]
        for axis in range(axes):
            p, v, a = axis, axes + axis, 2 * axes + axis
            moved = _moved(by, covariance[p, error], covariance[v, error], covariance[a, error])
            covariance[p, error], covariance[v, error], covariance[a, error] = moved
        for state in range(size):
            covariance[error, state] *= kept[error]


@part
def _transform_block(by: _Reach, covariance: Matrix, rows: _Levels, columns: _Levels) -> None:
    """The nine entries that two axes share, each read and written once."""
    p, v, a = columns
    position = _moved(by, covariance[rows[0], p], covariance[rows[0], v], covariance[rows[0], a])
    velocity = _moved(by, covariance[rows[1], p], covariance[rows[1], v], covariance[rows[1], a])
    acceleration = _moved(by, covariance[rows[2], p], covariance[rows[2], v], covariance[rows[2], a])
    for level in range(LEVELS):
        column, moved = columns[level], _moved(by, position[level], velocity[level], acceleration[level])
        covariance[rows[0], column], covariance[rows[1], column], covariance[rows[2], column] = moved


@part
def add_noise(covariance: Matrix, noise: Matrix, axes: int, axis: int, variance: float) -> None:
    """Add one axis's block."""
    for row in range(LEVELS):
        for column in range(LEVELS):
            covariance[row * axes + axis, column * axes + axis] += variance * noise[row, column]


@tiny
def swing(state: Vector, axes: int, cosine: float, sine: float) -> None:
    """Let the azimuth of the position, the velocity and the acceleration grow by an angle."""
    for north in range(0, LEVELS * axes, axes):
        before = state[north]
        state[north] = cosine * before - sine * state[north + 1]
        state[north + 1] = sine * before + cosine * state[north + 1]


@tiny
def swing_covariance(covariance: Matrix, axes: int, cosine: float, sine: float) -> None:
    for row in range(len(covariance)):
        swing(covariance[row], axes, cosine, sine)
    for column in range(len(covariance)):
        swing(covariance[:, column], axes, cosine, sine)
