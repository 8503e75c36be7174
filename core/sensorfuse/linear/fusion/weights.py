"""Minimum-variance weights for local estimates whose errors are correlated (Sun and Deng's three rules).

`errors` is the joint covariance of all local outputs, filter by filter. A rule fills the rows of `weights`,
outputs × (filters · outputs), for one span of outputs: the estimate, say, or the prediction.
"""

import math

from sensorfuse.arrays import Mask, Matrix
from sensorfuse.compiled import inner
from sensorfuse.kalman.update import NEGLIGIBLE
from sensorfuse.linear.dense import sweep


@inner
def most_accurate(errors: Matrix, active: Mask, span: tuple[int, int]) -> int:
    """The active filter with the smallest summed variance."""
    outputs = len(errors) // len(active)
    best, least = -1, math.inf
    for local in range(len(active)):
        total = 0.0
        for output in range(span[0], span[1]):
            total += errors[local * outputs + output, local * outputs + output]
        if active[local] and (best < 0 or total < least):
            best, least = local, total
    return best


@inner
def optimal_weights(
    errors: Matrix, active: Mask, span: tuple[int, int], size: int, work: Matrix, weights: Matrix
) -> None:
    """Matrix weights if `size` is the span's length; one scalar a filter, from the traces, if it is 1.

    W = (eᵀP⁻¹e)⁻¹eᵀP⁻¹ needs a regular P, and filters that have seen the same are alike. So the best filter's error
    is regressed on its differences from the others, leaving out the differences that add nothing.
    """
    outputs, first, count = len(weights), span[0], len(active) * size
    copies, best = (span[1] - first) // size, most_accurate(errors, active, span)
    _differences(errors, outputs, span, size, best, work)
    for index in range(count):
        local, own = index // size, best * size + index % size
        # work[count] keeps each difference's own size, and then whether it is used.
        floor = NEGLIGIBLE * (work[count, index] + work[count, own])
        if local != best:
            work[count, index] = 1.0 if active[local] and work[index, index] > floor else 0.0
            if work[count, index]:
                sweep(work, count, index)
    for copy in range(copies):
        for row in range(size):
            output = first + copy + row
            weights[output, best * outputs + output] = 1.0
            for index in range(count):
                if index // size != best and work[count, index]:
                    weight, source = work[index, best * size + row], first + copy + index % size
                    weights[output, index // size * outputs + source] = weight
                    weights[output, best * outputs + source] -= weight


@inner
def _differences(errors: Matrix, outputs: int, span: tuple[int, int], size: int, best: int, work: Matrix) -> None:
    """The joint covariance of the best filter's error, in its own place, and of that error minus each other's."""
    count = len(errors) // outputs * size
    for row in range(count):
        for column in range(count):
            one, other = row // size * outputs + row % size, column // size * outputs + column % size
            total = 0.0
            for shift in range(span[0], span[1] - size + 1):
                total += errors[one + shift, other + shift]
            work[row, column] = total
        work[count, row] = work[row, row]
    for row in range(count):
        if row // size != best:
            for column in range(count):
                work[row, column] = work[best * size + row % size, column] - work[row, column]
    for column in range(count):
        if column // size != best:
            for row in range(count):
                work[row, column] = work[row, best * size + column % size] - work[row, column]
