"""The steps of `kalman` for ordinary rows, a pack at a time.

A matrix has its true number of rows here, and zeros after its columns up to whole packs. Nothing skips zeros, so every
number must be finite: diffuse and overgrown states are for `kalman`.
"""

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import tiny
from sensorfuse.kalman.simd import WIDTH, Pack, aligned, filled, load, store
from sensorfuse.kalman.update import NEGLIGIBLE


def pack(matrix: Matrix, width: int) -> Matrix:
    packed = aligned(len(matrix), width)
    packed[:, : matrix.shape[1]] = matrix
    return packed


@tiny
def mix(weights: Vector, matrix: Matrix, start: int) -> Pack:
    """One pack of the weighted sum of the matrix's rows."""
    total = filled(0.0)
    for row in range(len(matrix)):
        total += weights[row] * load(matrix[row], start)
    return total


@tiny
def dot(one: Vector, other: Vector, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += one[index] * other[index]
    return total


@tiny
def copy(target: Vector, source: Vector) -> None:
    for start in range(0, len(target), WIDTH):
        store(target, start, load(source, start))


@tiny
def copy_rows(target: Matrix, source: Matrix) -> None:
    for row in range(len(source)):
        copy(target[row], source[row])


@tiny
def add_scaled(target: Vector, factor: float, source: Vector) -> None:
    for start in range(0, len(target), WIDTH):
        store(target, start, load(target, start) + factor * load(source, start))


@tiny
def product(left: Matrix, right: Matrix, result: Matrix) -> None:
    for start in range(0, right.shape[1], WIDTH):
        for row in range(len(left)):
            store(result[row], start, mix(left[row], right, start))


@tiny
def congruence(across: Matrix, covariance: Matrix, added: Matrix, half: Matrix, result: Matrix) -> None:
    """result = AᵀPA + added, exactly symmetric, with A `across`. It may be `covariance`."""
    product(covariance, across, half)
    for start in range(0, across.shape[1], WIDTH):
        for row in range(len(result)):
            total = load(added[row], start)
            for middle in range(len(across)):
                total += across[middle, row] * load(half[middle], start)
            store(result[row], start, total)
    for row in range(len(result)):
        for column in range(row):
            result[column, row] = result[row, column]


@tiny
def absorb(covariance: Matrix, view: Vector, variance: float, gain: Vector, spare: Matrix) -> float:
    """As `kalman.update.absorb`."""
    shared, size = spare[0], 0.0
    for start in range(0, len(gain), WIDTH):
        store(shared, start, mix(view, covariance, start))
    for state in range(0 if variance else len(covariance)):
        size += view[state] * view[state] * covariance[state, state]
    total = variance + dot(view, shared, len(covariance))
    if not total > NEGLIGIBLE * size:
        gain.fill(0.0)
        return 0.0
    for start in range(0, len(gain), WIDTH):
        store(gain, start, load(shared, start) / total)
    _joseph(covariance, gain, view, variance, spare)
    return total


@tiny
def unabsorb(information: Matrix, view: Vector, gain: Vector, variance: float, spare: Matrix) -> None:
    """N ← hᵀh/s + LᵀNL with L = I − kh, which is the Joseph form with k and h exchanged."""
    for start in range(0, len(view), WIDTH):
        store(spare[0], start, mix(gain, information, start))
    _joseph(information, view, gain, 1.0 / variance, spare)


@tiny
def _joseph(matrix: Matrix, gain: Vector, view: Vector, variance: float, spare: Matrix) -> None:
    """P = (I − kh)P(I − kh)ᵀ + krkᵀ, one side and then the other. `spare[0]` comes with hP."""
    shared, left = spare[0], spare[1]
    for start in range(0, len(gain), WIDTH):
        gains = load(gain, start)
        total = -variance * gains
        for row in range(len(matrix)):
            total += view[row] * (load(matrix[row], start) - shared[row] * gains)
        store(left, start, total)
    for start in range(0, len(gain), WIDTH):
        gains, shareds, lefts = load(gain, start), load(shared, start), load(left, start)
        for row in range(len(matrix)):
            before = load(matrix[row], start)
            one = before - gain[row] * shareds - left[row] * gains
            other = before - shared[row] * gains - gain[row] * lefts
            store(matrix[row], start, 0.5 * (one + other))
