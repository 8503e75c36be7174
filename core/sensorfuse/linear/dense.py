"""Compiled algebra on small matrices. Results go into arrays that the caller owns."""

import math
from typing import cast

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman.predict import multiply, transform
from sensorfuse.kalman.update import NEGLIGIBLE

# Numba compiles a function again for each literal that it is passed, and this is no literal.
ZERO = cast(int, np.intp(0))


@inner
def assign(target: Matrix, source: Matrix) -> None:
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[row, column] = source[row, column]


@inner
def is_complete(readings: Matrix, row: int) -> bool:
    total = 0.0
    for reading in range(readings.shape[1]):
        total += readings[row, reading]
    return not math.isnan(total)


@inner
def leap(transition: Matrix, noise: Matrix, steps: float, work: Matrix) -> None:
    """Leave Φᵏ in work[0] and Σ ΦʲQΦʲᵀ over j < k in work[1], by doubling. `work` holds five matrices."""
    power, total, base, base_noise, half = work[0], work[1], work[2], work[3], work[4]
    assign(power, transition)
    assign(total, noise)
    assign(base, transition)
    assign(base_noise, noise)
    left = steps - 1.0
    while left > 0.0:
        if left % 2.0 == 1.0:
            transform(base, total, base_noise, half, total)
            multiply(base, power, half)
            assign(power, half)
        left = left // 2.0
        transform(base, base_noise, base_noise, half, base_noise)
        multiply(base, base, half)
        assign(base, half)


@inner
def sweep(matrix: Matrix, size: int, pivot: int) -> None:
    """Sweep a symmetric matrix on one pivot. The swept block holds −A⁻¹, the block beside it A⁻¹B, and the rest
    the covariance of the other variables given the swept ones."""
    inverse = 1.0 / matrix[pivot, pivot]
    for row in range(size):
        factor = matrix[row, pivot] * inverse
        if row != pivot and factor != 0.0:
            for column in range(size):
                matrix[row, column] -= factor * matrix[pivot, column]
            matrix[row, pivot] = factor
    for column in range(size):
        matrix[pivot, column] *= inverse
    matrix[pivot, pivot] = -inverse


@inner
def invert(matrix: Matrix, size: int, floor: Vector) -> None:
    """Invert the leading block of a covariance in place, taking a singular one as barely regular."""
    for pivot in range(size):
        floor[pivot] = max(NEGLIGIBLE * matrix[pivot, pivot], 1e-150)
    for pivot in range(size):
        matrix[pivot, pivot] = max(matrix[pivot, pivot], floor[pivot])
        sweep(matrix, size, pivot)
    for row in range(size):
        for column in range(size):
            matrix[row, column] = -matrix[row, column]


@inner
def has_settled(before: Matrix, after: Matrix, tolerance: float) -> bool:
    """Whether a covariance recursion has reached its fixed point."""
    for row in range(len(before)):
        for column in range(row, -1, -1):
            size = math.sqrt(abs(after[row, row] * after[column, column]))
            if not abs(after[row, column] - before[row, column]) <= tolerance * size:
                return False
    return True
