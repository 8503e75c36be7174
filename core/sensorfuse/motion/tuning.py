"""Online maximum likelihood for the motion and the noises (the recursive prediction-error method).

One plain Kalman filter carries the derivatives of its mean and covariance by the logarithm of each parameter. They give
each reading's exact score, which a second Kalman filter, over those logarithms, takes in. Since the covariance is
linear in the variances, its derivative by one is also the part that this one causes: that gives the sensors' weights,
and lets a change of a variance act at once on all that went before.
"""

import math
from typing import NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import tiny
from sensorfuse.motion import dynamics, joseph
from sensorfuse.motion.dynamics import Step
from sensorfuse.motion.settings import LEVELS
from sensorfuse.motion.sizes import AXES, PARAMETERS, STATES, part, scratch, sized
from sensorfuse.records import Record, Records
from sensorfuse.robust import clip

TIME_CONSTANT, MOTION, NOISE, DRIFT, WANDER = range(5)  # the first parameter is τ, and each axis's motion follows

LARGEST = 1e200  # variance
DOUBT = 4.0  # the prior variance of a logarithm
_LARGEST_SCORE = 3.0  # standard deviations: a wilder innovation teaches no more
_FIRST_MEMORY = 1.5  # readings' worth, so that a guess which is off by many orders of magnitude is soon left
_MOTION_MEMORY = 60.0  # manners change sooner than sensors do, and matter less
_MOTION_EVIDENCE, _NOISE_EVIDENCE = 6.0, 12.0  # nats, for a change by the factor e
_LESSON = 5.0  # nats for each factor e
_FREEDOM_MEMORY = 20.0  # readings


class Parameter(Record):
    kind: int
    value: float
    place: int  # the axis of a motion; the state of a drift or a wander
    lasts: float  # the time constant of a wander
    pending: float  # what has been learned of its logarithm since `value` last changed
    age: float  # its information, in readings of a lone variance, since it last changed abruptly
    rise: float  # the evidence of such a change, in nats
    fall: float
    shown: float  # its shares of the innovations' variances, since its own last reading
    freedom: float  # the usual sum of those
    least_freedom: float  # below which it is not lowered
    least: float  # bounds that are plain without the likelihood, or 0
    most: float


class Tuning(NamedTuple):
    parameters: Records[Parameter]
    doubt: Matrix  # the covariance of their logarithms; zero for those that are known
    means: Matrix  # by parameter, the derivatives
    covariances: Matrix


@tiny
def prepare(step: Step, parameters: Records[Parameter], axes: int, span: float) -> None:
    step.axes = axes
    dynamics.discretise(step, span, parameters[0].value)
    for parameter in parameters:
        if parameter.kind >= DRIFT:
            step.kept[parameter.place] = math.exp(-span / parameter.lasts) if parameter.kind == WANDER else 1.0


@part
def disturb(axes: int, parameter: Parameter, step: Step, liveliness: float, covariance: Matrix) -> None:
    """Add the part of Q that this parameter causes."""
    kept, place = step.kept, parameter.place
    if parameter.kind == MOTION:
        dynamics.add_noise(covariance, step.noise, axes, place, liveliness * parameter.value)
    elif parameter.kind == DRIFT:
        covariance[place, place] += parameter.value * step.span
    elif parameter.kind == WANDER:
        covariance[place, place] += parameter.value * (1 - kept[place] ** 2)


@sized(AXES)
def advance(axes: int, tuning: Tuning, step: Step, mean: Vector, covariance: Matrix, spare: Vector) -> None:
    """Move the derivatives in time, from the filter's state before the step."""
    parameters, _, means, covariances = tuning
    for index in range(len(parameters)):
        dynamics.move(axes, step, means[index])
        dynamics.transform(axes, step, covariances[index])
        disturb(axes, parameters[index], step, 1.0, covariances[index])
    for axis in range(axes):  # τ also shapes Φ: ∂Φ P Φᵀ and its transpose
        acceleration = (LEVELS - 1) * axes + axis
        for state in range(len(mean)):
            spare[state] = covariance[acceleration, state]
        dynamics.move(axes, step, spare)
        dynamics.add_noise(covariances[0], step.noise_slope, axes, axis, parameters[1 + axis].value)
        for level in range(LEVELS):
            means[0, level * axes + axis] += step.reach_slope[level] * mean[acceleration]
            for state in range(len(mean)):
                covariances[0, level * axes + axis, state] += step.reach_slope[level] * spare[state]
                covariances[0, state, level * axes + axis] += step.reach_slope[level] * spare[state]


class Innovation(NamedTuple):
    """Of one reading in the filter."""

    view: Vector
    gain: Vector
    value: float
    variance: float
    noise: float  # the part of that variance which is proportional to the parameter `own`
    own: int


@sized(STATES)
def follow(states: int, tuning: Tuning, innovation: Innovation, shares: Vector, leans: Vector) -> None:
    """Lead the derivatives through an update. Leaves ∂s/s in `shares`, and ∂(hx)/√s in `leans`.

    ∂P ← (I − kh)∂P(I − kh)ᵀ + k ∂r kᵀ, one side after the other, so that a long gap's variance leaves no rounding.
    """
    seen, gain, left = scratch(states), scratch(states), scratch(states)
    view, gains, value, variance, noise, own = innovation
    deviation = math.sqrt(variance)
    for state in range(states):
        gain[state] = gains[state]
    for index in range(len(shares)):
        mean, covariance, added = tuning.means[index], tuning.covariances[index], noise * (index == own)
        grown, moved = joseph.project(states, covariance, view, seen, 0.0) + added, 0.0
        for state in range(states):
            moved += view[state] * mean[state]
        shares[index], leans[index] = grown / variance, moved / deviation
        joseph.remainder(states, covariance, view, seen, gain, added, left)
        for row in range(states):
            mean[row] += (seen[row] - gain[row] * grown) * (value / variance) - gain[row] * moved
            for column in range(states):
                covariance[row, column] = covariance[row, column] - gain[row] * seen[column] - left[row] * gain[column]


@sized(PARAMETERS)
def learn(count: int, tuning: Tuning, score: float, own: int, memory: float, shares: Vector, leans: Vector) -> None:
    """A step of Fisher scoring. An innovation of `score` deviations says score² − 1 = shares·δ and score = leans·δ.

    A `memory` of 0 forgets nothing.
    """
    gain, parameters, doubt = scratch(count), tuning.parameters, tuning.doubt
    tamed = _LARGEST_SCORE / max(abs(score), _LARGEST_SCORE)
    score *= tamed
    for index in range(count):
        leans[index] *= tamed
        parameters[index].shown += shares[index]
        if memory and doubt[index, index]:
            _forget(parameters[index], doubt, index, (shares[index], leans[index], score), memory)
    parameters[own].freedom += (parameters[own].shown - parameters[own].freedom) / _FREEDOM_MEMORY
    parameters[own].shown = 0.0
    for view, surprise, variance in ((shares, score * score - 1, 2.0), (leans, score, 1.0)):
        joseph.absorb(count, doubt, view, variance, gain)
        for index in range(count):
            surprise -= view[index] * parameters[index].pending
        for index in range(count):
            parameters[index].pending += gain[index] * surprise


@tiny
def _forget(parameter: Parameter, doubt: Matrix, index: int, said: tuple[float, float, float], memory: float) -> None:
    """A logarithm walks at random on a clock of its own information, and jumps when the scores say so (CUSUM)."""
    share, lean, score = said
    gradient, information = 0.5 * share * (score * score - 1) + lean * score, 0.5 * share * share + lean * lean
    parameter.rise = max(parameter.rise + gradient - information / 2, 0.0)
    parameter.fall = max(parameter.fall - gradient - information / 2, 0.0)
    worth, noise = min(2 * information, 1.0), parameter.kind == NOISE
    parameter.age += worth
    length = min(_FIRST_MEMORY + parameter.age / 3, memory if noise else min(memory, _MOTION_MEMORY))
    added = 2 * worth / length**2
    if max(parameter.rise, parameter.fall) > (_NOISE_EVIDENCE if noise else _MOTION_EVIDENCE):
        parameter.age, parameter.rise, parameter.fall, added = 0.0, 0.0, 0.0, 1.0
    doubt[index, index] += clip(DOUBT - doubt[index, index], 0.0, added)


@tiny
def liven(tuning: Tuning, settled: bool) -> None:
    """The filter had to be helped round a turn, and so has missed the lesson: a factor e, or its worth as a score."""
    for index in range(len(tuning.parameters)):
        if tuning.parameters[index].kind == MOTION:
            tuning.parameters[index].pending += _LESSON * tuning.doubt[index, index] if settled else 1.0


@tiny
def apply(tuning: Tuning, share: float, mean: Vector, covariance: Matrix) -> None:
    """Change the parameters by this share of what is pending, and the filter as if they had always been so."""
    for index in range(len(tuning.parameters)):
        parameter, slope = tuning.parameters[index], tuning.covariances[index]
        step, factor = share * parameter.pending, math.exp(share * parameter.pending)
        parameter.value, parameter.pending = parameter.value * factor, 0.0
        for row in range(len(mean) if step else 0):
            mean[row] += step * tuning.means[index, row]
            for column in range(row + 1 if parameter.kind != TIME_CONSTANT else 0):
                caused = 0.5 * (slope[row, column] + slope[column, row])
                covariance[row, column] = covariance[column, row] = covariance[row, column] + (factor - 1) * caused
                slope[row, column] = slope[column, row] = factor * caused
