"""What the two passes share: the model, and what the forward one did in each row of a block."""

from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Indices, Mask, Matrix
from sensorfuse.kalman.simd import aligned, whole_packs
from sensorfuse.linear.filters.arrays import Belief, Dynamics, Sensing
from sensorfuse.linear.filters.bank import Bank
from sensorfuse.linear.filters.targets import padded
from sensorfuse.linear.packed import pack


class Model(NamedTuple):
    """With idle states added up to whole packs, so that `kalman` and `packed` work on the same arrays."""

    dynamics: Dynamics
    sensing: Sensing
    across: Matrix  # Φᵀ, without the idle states' rows
    signal_states: int


def packed_model(bank: Bank) -> tuple[Model, Belief]:
    (transition, control, noise, vague), sensing = bank.design.dynamics, bank.design.sensing
    width = whole_packs(len(vague))

    def square(matrix: Matrix) -> Matrix:
        return pack(padded(matrix, width, width), width)

    idle = np.ones(width - len(vague))
    dynamics = Dynamics(square(transition), padded(control, width, control.shape[1]), square(noise), np.r_[vague, idle])
    sensing = sensing._replace(observation=pack(sensing.observation, width))
    mean, covariance, directions = bank.belief
    belief = Belief(pack(mean, width), square(covariance), square(directions[0])[None])
    return Model(dynamics, sensing, pack(transition.T, width), bank.design.signal_states), belief


class Trace(NamedTuple):
    predicted: Matrix
    means: Matrix
    innovations: Matrix  # by decorrelated reading
    afresh: Mask
    sources: Indices  # the row that holds its entries below. Rows at a settled gain share one
    vague: Mask  # its variances are too large for `packed`. Only such a row keeps its directions
    covariances: Matrix
    directions: Matrix
    views: Matrix  # from here on, by decorrelated reading
    gains: Matrix
    variances: Matrix  # 0 for a missing reading

    @classmethod
    def fresh(cls, rows: int, states: int, readings: int) -> "Trace":
        return cls(
            predicted=aligned(rows, states),
            means=aligned(rows, states),
            innovations=np.zeros((rows, readings)),
            afresh=np.zeros(rows, dtype=bool),
            sources=np.zeros(rows, np.intp),
            vague=np.zeros(rows, dtype=bool),
            covariances=aligned(rows, states, states),
            directions=np.zeros((rows, states, states)),
            views=aligned(rows, readings, states),
            gains=aligned(rows, readings, states),
            variances=np.zeros((rows, readings)),
        )
