"""The Kalman filter's steps on a joint Gaussian, of which the first `size` states are in use.

A Gaussian is one matrix: the covariance, and below it the mean as the last row. Rows are whole packs long. Every sum
runs over the states in order, so room for more states changes no bit of a result.
"""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.kalman.simd import WIDTH, filled, load, store
from sensorfuse.kalman.tape import DECAY, MOVE, Operation
from sensorfuse.records import Records

MEAN = -1


@tiny
def combine(target: Vector, keep: float, source: Vector, scale: float, size: int) -> None:
    """target ← keep × target + scale × source."""
    for start in range(0, size, WIDTH):
        store(target, start, keep * load(target, start) + scale * load(source, start))


@tiny
def clear(vector: Vector, size: int) -> None:
    for start in range(0, size, WIDTH):
        store(vector, start, filled(0.0))


@tiny
def transform(matrix: Matrix, state: int, keep: float, other: int, scale: float, size: int) -> None:
    """M ← T M Tᵀ for a symmetric M, where T differs from the identity in one row."""
    row, shared = matrix[state], matrix[state, other]
    own = keep * (keep * row[state] + 2 * scale * shared) + scale * (scale * matrix[other, other])
    combine(row, keep, matrix[other], scale, size)
    row[state] = own
    for index in range(size):
        matrix[index, state] = row[index]


@inner
def advance(gaussian: Matrix, operations: Records[Operation], size: int) -> None:
    """Predict: x ← F x, P ← F P Fᵀ + Q."""
    for it in operations:
        other, scale = (it.state, 0.0) if it.kind == DECAY else (it.other, it.value)
        transform(gaussian, it.state, it.keep, other, scale, size)
        if it.kind == DECAY:
            gaussian[it.state, it.state] += it.value
        if it.kind == DECAY or it.kind == MOVE:
            gaussian[MEAN, it.state] = it.keep * gaussian[MEAN, it.state] + scale * gaussian[MEAN, other]


@tiny
def project(gaussian: Matrix, terms: Records[Operation], cross: Vector, size: int) -> float:
    """cross ← P Hᵀ. Returns H P Hᵀ."""
    clear(cross, size)
    for term in terms:
        combine(cross, 1.0, gaussian[term.state], term.value, size)
    variance = 0.0
    for term in terms:
        variance += term.value * cross[term.state]
    return variance


@tiny
def update(gaussian: Matrix, cross: Vector, score: float, information: float, size: int) -> None:
    """x ← x + P Hᵀ u and P ← P − P Hᵀ d H P, for any likelihood of H x.

    The score u and the information d are the first and the negated second derivative of the reading's predictive
    log-density by H x. With Gaussian noise they are ν/S and 1/S.
    """
    combine(gaussian[MEAN], 1.0, cross, score, size)
    sign, root = math.copysign(1.0, information), math.sqrt(abs(information))
    for index in range(size):
        row, own = gaussian[index], root * cross[index]
        for start in range(0, size, WIDTH):  # in this order of the products, P stays exactly symmetric
            store(row, start, load(row, start) - sign * (own * (root * load(cross, start))))


@inner
def add_products(gaussian: Matrix, one: Vector, other: Vector, size: int) -> None:
    """P ← P + a bᵀ + b aᵀ."""
    for index in range(size):
        row = gaussian[index]
        for start in range(0, size, WIDTH):
            store(row, start, load(row, start) + (one[index] * load(other, start) + other[index] * load(one, start)))


@inner
def copy(target: Matrix, source: Matrix, size: int) -> None:
    for index in range(MEAN, size):
        for start in range(0, size, WIDTH):
            store(target[index], start, load(source[index], start))
