"""The noise of readings that state their own standard deviation.

Such a reading's variance is (std_scale × std)², in place of its sensor's `noise`. Its correlations with other readings
stay as they are, and what all sensors share is added as before.
"""

import math
from typing import NamedTuple

import numpy as np

from sensorfuse.arrays import Indices, Matrix, Vector
from sensorfuse.compiled import inner

# A variance in this range has a reciprocal, and can be summed and multiplied by a gain.
LEAST_VARIANCE, MOST_VARIANCE = 1e-200, 1e200


class Stated(NamedTuple):
    """The parts of the readings' noise. They are empty while no sensor states a std."""

    own: Matrix
    common: Matrix  # a white disturbance
    factors: Vector  # by reading, std_scale²


NOTHING_STATED = Stated(np.empty((0, 0)), np.empty((0, 0)), np.empty(0))


@inner
def own_variance(usual: float, factor: float, std: float) -> float:
    """A `std` of 0 stands for none."""
    return min(max(factor * std * std, LEAST_VARIANCE), MOST_VARIANCE) if std else usual


@inner
def restate(stated: Stated, reach: Indices, stds: Vector, noise: Matrix) -> None:
    """Make `noise` that of one row: DRD + common, with D the ratios of the stated standard deviations to the usual."""
    own, common, factors = stated
    for reading in range(len(stds)):
        variance = own_variance(own[reading, reading], factors[reading], stds[reading])
        noise[reading, reading] = variance + common[reading, reading]
        for other in range(reach[reading], reading):
            shared = own[reading, other]
            if shared != 0.0:
                theirs = own_variance(own[other, other], factors[other], stds[other])
                shared *= math.sqrt(variance / own[reading, reading]) * math.sqrt(theirs / own[other, other])
            noise[reading, other] = noise[other, reading] = shared + common[reading, other]


def variances_by_row(stated: Stated, stds: Matrix) -> Matrix:
    """The diagonal of every row's noise."""
    given = np.clip(stated.factors * stds**2, LEAST_VARIANCE, MOST_VARIANCE)
    return np.asarray(np.where(stds > 0, given, np.diag(stated.own)) + np.diag(stated.common))
