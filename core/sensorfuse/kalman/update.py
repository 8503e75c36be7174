"""The update by one reading, which is a residual, a row h of the observation matrix and a variance r."""

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner

# A pivot this far below the numbers that it was computed from is rounding error.
NEGLIGIBLE = 1e-13


@inner
def absorb(covariance: Matrix, view: Vector, variance: float, gain: Vector, spare: Matrix) -> float:
    """Take in one scalar reading. Fills `gain`; returns its innovation variance, 0 if it says nothing new.

    P = (I − kh)P(I − kh)ᵀ + krkᵀ, the Joseph form, which stays positive after a vague start.
    """
    states = len(covariance)
    total, size = variance, 0.0
    for row in range(states):
        spare[0, row] = 0.0
    for middle in range(states):
        factor = view[middle]
        if factor != 0.0:
            size += factor * factor * covariance[middle, middle]
            for row in range(states):
                spare[0, row] += factor * covariance[middle, row]
    for row in range(states):
        total += view[row] * spare[0, row]
    if not total > (NEGLIGIBLE * size if variance == 0.0 else 0.0):
        total = 0.0
    for row in range(states):
        share = gain[row] = spare[0, row] / total if total else 0.0
        left = -variance * share
        for column in range(states):
            covariance[row, column] -= share * spare[0, column]
            left += covariance[row, column] * view[column]
        spare[1, row] = left
    for row in range(states):
        for column in range(row + 1):
            one = covariance[row, column] - spare[1, row] * gain[column]
            other = covariance[column, row] - spare[1, column] * gain[row]
            covariance[row, column] = covariance[column, row] = 0.5 * (one + other)
    return total


@inner
def variance_along(covariance: Matrix, view: Vector) -> float:
    """hPhᵀ."""
    total = 0.0
    for row in range(len(covariance)):
        for column in range(len(covariance)):
            total += view[row] * covariance[row, column] * view[column]
    return max(total, 0.0)


@inner
def forget_along(covariance: Matrix, view: Vector, rate: float, spare: Vector) -> None:
    """Raise hPhᵀ by the share `rate`, and leave alone what is independent of hx: P ← P + rate PhᵀhP / hPhᵀ.

    Forgetting in every direction would lose, and in the end blow up, whatever the readings have not lately shown.
    """
    along = variance_along(covariance, view)
    if not along > 0.0:
        return
    for row in range(len(covariance)):
        spare[row] = 0.0
        for column in range(len(covariance)):
            spare[row] += covariance[row, column] * view[column]
    for row in range(len(covariance)):
        for column in range(len(covariance)):
            covariance[row, column] += rate * spare[row] * (spare[column] / along)
