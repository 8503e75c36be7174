"""A channel's readings as the estimator calibrated them, on the scale that it reported."""

import math
from typing import NamedTuple

from sensorfuse.arrays import Mask, Matrix
from sensorfuse.compiled import inner


class Readings(NamedTuple):
    """Rows × sensors."""

    values: Matrix  # NaN where it offered nothing
    variances: Matrix
    fresh: Mask  # a measurement, and no silence or repetition
    believed: Mask


@inner
def pool(readings: Readings, row: int) -> tuple[float, float, bool]:
    """The believed ones' mean, its variance, which is infinite without any, and whether one of them is fresh."""
    mean, precision, fresh = 0.0, 0.0, False
    for index in range(readings.values.shape[1]):
        if readings.believed[row, index]:
            precision += 1 / readings.variances[row, index]
            mean += (readings.values[row, index] - mean) / (readings.variances[row, index] * precision)
            fresh |= readings.fresh[row, index]
    return mean, 1 / precision if precision else math.inf, fresh


def part(readings: Readings, rows: slice) -> Readings:
    return Readings._make(field[rows] for field in readings)
