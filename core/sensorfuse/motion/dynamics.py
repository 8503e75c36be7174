"""How the state moves over any span of time (Singer's model).

Along each axis, position and velocity integrate an acceleration a that fades: a′ = −a/τ + white noise. A short τ makes
that the constant-velocity model, and a long one the constant-acceleration model. A sensor's error stays, or fades too.
"""

import math
from typing import Annotated

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.motion.settings import LEVELS, MOST_STATES
from sensorfuse.records import Record

_SERIES_TERMS = 16  # for φ₅ to the last bit where its argument is below 1


class Step(Record):
    """One span. Its arrays are by level, alike for all axes. Slopes are derivatives by log τ."""

    span: float
    axes: int
    kept: Annotated[Vector, MOST_STATES]  # by state, the share of a sensor's error that outlasts the span
    reach: Annotated[Vector, LEVELS]  # what a unit of acceleration becomes
    noise: Annotated[Matrix, LEVELS, LEVELS]  # Q, for an acceleration of variance 1
    reach_slope: Annotated[Vector, LEVELS]
    noise_slope: Annotated[Matrix, LEVELS, LEVELS]


@inner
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
        fifth = 1 - fifth * (x / (5 + _SERIES_TERMS - term))
    fourth = 1 / 24 - x * fifth / 120
    third = 1 / 6 - x * fourth
    second = 1 / 2 - x * third
    first = 1 - x * second
    return 1 - x * first, first, second, third, fourth, fifth / 120


@inner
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


@inner
def move(step: Step, state: Vector) -> None:
    """x ← Φx."""
    axes, kept = step.axes, step.kept
    for axis in range(axes):
        acceleration = state[2 * axes + axis]
        state[axis] += step.span * state[axes + axis] + step.reach[0] * acceleration
        state[axes + axis] += step.reach[1] * acceleration
        state[2 * axes + axis] = step.reach[2] * acceleration
    for error in range(LEVELS * axes, len(state)):
        state[error] *= kept[error]


@inner
def transform(step: Step, covariance: Matrix) -> None:
    """P ← ΦPΦᵀ. Φ is so sparse that this takes a tenth of the operations of the general product."""
    axes, kept = step.axes, step.kept
    span, far, near, stays = step.span, step.reach[0], step.reach[1], step.reach[2]
    for row in range(len(covariance)):
        move(step, covariance[row])
    for axis in range(axes):
        position, velocity, acceleration = covariance[axis], covariance[axes + axis], covariance[2 * axes + axis]
        for column in range(len(covariance)):
            position[column] += span * velocity[column] + far * acceleration[column]
            velocity[column] += near * acceleration[column]
            acceleration[column] *= stays
    for error in range(LEVELS * axes, len(covariance)):
        for column in range(len(covariance)):
            covariance[error, column] *= kept[error]


@inner
def add_noise(covariance: Matrix, noise: Matrix, axes: int, axis: int, variance: float) -> None:
    """Add one axis's block."""
    for row in range(LEVELS):
        for column in range(LEVELS):
            covariance[row * axes + axis, column * axes + axis] += variance * noise[row, column]


@inner
def swing(state: Vector, axes: int, cosine: float, sine: float) -> None:
    """Let the azimuth of the position, the velocity and the acceleration grow by an angle."""
    for north in range(0, LEVELS * axes, axes):
        before = state[north]
        state[north] = cosine * before - sine * state[north + 1]
        state[north + 1] = sine * before + cosine * state[north + 1]


@inner
def swing_covariance(covariance: Matrix, axes: int, cosine: float, sine: float) -> None:
    for row in range(len(covariance)):
        swing(covariance[row], axes, cosine, sine)
    for column in range(len(covariance)):
        swing(covariance[:, column], axes, cosine, sine)
