"""The backward pass, which gives each state from all readings before and after it.

Start from zeros at the last row. In each row call `smooth_state` on its filtered state, `unabsorb` for its readings
from last to first, and `unmove` for the step that led to it. This is the Bryson-Frazier form, which inverts nothing.
`smooth_diffuse_state` takes the place of `smooth_state` where the filtered state still has unknown directions, or has
variances so large, as deep in a gap, that the smoothed ones would be lost in their rounding.
"""

from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman.diffuse import absorb_diffuse, add_directions, rank
from sensorfuse.kalman.likelihood import is_scored
from sensorfuse.kalman.predict import move, multiply, transform
from sensorfuse.kalman.update import NEGLIGIBLE


class Filtered(NamedTuple):
    """A state after its own row's readings."""

    mean: Vector
    covariance: Matrix
    directions: Matrix


class Backward(NamedTuple):
    """What the pass carries from row to row, and its work arrays."""

    score: Vector  # r, the gradient of the later readings' log-likelihood in the state
    information: Matrix  # N, the variance of r
    mean: Vector  # of the state that was smoothed last
    covariance: Matrix
    unrevealed: Matrix  # DᵀD for the directions in it that no reading at all has revealed
    squares: Matrix
    joint: Matrix  # of two successive states
    joint_directions: Matrix
    joint_gain: Matrix
    joint_vectors: Matrix

    @classmethod
    def fresh(cls, states: int) -> "Backward":
        (score, mean), (information, covariance, unrevealed) = np.zeros((2, states)), np.zeros((3, states, states))
        joint = [np.zeros((rows, 2 * states)) for rows in (2 * states, states, states, 4)]
        return cls(score, information, mean, covariance, unrevealed, np.zeros((3, states, states)), *joint)


@inner
def unabsorb(back: Backward, view: Vector, gain: Vector, innovation: float, variance: float) -> None:
    """Back over one reading: r ← hᵀν/s + Lᵀr and N ← hᵀh/s + LᵀNL, with L = I − kh."""
    if not is_scored(variance):
        return
    score, information, pulled = back.score, back.information, back.joint_vectors[0]
    error = innovation / variance
    for row in range(len(view)):
        error -= gain[row] * score[row]
    for row in range(len(view)):
        score[row] += view[row] * error
        pulled[row] = 0.0
        for column in range(len(view)):
            pulled[row] += information[row, column] * gain[column]
    # One side and then the other, as in the Joseph form: after a long gap, L is nearly singular and N is tiny.
    for column in range(len(view)):
        left = -view[column] / variance
        for row in range(len(view)):
            information[row, column] -= pulled[row] * view[column]
            left += gain[row] * information[row, column]
        for row in range(len(view)):
            information[row, column] -= view[row] * left


@inner
def unmove(back: Backward, transition: Matrix) -> None:
    """Back over a step in time: r ← Φᵀr and N ← ΦᵀNΦ."""
    transposed, nothing, half = back.squares[0], back.squares[1], back.squares[2]
    nothing.fill(0.0)
    for row in range(len(transition)):
        for column in range(len(transition)):
            transposed[row, column] = transition[column, row]
    move(transposed, back.score, half[0])
    transform(transposed, back.information, nothing, half, back.information)


@inner
def sever(back: Backward) -> None:
    """The later readings say nothing of the earlier states, as after a jump."""
    back.score.fill(0.0)
    back.information.fill(0.0)


@inner
def smooth_state(back: Backward, filtered: Filtered) -> None:
    """Leave x + Pr and P − PNP in `back`."""
    mean, covariance, directions = filtered
    nothing, half = back.squares[1], back.squares[2]
    nothing.fill(0.0)
    transform(covariance, back.information, nothing, half, back.covariance)
    for row in range(len(mean)):
        change = 0.0
        for column in range(len(mean)):
            change += covariance[row, column] * back.score[column]
            back.covariance[row, column] = covariance[row, column] - back.covariance[row, column]
        back.mean[row] = mean[row] + change
    back.unrevealed.fill(0.0)
    add_directions(directions, back.unrevealed)


@inner
def smooth_diffuse_state(
    back: Backward, filtered: Filtered, transition: Matrix, noise: Matrix, predicted: Vector
) -> None:
    """From the smoothed next state in `back`, whose prediction was `predicted`, to this one (Rauch-Tung-Striebel).

    Given the next state x′, this one has mean x + J(x′ − predicted) and covariance C; its own is then C + JP′Jᵀ.
    """
    states = len(predicted)
    _join(back, filtered, transition, noise)
    _condition_on_next(back)
    gain, left, half = back.squares[0], back.squares[1], back.squares[2]
    for row in range(states):
        back.mean[row] -= predicted[row]
        for column in range(states):
            gain[row, column], left[row, column] = back.joint_gain[column, row], back.joint[row, column]
    move(gain, back.mean, half[0])
    for row in range(states):
        back.mean[row] += filtered.mean[row]
    transform(gain, back.covariance, left, half, back.covariance)
    left.fill(0.0)
    add_directions(back.joint_directions, left)
    transform(gain, back.unrevealed, left, half, back.unrevealed)


@inner
def _join(back: Backward, filtered: Filtered, transition: Matrix, noise: Matrix) -> None:
    """The covariance and the unknown directions of [x, Φx + w]."""
    _, covariance, directions = filtered
    states, joint, ahead, shared = len(covariance), back.joint, back.squares[0], back.squares[1]
    transform(transition, covariance, noise, shared, ahead)
    multiply(transition, covariance, shared)
    for row in range(states):
        for column in range(states):
            joint[row, column], joint[states + row, states + column] = covariance[row, column], ahead[row, column]
            joint[states + row, column] = joint[column, states + row] = shared[row, column]
            back.joint_directions[row, column] = back.joint_directions[row, states + column] = directions[row, column]
        move(transition, back.joint_directions[row, states:], back.squares[2, 0])


@inner
def _condition_on_next(back: Backward) -> None:
    """Take each entry of the next state as a noiseless reading, and leave Jᵀ in `joint_gain`."""
    joint, directions, gains, vectors = back.joint, back.joint_directions, back.joint_gain, back.joint_vectors
    states, view, largest = len(gains), vectors[2], vectors[3]
    gains.fill(0.0)
    largest.fill(0.0)
    for entry in range(states):
        place = states + entry
        for index in range(len(joint)):
            view[index], largest[index] = index == place, max(largest[index], joint[index, index])
        uncertainty = joint[place, place]
        for index in range(rank(directions)):
            uncertainty += directions[index, place] ** 2
        if uncertainty > NEGLIGIBLE * largest[place]:  # otherwise the earlier entries have already fixed it
            absorb_diffuse(joint, directions, view, 0.0, gains[entry], vectors)
            for earlier in range(entry):
                overlap = gains[earlier, place]
                for index in range(len(joint)):
                    gains[earlier, index] -= overlap * gains[entry, index]
